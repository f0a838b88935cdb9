"""Reading `plant.toml` as plain data, without checking it. This avoids the slow import of pydantic."""

import re
from pathlib import Path
from typing import Any

from dante.errors import PlantError, odd_character
from dante.plant.text_files import MAX_SETTINGS_BYTES, Warn, decode, named_encoding, read_bytes

_PLACE = re.compile(r"\(at line ([0-9]+), column ([0-9]+)\)")
# The usual causes of a syntax error, by a pattern for the wrong line. The parser names only the symptom.
_CAUSES = {
    r"^(<{7}|={7}|>{7})": "This is the mark of a merge conflict.",
    r"^ *(;|//)": "A comment starts with #.",
    r"^ *\w+ *:": "A setting is written with =, not with a colon.",
    r"^[^=]*= *[+-]?[0-9]+, *[0-9]+ *(#|$)": "A number has a decimal point, and a list has square brackets.",
    r"^[^=]*= *[+-]?[0-9.]+ *[A-Za-z]+ *(#|$)": "A number is written without its unit.",
    r"^[^=]*= *(?i:true|false|yes|no|on|off) *(#|$)": "A Boolean is true or false, in small letters.",
    r'^[^=]*= *"[^"]*\\': "Text with a backslash in it goes between single quotation marks.",
    r"^[^=]*= *\[? *([A-Za-z/]|[0-9]+\.[0-9]+\.)": "Text goes between quotation marks.",
}


def read_toml(folder: Path, warn: Warn = lambda warning: None) -> dict[str, Any]:
    """Return the content of `plant.toml`. Raises PlantError, which never quotes a line: that may hold a password."""
    import tomllib

    data = read_bytes(folder / "plant.toml", MAX_SETTINGS_BYTES)
    guesses: list[str] = []
    text = decode(data, "plant.toml", named_encoding(data), guesses.append)
    for guess in guesses:
        warn(guess)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause = _cause(text, str(error))
        if guesses and "backslash" in cause:  # in East Asian code pages, it can be half of a character
            cause += " If that line has none, the file is in a code page that it does not name. Save it as UTF-8."
        raise PlantError(f"plant.toml is not valid TOML: {str(error)[-200:]}.{cause}") from None
    except (RecursionError, ValueError):
        raise PlantError("plant.toml has brackets or digits by the thousand. Is it the right file?") from None


def _cause(text: str, message: str) -> str:
    """Return a sentence about the likely cause of the parser's `message`, or an empty string."""
    if "twice" in message or "overwrite" in message:
        return " A section or a setting may be there only once."
    lines, place = text.split("\n"), _PLACE.search(message)
    line, column = (lines[int(place[1]) - 1], int(place[2])) if place else (lines[-1], 0)
    if column and (odd := odd_character(" " * (column - 1) + line[column - 1 : column])):
        return odd.replace("Its character", "That line's character")
    if "\u201d" in line:
        return " That line has a curly quotation mark. Type a plain one."
    return next((f" {cause}" for pattern, cause in _CAUSES.items() if re.search(pattern, line[:200])), "")
