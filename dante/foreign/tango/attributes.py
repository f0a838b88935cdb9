"""Decodes the address, the configuration and the values of a Tango attribute."""

import os
import re
from typing import Any

import numpy as np
import tango

from dante.foreign.source import INVALID, MAJOR, MINOR, NO_ALARM, ChannelInfo, ChannelValue
from dante.foreign.values import decode_text, fit_items, one_line

_PART = r"[!-\"$-.0-9;-~]+"  # printable ASCII, without # / :
_NAME = re.compile(rf"({_PART}:\d{{1,5}}/)?({_PART}/{_PART}/{_PART})/({_PART})(#dbase=(?:no|yes))?")
_TYPES: dict[str, tuple[Any, str]] = {
    "DevBoolean": ("bool", "?"),
    "DevUChar": ("int", "u1"),
    "DevShort": ("int", "i2"),
    "DevUShort": ("int", "u2"),
    "DevLong": ("int", "i4"),
    "DevULong": ("int", "u4"),
    "DevLong64": ("int", "i8"),
    "DevULong64": ("int", "u8"),
    "DevFloat": ("float", "f4"),
    "DevDouble": ("float", "f8"),
    "DevString": ("str", "U"),
    "DevEnum": ("enum", "i2"),
    "DevState": ("enum", "i2"),
}
_SCALARS: dict[str, Any] = {"bool": bool, "int": int, "enum": int, "float": float, "str": str}
_SEVERITIES = {"ATTR_WARNING": (MINOR, "WARNING"), "ATTR_ALARM": (MAJOR, "ALARM"), "ATTR_INVALID": (INVALID, "INVALID")}
_UNSET = ("No unit", "No description", "Not specified")
_DEFAULT_FORMAT = "%6.2f"  # Tango gives it to every float that has none


def split_name(name: str) -> tuple[str, str]:
    """Return the address of an attribute's device, and the attribute's own name. Raises ValueError."""
    if not (found := _NAME.fullmatch(name)):
        raise ValueError("an attribute is named like host:10000/domain/family/member/attribute")
    host, device, attribute, option = found.groups("")
    if not host and (option == "#dbase=no" or not os.environ.get("TANGO_HOST")):
        raise ValueError("its address needs a host and a port" + ("" if option else ", because TANGO_HOST is not set"))
    return (f"tango://{host}{device}{option}" if host else device), attribute


def describe_errors(errors: Any) -> str:
    """Return the first cause among the errors of a `DevFailed`."""
    return one_line(errors[0].desc or errors[0].reason) if len(errors) else "it gives no reason"


class AttributeFormat:
    """The format of one attribute. Raises ValueError if no reading can take its type."""

    def __init__(self, config: Any) -> None:
        self.config = config
        type_name = tango.CmdArgType(config.data_type).name
        if type_name not in _TYPES:
            raise ValueError(f"it is a {type_name}, and not a number, a text, an enum or an array of these")
        kind, self._dtype = _TYPES[type_name]
        is_scalar = config.data_format == tango.AttrDataFormat.SCALAR
        words = [state.name for state in tango.DevState] if type_name == "DevState" else config.enum_labels
        digits = re.search(r"\.(\d\d?)[fe]", config.format) if config.format != _DEFAULT_FORMAT else None
        self.info = ChannelInfo(
            kind,
            count=0 if is_scalar else config.max_dim_x * max(config.max_dim_y, 1),
            is_bytes=type_name == "DevUChar" and not is_scalar,
            unit="" if config.unit in _UNSET else _text(config.unit),
            precision=int(digits[1]) if digits and kind == "float" else None,
            low=_limit(config.min_value),
            high=_limit(config.max_value),
            words=tuple(map(_text, words)) if kind == "enum" else (),
            description="" if config.description in _UNSET else _text(config.description),
            is_writable=config.writable in (tango.AttrWriteType.WRITE, tango.AttrWriteType.READ_WRITE),
        )

    def value(self, reading: Any, last: ChannelValue | None) -> ChannelValue:
        """Decode a `DeviceAttribute`. One that is invalid has no value, and keeps the `last` one."""
        value, (severity, status) = reading.value, _SEVERITIES.get(reading.quality.name, (NO_ALARM, ""))
        if severity == INVALID and last is not None:
            value = last.value
        elif self.info.count:
            value = np.asarray(() if value is None else value, self._dtype).ravel()
            value = np.array([_text(text) for text in value], str) if self.info.type == "str" else value
        elif value is None:
            value = _SCALARS[self.info.type]()
        else:
            value = _text(value) if self.info.type == "str" else _SCALARS[self.info.type](value)
        return ChannelValue(value, reading.time.totime(), severity, status)

    def encode(self, name: str, value: Any) -> Any:
        """Return a value as PyTango writes it. Raises RefusedError if it does not fit, and ValueError for an image."""
        if self.config.data_format == tango.AttrDataFormat.IMAGE:
            raise ValueError("an image cannot be written")
        items = fit_items(name, value, self.info, self._dtype, self.info.count)
        if self.info.type == "str":
            items = [text.decode("latin-1") for text in items]
        elif not self.info.count:
            items = items.tolist()
        return items if self.info.count else items[0]


def _text(text: str) -> str:
    """Return a text that PyTango has read as Latin-1, and that may be UTF-8."""
    return text if text.isascii() else decode_text(text.encode("latin-1", "replace"))


def _limit(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
