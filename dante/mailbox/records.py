"""The dynamic record of a class: its layout, and how each kind of value is stored in it."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from construct import Bytes, Float64n, Int64sn

from dante.mailbox.descriptions import Field
from dante.mailbox.layouts import RECORD_HEAD, RECORD_TAIL, WORD_BYTES, Layout, whole_words
from dante.mailbox.messages import clip_utf8

_COUNT = Layout("count" / Int64sn)  # what an array's items follow
_DTYPES = {"float": "=f8", "int": "=i8"}
# What a console's record shows for every element, besides its class's fields.
COMMON_FIELDS = (
    *("time", "quality", "quality_reason", "simulated", "online", "bypass", "remote"),
    *("busy", "running_service", "fraction_done", "waiting_commands", "owner", "reserved_at"),
)
GOOD_UNTIL_AT = RECORD_HEAD.offset("good_until")


def record_layout(readings: Sequence[Field]) -> Layout:
    """The layout of the dynamic record of a class with these readings."""
    fields = (f"reading {reading.name}" / _storage(reading) for reading in readings)
    return Layout(*RECORD_HEAD.declaration.subcons, *fields, *RECORD_TAIL.declaration.subcons)


def reading_offset(layout: Layout, reading: Field) -> int:
    return layout.offset(f"reading {reading.name}")


def _storage(field: Field) -> Any:
    if field.is_array:
        return Bytes(_COUNT.size + WORD_BYTES * field.length)
    if field.type == "str":
        return Bytes(whole_words(field.length))
    return Float64n if field.type == "float" else Int64sn


def blank_value(field: Field) -> Any:
    """What a reading holds until its class sets it."""
    return () if field.is_array else {"float": math.nan, "int": 0, "bool": False}.get(field.type, "")


def value_encoder(field: Field) -> Callable[[Any], Any]:
    """Return a function that turns a value into what the record's codec packs. It raises TypeError or ValueError."""
    if field.is_array:
        return lambda value: _encode_array(field, value)
    if field.type == "enum":
        return lambda value: _encode_choice(field, value)
    if field.type == "str":
        return lambda value: _encode_text(field, value)
    return {"float": _encode_float, "int": _encode_int, "bool": _encode_bool}[field.type]


def _encode_float(value: Any) -> float:
    if type(value) is float:
        return value
    if isinstance(value, str | bytes):
        raise TypeError("it is text, not a number")
    return float(value)


def _encode_int(value: Any) -> int:
    whole = operator.index(value)
    if not -(2**63) <= whole < 2**63:
        raise ValueError("it does not fit 64 bits")
    return whole


def _encode_bool(value: Any) -> bool:
    if isinstance(value, str | bytes) or value is None:  # "0" and "OFF" would count as true
        raise TypeError("it is not true or false")
    return bool(value)


def _encode_text(field: Field, value: Any) -> bytes:
    if not isinstance(value, str):
        raise TypeError("it is not text")
    return clip_utf8(value, field.length)


def _encode_choice(field: Field, value: Any) -> int:
    if value == "":
        return -1
    if value not in field.choices:
        raise ValueError(f"it is not {field.wanted}")
    return field.choices.index(value)


def _encode_array(field: Field, value: Any) -> bytes:
    import numpy  # only DEVILs with arrays pay for it

    items = numpy.asarray(value)
    if items.ndim != 1 or len(items) > field.length:
        raise ValueError(f"it has the shape {items.shape}, and the reading holds a row of up to {field.length}")
    if field.type == "int" and items.dtype == "uint64" and len(items) and items.max() >= 2**63:  # numpy would wrap it
        raise ValueError("an item does not fit 64 bits")
    stored = items.astype(_DTYPES[field.type], casting="same_kind" if len(items) else "unsafe", copy=False)
    return _COUNT.codec.pack(len(items)) + stored.tobytes()


def _item_count(field: Field, stored: bytes) -> int:
    return int(min(max(_COUNT.codec.unpack_from(stored)[0], 0), field.length))


def array_bytes(field: Field, stored: bytes) -> bytes:
    """The bytes of a stored array's items, for a reader that has not imported numpy."""
    return stored[_COUNT.size :][: WORD_BYTES * _item_count(field, stored)]


def decode_text(stored: bytes) -> str:
    """Decode stored text, which is filled up with zeros."""
    return stored.rstrip(b"\0").decode(errors="replace")


def decode_value(field: Field, stored: Any) -> Any:
    """Turn what the record's codec has unpacked into the reading's value."""
    if field.type == "enum":
        return field.choices[stored] if 0 <= stored < len(field.choices) else ""
    if field.is_array:
        import numpy

        return numpy.frombuffer(stored, _DTYPES[field.type], _item_count(field, stored), _COUNT.size).copy()
    if field.type == "str":
        return decode_text(stored)
    return bool(stored) if field.type == "bool" else stored
