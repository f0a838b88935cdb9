"""Telling where in a plant's own Python an exception came from."""

import traceback
from pathlib import Path

from dante.errors import DanteError


def describe_exception(code: Path, error: BaseException) -> str:
    """An exception, with the last line that it passed under `code`, which is a folder in the plant's."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
    own = [
        f"{Path(file).relative_to(code.parent)}, line {line}: "
        for file, line in places
        if Path(file).is_relative_to(code)
    ]
    said = error.msg if isinstance(error, SyntaxError) else error
    return f"{own[-1] if own else ''}{'' if isinstance(error, DanteError) else f'{type(error).__name__}: '}{said}"
