"""The plant as every gateway shows it: each field of each element is a channel, with a type, limits and a value."""

import math
import time
from typing import Any, NamedTuple

from dante.client.reading.reader import Reader, unknown_field_error
from dante.client.reading.views import ElementView
from dante.errors import DanteError, StaleError
from dante.mailbox.descriptions import NUMERIC, Field, Service

# A record that has not been written is judged this often, as it goes stale with no sign.
_RECORD_MAX_AGE = 0.2
_ALWAYS_KNOWN = ("quality", "quality_reason")
_STATUS_FIELDS = (
    Field("time", "float", "s", "When the device was last read, in seconds since 1970"),
    Field("quality", "enum", description="Of the readings", choices=("good", "invalid", "stale")),
    Field("quality_reason", "str", description="Why the readings are not good"),
    Field("simulated", "bool", description="There is no real hardware"),
    Field("online", "bool", description="In service"),
    Field("bypass", "bool", description="Marked as bypassed"),
    Field("remote", "bool", description="Under remote control"),
    Field("busy", "bool", description="A command is running"),
    Field("running_service", "str", description="The running command's service"),
    Field("fraction_done", "float", description="How far the running command has come"),
    Field("waiting_commands", "int", description="How many commands wait"),
    Field("owner", "int", description="The console that holds the element"),
    Field("reserved_at", "float", "s", "Since when it is held, in seconds since 1970"),
)
_STATIC_FIELDS = (
    Field("name", "str"),
    Field("devil", "int"),
    Field("class", "str"),
    Field("address", "str"),
    Field("period", "float", "s"),
    Field("groups", "str"),
    Field("description", "str"),
)


class ChannelSample(NamedTuple):
    value: Any  # the last that is known, whatever its quality; None if there is none
    quality: str
    reason: str


class GatewayChannel(NamedTuple):
    element: str
    field: Field
    kind: str  # reading, status or static; or service, where a protocol has no other way to send one
    setter: Service | None = None
    low: float | None = None
    high: float | None = None
    precision: int | None = None
    is_on_demand: bool = False

    @property
    def name(self) -> str:
        return f"{self.element}.{self.field.name}"

    def sample(self, record: dict[str, Any]) -> ChannelSample:
        """Judged as by `Console.get`: only the readings can be invalid, and a static field is never stale.

        A reading that is measured on demand is also invalid while the record holds no measurement.
        """
        value, quality = record.get(self.field.name), record["quality"]
        holds = self.kind == "static" or self.field.name in _ALWAYS_KNOWN
        if self.field.name not in record:
            return ChannelSample(None, "stale", record["quality_reason"] or "the field is gone")
        if holds or (quality == "invalid" and self.kind != "reading"):
            return ChannelSample(" ".join(value) if isinstance(value, list) else value, "good", "")
        if quality == "good" and math.isnan(self.time_of(record)):
            return ChannelSample(value, "invalid", "it is measured on demand, and there is no measurement yet")
        return ChannelSample(value, quality, record["quality_reason"])

    def time_of(self, record: dict[str, Any]) -> float:
        """When the value was read or measured, in seconds since 1970. NaN if it has not been measured."""
        return float(record.get("measured_at", math.nan) if self.is_on_demand else record["time"])


def is_same_sample(one: ChannelSample | None, other: ChannelSample) -> bool:
    if one is None or one[1:] != other[1:]:
        return False
    if hasattr(one.value, "tobytes") and hasattr(other.value, "tobytes"):
        return bool(one.value.tobytes() == other.value.tobytes())
    return one.value is other.value or repr(one.value) == repr(other.value)  # NaN is itself


def channels_of(view: ElementView) -> dict[str, GatewayChannel]:
    """By field, the readings first."""
    described, name, found = view.element_class, view.static["name"], {}
    setters: dict[str, Service] = {}
    for service in described.services:
        if service.sets and service.parameters and not any(each.required for each in service.parameters[1:]):
            setters.setdefault(service.sets, service)
    main = next((each for each in setters.values() if each.code == "SETT"), None)
    for at, field in enumerate(described.readings):
        setter = bounded_by = setters.get(field.name)
        if setter is None and at == 0 and main and field.unit and main.parameters[0].unit == field.unit:
            bounded_by = main  # the readback of a setting has its range
        limits = bounded_by.limits(bounded_by.parameters[0], view.static) if bounded_by else (None, None)
        low, high = limits if field.type in NUMERIC else (None, None)
        precision, is_on_demand = described.precision_of(field, view.static), field.name in described.on_demand
        found[field.name] = GatewayChannel(name, field, "reading", setter, low, high, precision, is_on_demand)
    found |= {field.name: GatewayChannel(name, field, "status") for field in _STATUS_FIELDS}
    return found | {
        field.name: GatewayChannel(name, field, "static") for field in (*_STATIC_FIELDS, *described.statics)
    }


class ChannelDirectory:
    """It follows reloads by itself, takes no console number, and may be used from several threads."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._described: dict[str, tuple[ElementView, dict[str, GatewayChannel]]] = {}
        self._records: dict[str, tuple[object, float, dict[str, Any]]] = {}

    def view(self, element: str) -> ElementView:
        """Raises UnknownNameError, or StaleError while nothing is known of the element."""
        cpu, view = self._reader.devil_of(element), self._reader.element(element)
        if view is None:
            raise StaleError(f"{element} is stale: {self._reader.explain_silence(cpu)}.")
        return view

    def of_element(self, element: str) -> dict[str, GatewayChannel]:
        view, known = self.view(element), self._described.get(element)
        if known is None or known[0] is not view:
            known = self._described[element] = (view, channels_of(view))
        return known[1]

    def find(self, element: str, field: str) -> GatewayChannel:
        known = self.of_element(element)
        if field not in known:
            raise unknown_field_error(self.view(element), field, known)
        return known[field]

    def good_value(self, channel: GatewayChannel) -> Any:
        """Raises StaleError unless it is good."""
        sample = channel.sample(vars(self._reader.read(channel.element)))
        if sample.quality != "good":
            raise StaleError(f"{channel.name} is {sample.quality}: {sample.reason}.")
        return sample.value

    def cached_record(self, element: str) -> dict[str, Any]:
        """For those who look again and again: the very same object, for as long as there can be no news."""
        now = time.monotonic()
        known, judged_at, record = self._records.get(element, (None, -math.inf, {}))
        try:
            view = self._reader.element(element)
            version = view and view.version()
            if version != known or now - judged_at > _RECORD_MAX_AGE:
                record = vars(self._reader.read(element))
                self._records[element] = (version, now, record)
        except DanteError as error:  # a reload took the element away; it may come back
            self._records.pop(element, None)
            return {"quality": "stale", "quality_reason": str(error), "time": 0.0}
        return record
