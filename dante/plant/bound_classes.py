"""Deriving the description of a bound element from that of its class.

The derived description is called a *variant*. It has the class's code, only the readings that have a channel, and only
the services that can work through those. The supervisor and the DEVIL derive it in the same way.
"""

import re
from collections.abc import Mapping
from typing import Any

from dante.mailbox.descriptions import ElementClass, Field, Service
from dante.mailbox.messages import RELEASE, RESERVE, STOP, SYNCHRONOUS_RAMP
from dante.plant.bindings import CHANNEL_CLASS, FOREIGN_SCHEMES, WRITABLE, channels_of, is_bound

CHANNEL_TYPES = "float, int, bool, enum, str, float[N], int[N] or str[N]"
_TYPE = re.compile(r"(bool|enum)|(float|int|str)(?:\[([1-9][0-9]{0,6})\])?")
# The bytes that a record has for a text of no given length, and for the present word of a channel's own enumeration.
_DEFAULT_LENGTHS = {"str": 128, "enum": 64}
_WRITABLE = Field(WRITABLE, "bool", description="Whether DANTE may write its channels", column=WRITABLE)
_DEVIATION_OPTIONS = ("follows", "within", "delay")
_STOP_DESCRIPTIONS = {
    True: "Write the stop channel, end the running command and drop the waiting ones, whoever sent them.",
    False: "End the running command and drop the waiting ones, whoever sent them. There is no stop channel.",
}


def is_channel_class(described: ElementClass) -> bool:
    """Whether this is DANTE's CHN, and not a site's class that has the same code."""
    return described.code == CHANNEL_CLASS and tuple(described.schemes) == FOREIGN_SCHEMES


def is_supply_class(described: ElementClass) -> bool:
    """Whether the class is a magnet supply, whose services ramp."""
    has_fields = {"max_slew", "tolerance", "stepwise"} <= {field.name for field in described.statics}
    return has_fields and described.service(SYNCHRONOUS_RAMP) is not None


def channel_reading(name: str, type_text: str) -> Field:
    """Describe a reading of CHN, from the cell that gives its type. Raises ValueError."""
    if not (found := _TYPE.fullmatch(type_text)):
        raise ValueError(f"{type_text[:40]!r} is not {CHANNEL_TYPES}")
    kind = found[1] or found[2]
    return Field(name, kind, length=int(found[3] or _DEFAULT_LENGTHS.get(kind, 0)))


class ClassVariants:
    """Gives each element the description of its class, or its variant. Elements of the same shape share one object."""

    def __init__(self, classes: Mapping[str, ElementClass]) -> None:
        self._classes = classes
        self._variants: dict[tuple[Any, ...], ElementClass] = {}

    def of(self, static: Mapping[str, Any]) -> ElementClass:
        described = self._classes[static["class"]]
        if not is_bound(static):
            return described
        channels = [key for key in static if key.endswith((".channel", ".service_channel"))]
        declared = [item for item in static.items() if item[0].endswith((".type", ".service"))]
        shape = (described.code, static[WRITABLE], *channels, *declared)
        if shape not in self._variants:
            self._variants[shape] = _variant(described, static)
        return self._variants[shape]


def _variant(described: ElementClass, static: Mapping[str, Any]) -> ElementClass:
    bound, services = channels_of(static), list(described.services)
    readings = [field for field in described.readings if field.name in bound]
    if is_channel_class(described):
        readings = [channel_reading(name, static[f"{name}.type"]) for name in bound]
        settable = [field for field in readings if static[WRITABLE] and f"{field.name}.service" in static]
        services[:0] = (_setter(static[f"{field.name}.service"], field) for field in settable)
    with_channel, is_supply = channels_of(static, "service_channel"), is_supply_class(described)
    usable = (_bound_service(service, bound, with_channel, is_supply) for service in services)
    return described._replace(
        on_demand=(),
        readings=tuple(_bound_reading(field, bound) for field in readings),
        statics=(*(field for field in described.statics if field.name != WRITABLE), _WRITABLE),
        services=tuple(filter(None, usable)),
    )


def _setter(code: str, reading: Field) -> Service:
    return Service(code, f"Write {reading.name}, and read it back.", (reading._replace(required=True),), reading.name)


def _bound_reading(reading: Field, bound: Mapping[str, str]) -> Field:
    """A reading of a variant. It has no unit until its channel has connected, because that may have another."""
    follows = dict(reading.watch).get("follows")
    dropped = _DEVIATION_OPTIONS if follows and follows not in bound else ()
    return reading._replace(
        is_bound=True, unit="", watch=tuple(pair for pair in reading.watch if pair[0] not in dropped)
    )


def _bound_service(
    service: Service, bound: Mapping[str, str], with_channel: Mapping[str, str], is_supply: bool
) -> Service | None:
    """A service as a bound element offers it, or None if it cannot work through these channels."""
    code = service.code
    if code == STOP:
        return service._replace(description=_STOP_DESCRIPTIONS["stop" in with_channel])
    if code in (RELEASE, RESERVE) or (code.lower() in with_channel and not service.parameters):
        return service
    if is_supply and code in (SYNCHRONOUS_RAMP, "CYCL"):
        return service if "setpoint" in bound else None
    # A supply is switched only at zero current. How a server signs the current behind a polarity switch is unknown.
    if is_supply and (code == "POLA" or (code == "POWR" and "setpoint" not in bound)):
        return None
    if service.sets not in bound or not service.parameters or any(other.required for other in service.parameters[1:]):
        return None
    return service._replace(parameters=(service.parameters[0]._replace(is_bound=True),))
