"""Saying from which line of a plant's own Python code an exception has come."""

import traceback
from pathlib import Path

from dante.errors import DanteError


def describe_exception(code: Path, error: BaseException) -> str:
    """Return an exception as one message, with the last line that it passed in the plant's subfolder `code`."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    text, where = str(error), ""
    if isinstance(error, SyntaxError):
        text = error.msg
        places.append((error.filename or "", error.lineno))
    for file, line in places:
        if Path(file).is_relative_to(code):
            where = f"{Path(file).relative_to(code.parent)}, line {line}: "
    return f"{where}{text}" if isinstance(error, DanteError) else f"{where}{type(error).__name__}: {text}"
