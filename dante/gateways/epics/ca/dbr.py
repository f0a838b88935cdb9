"""Converting a value to the data type (DBR) that a client asks for, and the data of a put to a value."""

from typing import Any

import numpy
from caproto import (
    DBR_TYPES,
    EPICS2UNIX_EPOCH,
    MAX_ENUM_STRING_SIZE,
    MAX_STRING_SIZE,
    MAX_UNITS_SIZE,
    ChannelType,
    native_type,
)

from dante.gateways.epics.ca.values import CaProperties, CaValue, alarm_status, record_type
from dante.gateways.epics.puts import choice_at
from dante.gateways.epics.pvs import PvState
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import clip_utf8

_NUMBER_TYPES = {
    ChannelType.INT: ">i2",
    ChannelType.FLOAT: ">f4",
    ChannelType.ENUM: ">u2",
    ChannelType.CHAR: "u1",
    ChannelType.LONG: ">i4",
    ChannelType.DOUBLE: ">f8",
}
# The limits in a DBR, in the order of `display`, `control` and `alarm` in CaProperties.
_LIMITS = [
    *("lower_disp_limit", "upper_disp_limit", "lower_ctrl_limit", "upper_ctrl_limit"),
    *("lower_alarm_limit", "lower_warning_limit", "upper_warning_limit", "upper_alarm_limit"),
]
_LARGEST_FIXED_POINT = 1e15


def encode(value: CaValue, state: PvState, data_type: ChannelType, count: int) -> tuple[bytes, int]:
    """Return the payload for a read or an event, and its number of items. Raises ValueError if it cannot be converted.

    A `count` of 0 asks for as many items as there are. A shorter value is filled with zeros.
    """
    if data_type == ChannelType.CLASS_NAME:
        return _string(record_type(state.channel)), 1
    if data_type == ChannelType.STSACK_STRING:  # alarms are acknowledged in DANTE, so no severity waits for that here
        head = DBR_TYPES[data_type](alarm_status(state), state.alarm.severity)
        head.value = _string(_texts(value, value.items[:1])[0] if len(value.items) else "")
        return bytes(head), 1
    if data_type > ChannelType.CTRL_DOUBLE:
        raise ValueError("this type can only be written")
    native, count = native_type(data_type), count or len(value.items)
    items = value.items[:count]
    if native == ChannelType.STRING:
        size, data = MAX_STRING_SIZE, b"".join(map(_string, _texts(value, items)))
    else:
        numbers = _numbers([float(item) for item in items] if value.type == ChannelType.STRING else items, native)
        size, data = numbers.itemsize, numbers.tobytes()
    # libca takes an event with no payload for the end of its subscription.
    return _metadata(value.properties, state, data_type) + data.ljust(size * max(count, 1), b"\0"), count


def empty_payload(data_type: ChannelType, count: int) -> bytes:
    """Return the zeros that an answer carries when the value could not be converted."""
    return bytes(len(bytes(DBR_TYPES[data_type]())) + MAX_STRING_SIZE * max(count, 1))


def _string(text: str) -> bytes:
    return clip_utf8(text, MAX_STRING_SIZE - 1).ljust(MAX_STRING_SIZE, b"\0")


def _texts(value: CaValue, items: Any) -> list[str]:
    if value.type == ChannelType.STRING:
        return list(items)
    if value.type == ChannelType.ENUM:
        return ["".join(value.properties.words[index : index + 1]) for index in items]
    digits = value.properties.precision
    return [f"{number:.{digits}{'f' if abs(number) < _LARGEST_FIXED_POINT else 'e'}}" for number in items]


def _numbers(items: Any, native: ChannelType) -> Any:
    """Convert numbers to a type. One that does not fit becomes the nearest that does, and NaN an integer 0."""
    kind, numbers = numpy.dtype(_NUMBER_TYPES[native]), numpy.asarray(items, float)
    if kind.kind != "f":
        numbers = numpy.nan_to_num(numbers).clip(numpy.iinfo(kind).min, numpy.iinfo(kind).max)
    with numpy.errstate(over="ignore"):
        return numbers.astype(kind)


def _metadata(properties: CaProperties, state: PvState, data_type: ChannelType) -> bytes:
    native = native_type(data_type)
    if data_type == native:
        return b""
    # caproto gives CTRL_STRING a time stamp, which it does not have in EPICS.
    head = DBR_TYPES[ChannelType.STS_STRING if data_type == ChannelType.CTRL_STRING else data_type]()
    head.status, head.severity = alarm_status(state), state.alarm.severity
    if hasattr(head, "stamp"):
        seconds, head.stamp.nanoSeconds = divmod(state.time_ns, 10**9)
        head.stamp.secondsSinceEpoch = max(seconds - int(EPICS2UNIX_EPOCH), 0)
    elif hasattr(head, "no_str"):
        head.enum_strings = [_short_word(word) for word in properties.words]
    elif hasattr(head, "units"):
        head.units = clip_utf8(properties.unit, MAX_UNITS_SIZE - 1)
        if hasattr(head, "precision"):
            head.precision = properties.precision
        limits = _numbers([*properties.display, *properties.control, *properties.alarm], native)  # None becomes NaN
        for name, limit in zip(_LIMITS, limits.tolist(), strict=True):
            if hasattr(head, name):
                setattr(head, name, limit)
    return bytes(head)


def _short_word(word: str) -> bytes:
    return clip_utf8(word, MAX_ENUM_STRING_SIZE - 1)


def put_value(field: Field, request: Any, is_long_text: bool) -> Any:
    """Return the value that a write request asks for. Raises ValueError if it has none that the field can take."""
    data_type, count = request.data_type, request.data_count
    data = bytes(request.buffers[1])
    if is_long_text and data_type == ChannelType.CHAR and len(data) == count:
        return _parse(field, data)
    if count != 1 or not data:
        raise ValueError(f"it takes one value, and the put has {count if data else 0}")
    if data_type == ChannelType.STRING:
        return _parse(field, data)
    (number,) = numpy.frombuffer(data, _NUMBER_TYPES[data_type])
    if field.type == "enum":  # also if its words are numbers
        return choice_at(field, number.item())
    # As text, a FLOAT of 0.1 is 0.1, and not 0.10000000149, which may be beyond a limit.
    text = str(int(number)) if float(number).is_integer() and field.type != "float" else str(number)
    return _parse(field, text.encode())


def _parse(field: Field, data: bytes) -> Any:
    """Return the value that a put's text spells. As in an IOC, an enumeration takes a word or its index."""
    try:
        text = data.partition(b"\0")[0].decode()
    except UnicodeDecodeError:
        raise ValueError("the text is not UTF-8") from None
    if field.type == "str":
        return text
    if field.type == "enum" and text not in field.choices:
        if text.isdecimal():
            return choice_at(field, int(text))
        shortened = [word for word in field.choices if _short_word(word) == text.encode()]
        if len(shortened) == 1:
            return shortened[0]
    return field.parse(text.strip())
