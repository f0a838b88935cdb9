"""Decodes the data of Channel Access, which libca passes in the DBR structures of `db_access.h`."""

import struct
from ctypes import string_at
from typing import Any, Literal

import numpy as np

from dante.foreign.epics.conventions import EPICS_EPOCH, control_limits
from dante.foreign.source import DISABLED, INVALID, ChannelInfo, ChannelValue
from dante.foreign.values import decode_text, encode_text, fit_items

STRING, _SHORT, _FLOAT, _ENUM, _CHAR, _LONG, _DOUBLE = range(7)
# Add one of these to a type to ask for its value with the time, or with the properties.
WITH_TIME, WITH_PROPERTIES = 14, 28
_STRING_SIZE, _WORD_SIZE, _MAX_WORDS = 40, 26, 16
# For each type: what it is, its code in `struct` and numpy, and the bytes of padding between the time and the value.
_TYPES: dict[int, tuple[Literal["float", "int", "str", "enum"], str, int]] = {
    STRING: ("str", "40s", 0),
    _SHORT: ("int", "h", 2),
    _FLOAT: ("float", "f", 0),
    _ENUM: ("enum", "H", 2),
    _CHAR: ("int", "B", 3),
    _LONG: ("int", "i", 0),
    _DOUBLE: ("float", "d", 4),
}
_STATUS_WORDS = (
    "ALARM READ WRITE HIHI HIGH LOLO LOW STATE COS COMM TIMEOUT HWLIMIT CALC SCAN LINK SOFT BAD_SUB UDF DISABLE SIMM "
    "READ_ACCESS WRITE_ACCESS"
)
_STATUSES = dict(enumerate(_STATUS_WORDS.split()))
_DISABLED = _STATUS_WORDS.split().index(DISABLED)


class DbrFormat:
    """The format of one kind of channel.

    Args:
        type: The channel's DBR type.
        capacity: The most items that it holds. Channel Access does not tell an array of one item from a single value.
        is_long_text: Whether its bytes are a text, as they are if its name ends with `$`.
    """

    def __init__(self, type: int, capacity: int, is_long_text: bool) -> None:
        self.type, self._capacity = type, capacity
        kind, self._code, padding = _TYPES[type]
        self._is_long_text = is_long_text and type == _CHAR
        self._is_array = capacity > 1 or self._is_long_text
        self.request_count = 0 if self._is_array else 1  # 0 asks for as many items as there are
        self._layout = struct.Struct(f"=HHII{padding}x{'0s' if self._is_array else self._code}")
        self.plain_info = ChannelInfo("str")
        if not self._is_long_text:
            self.plain_info = ChannelInfo(kind, capacity if self._is_array else 0, self._is_array and type == _CHAR)

    def value(self, address: int, count: int) -> ChannelValue:
        """Decode a value with its time."""
        status, severity, seconds, nanoseconds, value = self._layout.unpack(string_at(address, self._layout.size))
        if self._is_array:
            value = self._items(string_at(address + self._layout.size, count * struct.calcsize(self._code)))
        elif self.type == STRING:
            value = decode_text(value)
        time = seconds + EPICS_EPOCH + nanoseconds * 1e-9 if seconds else 0.0
        if severity or status == _DISABLED:
            return ChannelValue(value, time, min(severity, INVALID), _STATUSES.get(status, str(status)))
        return ChannelValue(value, time)

    def _items(self, data: bytes) -> Any:
        if self._is_long_text:
            return decode_text(data)
        if self.type == STRING:
            return np.array([decode_text(text) for (text,) in struct.iter_unpack(self._code, data)], str)
        return np.frombuffer(data, self._code)

    def info(self, address: int) -> ChannelInfo:
        """Decode the properties. A channel of the type STRING has none."""
        if self._is_long_text:
            return self.plain_info
        if self.type == _ENUM:
            count, *words = _unpack(address, "=4xH" + f"{_WORD_SIZE}s" * _MAX_WORDS)
            return self.plain_info._replace(words=tuple(map(decode_text, words[:count])))
        if self.plain_info.type == "float":
            precision, unit, *limits = _unpack(address, f"=4xh2x8s8{self._code}")
        else:
            precision, (unit, *limits) = -1, _unpack(address, f"=4x8s8{self._code}")
        low, high = control_limits(limits[7], limits[6])  # the first six are for displays and alarms
        return ChannelInfo(*self.plain_info[:3], decode_text(unit), precision if precision >= 0 else None, low, high)

    def encode(self, name: str, info: ChannelInfo, value: Any) -> tuple[int, bytes]:
        """Return the number of items to write, and their bytes. Raises RefusedError if the value does not fit."""
        if self._is_long_text:
            data = encode_text(name, value, self._capacity - 1) + b"\0"
            return len(data), data
        items = fit_items(name, value, info, self._code, self._capacity, _STRING_SIZE - 1)
        if self.type == STRING:
            return len(items), b"".join(text.ljust(_STRING_SIZE, b"\0") for text in items)
        return len(items), items.tobytes()


def _unpack(address: int, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, string_at(address, struct.calcsize(layout)))
