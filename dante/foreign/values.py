"""Decodes and compares a server's values, and checks that a value fits the channel to which it is written."""

import math
import numbers
from typing import Any

import numpy as np

from dante.errors import Code, RefusedError
from dante.foreign.source import ChannelInfo

_MAX_REASON = 200


def decode_text(data: bytes) -> str:
    """Return the text before the first zero byte. It is read as UTF-8, or as Latin-1 if it is not valid UTF-8."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def one_line(message: object) -> str:
    """Return a server's or a library's message as one short line, with no full stop."""
    line = " ".join(str(message).split()).rstrip(".")
    return line if len(line) <= _MAX_REASON else line[: _MAX_REASON - 1] + "…"


def is_same_value(first: Any, second: Any) -> bool:
    """Whether polling has found the same value again, of the same type. Two NaNs count as the same."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first.dtype == second.dtype and first.tobytes() == second.tobytes()
    return type(first) is type(second) and (first == second or (first != first and second != second))


def encode_text(name: str, text: object, longest: float = math.inf) -> bytes:
    """Return a text as UTF-8. Raises RefusedError if the channel `name` would cut it."""
    if not isinstance(text, str):
        raise RefusedError(f"{name} takes text, not {one_line(text)}.", code=Code.BAD_PARAMETER)
    if "\0" in text:
        raise RefusedError(f"{name} takes no text with a zero byte.", code=Code.BAD_PARAMETER)
    data = text.encode(errors="replace")
    if len(data) > longest:
        raise RefusedError(f"{name} holds {longest} bytes of text, not {len(data)}.", code=Code.OUT_OF_LIMITS)
    return data


def items_of(name: str, value: Any, capacity: float) -> list[Any]:
    """Return the items of an array, or a single value as a list. Raises RefusedError if there are too many."""
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    items = list(value) if isinstance(value, list | tuple | bytes) else [value]
    if len(items) > capacity:
        raise RefusedError(f"{name} has room for {capacity}, not for {len(items)} values.", code=Code.OUT_OF_LIMITS)
    return items


def fit_items(name: str, value: Any, info: ChannelInfo, dtype: Any, capacity: float, longest: float = math.inf) -> Any:
    """Return a value to write: an array of `dtype`, or a list of bytes for a channel of text.

    Raises RefusedError if the channel would wrap or cut the value. Only a float may be rounded, to a shorter float.

    Args:
        name: The channel's name, for messages.
        value: One value or several. An enumeration also takes a word, and an array of bytes takes a text.
        info: The channel's description.
        dtype: The numpy type of its numbers.
        capacity: The most items that it holds, if it is an array.
        longest: The most bytes of each text.
    """
    if isinstance(value, str) and info.is_bytes:
        return np.frombuffer(encode_text(name, value, capacity - 1) + b"\0", dtype)
    if info.is_bytes and isinstance(value, np.ndarray) and value.dtype == np.uint8:
        value = value.view(dtype)  # the bytes of a text, which the server may call signed
    if isinstance(value, str) and value in info.words:
        value = info.words.index(value)
    items = items_of(name, value, capacity if info.count else 1)
    if not items and not info.count:
        raise RefusedError(f"{name} takes one value.", code=Code.BAD_PARAMETER)
    if info.type == "str":
        return [encode_text(name, item, longest) for item in items]
    is_whole, low, high = _range_of(np.dtype(dtype))
    for item in items:
        if not isinstance(item, numbers.Real | np.bool_) or (is_whole and item % 1 != 0):
            wanted = "whole numbers" if is_whole else "numbers"
            raise RefusedError(f"{name} takes {wanted}, not {one_line(repr(item))}.", code=Code.BAD_PARAMETER)
        if low > item > -math.inf or high < item < math.inf:  # type: ignore[operator]
            raise RefusedError(f"{name} holds {low} to {high}, not {one_line(item)}.", code=Code.OUT_OF_LIMITS)
    return np.array(items, dtype)


def _range_of(dtype: np.dtype[Any]) -> tuple[bool, float, float]:
    """Return whether a type holds only whole numbers, and its lowest and highest value."""
    if dtype.kind == "f":
        return False, float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return (True, 0, 1) if dtype.kind == "b" else (True, np.iinfo(dtype).min, np.iinfo(dtype).max)
