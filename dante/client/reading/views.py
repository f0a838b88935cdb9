"""A reader's view of one incarnation of a DEVIL, and of one element in it."""

import math
import time
from functools import cached_property
from typing import Any

from dante.mailbox._core import MapFault, Source
from dante.mailbox.descriptions import NUMERIC, ElementClass, Field
from dante.mailbox.hosts import HostTable
from dante.mailbox.layouts import RECORD_HEAD, Layout
from dante.mailbox.records import GOOD_UNTIL_AT, blank_value, decode_text, decode_value, reading_offset, record_layout
from dante.mailbox.window import Window

NumberLocation = tuple[Source, int, int, int, str]

_STRUCT_CODES = {"float": "d", "int": "q", "bool": "?"}
_HEAD_FIELDS = len(RECORD_HEAD.spans)
_UNKNOWN: dict[str, Any] = {
    **dict.fromkeys(["simulated", "online", "bypass", "remote", "busy"], False),
    **dict.fromkeys(["running_service", "fraction_done", "owner", "reserved_at"]),
    "time": 0.0,
    "waiting_commands": 0,
    "quality": "stale",
}
_IDLE_HEAD = (1, 0, 1, 0, bytes(4), 0, 0, 0.0)


def _common_fields(
    online: int,
    bypass: int,
    remote: int,
    busy: int,
    service: bytes,
    owner: int,
    waiting: int,
    since: float,
    done: float,
) -> dict[str, Any]:
    return {
        "online": bool(online),
        "bypass": bool(bypass),
        "remote": bool(remote),
        "busy": bool(busy),
        "running_service": decode_text(service) or None,
        "fraction_done": None if math.isnan(done) else done,
        "waiting_commands": waiting,
        "owner": owner or None,
        "reserved_at": since or None,
    }


class DevilView:
    """Raises MapFault unless the DEVIL has described its window."""

    def __init__(self, window: Window, timeout: float, hosts: HostTable | None = None) -> None:
        self.window = window
        self._hosts = hosts
        self.incarnation = window.incarnation.load()
        self.source = Source(
            window.records, window.incarnation, self.incarnation, window.beat, int(timeout * 1e9), GOOD_UNTIL_AT
        )
        self.classes = window.classes()
        self.require_current()
        self.layouts = [record_layout(described.readings) for described in self.classes]

    def is_current(self) -> bool:
        """Are the window's tables still those that were read?"""
        return self.window.incarnation.load() == self.incarnation != 0

    def explain_silence(self) -> str:
        cpu = self.window.cpu
        return self._hosts.explain_silence(cpu) if self._hosts else f"DEVIL {cpu} is not running"

    def require_current(self) -> None:
        if not self.is_current():
            raise MapFault("its DEVIL is starting")


class ElementView:
    """Raises MapFault unless the DEVIL describes the element."""

    def __init__(self, devil: DevilView, name: str) -> None:
        entry = devil.window.find(name)
        if entry is None or entry.class_index >= len(devil.classes):
            raise MapFault("it is not in the name table")
        self.devil = devil
        self.static = devil.window.static(entry)
        devil.require_current()
        self.element_class: ElementClass = devil.classes[entry.class_index].for_element(self.static)
        self._layout: Layout = devil.layouts[entry.class_index]
        self._offset = entry.record
        readings = self.element_class.readings
        self._reading_names = [field.name for field in readings]
        self._encoded_readings = [field for field in readings if field.type not in NUMERIC or field.length]
        self._constant = {**self.static, "simulated": self.static.get("address") == "sim"}

    @cached_property
    def _usual(self) -> dict[str, Any]:
        good = {"time": 0.0, "quality": "good", "quality_reason": ""}
        return self._constant | dict.fromkeys(self._reading_names) | good | _common_fields(*_IDLE_HEAD, math.nan)

    def reading(self, name: str) -> Field | None:
        return next((field for field in self.element_class.readings if field.name == name), None)

    def version(self) -> tuple[int, int, bool]:
        """Changes whenever the record is written, or its DEVIL comes or goes."""
        try:
            return self.devil.incarnation, self.devil.window.records.writes(self._offset), self.devil.source.live()
        except MapFault:
            return self.devil.incarnation, 0, False

    def number_location(self, field: Field) -> NumberLocation | None:
        """Where the C core finds a reading, if it is a single number."""
        if field.type not in _STRUCT_CODES or field.is_array:
            return None
        at = reading_offset(self._layout, field)
        return self.devil.source, self._offset, self._layout.size, at, _STRUCT_CODES[field.type]

    def read(self) -> dict[str, Any]:
        """Every field, with its present quality. Raises MapFault if the record has moved or is damaged."""
        devil = self.devil
        values = self._layout.codec.unpack(devil.window.records.read(self._offset, self._layout.size))
        # Screens read thousands of records a second, so only what differs from an idle, good element is filled in.
        fields, good_until = self._usual.copy(), values[0]
        fields["time"] = values[1]
        fields.update(zip(self._reading_names, values[_HEAD_FIELDS:], strict=False))
        for field in self._encoded_readings:
            fields[field.name] = decode_value(field, fields[field.name])
        if values[2 : _HEAD_FIELDS - 1] != _IDLE_HEAD:
            fields |= _common_fields(*values[2:_HEAD_FIELDS])
        if not devil.source.live():
            devil.require_current()
            fields.update(quality="stale", quality_reason=devil.explain_silence())
        elif not good_until:
            fields.update(quality="invalid", quality_reason=decode_text(values[-1]))
        elif time.monotonic_ns() >= good_until:
            fields.update(quality="stale", quality_reason="the device has not been read in time")
        return fields

    def unreadable_fields(self, reason: str) -> dict[str, Any]:
        """The same fields, for when the record cannot be had."""
        blanks = {field.name: blank_value(field) for field in self.element_class.readings}
        return {**_UNKNOWN, **self._constant, **blanks, "quality_reason": reason}


def undescribed_fields(name: str, devil: int, reason: str) -> dict[str, Any]:
    """The little that is known of an element whose DEVIL has not described it."""
    return {"name": name, "devil": devil, **_UNKNOWN, "quality_reason": reason}
