"""Reads the text of a STARS node's replies as values, and writes values as text. STARS itself has no types."""

import math
import re
from typing import Any

import numpy as np

from dante.errors import Code, RefusedError
from dante.foreign.source import ChannelInfo
from dante.foreign.stars.protocol import MAX_LINE, split_words
from dante.foreign.values import decode_text, encode_text, fit_items, one_line

_WHOLE = re.compile(r"[+-]?\d{1,18}", re.ASCII)
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|nan)", re.ASCII | re.IGNORECASE)
_FAILURE = re.compile(r"(?:^|\s)(?:Er|Ng):(.*)", re.ASCII | re.DOTALL)


def result_of(command: str, body: str) -> str:
    """Return what follows the echo of a command in its reply. Some nodes echo only the command's first word."""
    body = body.removeprefix("@")
    echo = command if body.startswith(f"{command} ") or body == command else command.partition(" ")[0]
    return body.removeprefix(echo).strip(" \t")


def failure_in(result: str) -> str:
    """Return the reason that a result gives for a failure, or an empty text if it is no failure."""
    found = _FAILURE.search(result)
    return (one_line(_text(found[1])) or "it gives no reason") if found else ""


def parse_value(text: str, last: ChannelInfo | None) -> tuple[ChannelInfo, Any]:
    """Return the type that a value's text shows, and the value.

    A channel that has had a fraction stays a float, and one that has had several numbers stays an array.
    """
    words, count = split_words(text), last.count if last else 0
    if not (words or count) or not all(map(_NUMBER.fullmatch, words)):
        return ChannelInfo("str"), _text(text)
    is_float = (last is not None and last.type == "float") or not all(map(_WHOLE.fullmatch, words))
    kind = float if is_float else int
    info = ChannelInfo("float" if is_float else "int", max(count, len(words) if len(words) > 1 else 0))
    return info, np.array(list(map(kind, words)), kind) if info.count else kind(words[0])


def spell_setting(name: str, value: Any) -> str:
    """Return the parameter of `SetValue`. Raises RefusedError if a line cannot carry the value."""
    if isinstance(value, str):
        if not value.isprintable() or ">" in value or not value.strip():
            problem = "takes only printable text that is not blank and has no >"
            raise RefusedError(f"{name} {problem}.", code=Code.BAD_PARAMETER)
        text = value
    elif isinstance(value, int):  # a float might not hold it
        text = f"{value:d}"
    else:
        numbers = fit_items(name, value, ChannelInfo("float", count=1), float, math.inf).tolist()
        text = " ".join(repr(number).removesuffix(".0") for number in numbers)  # a motor takes 5, but not 5.0
    return encode_text(name, text, MAX_LINE - 1000).decode("latin-1")


def _text(text: str) -> str:
    return decode_text(text.encode("latin-1"))
