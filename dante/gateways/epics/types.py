"""Channels and samples in EPICS's normative types."""

import math
from functools import cache
from typing import Any, NamedTuple

from p4p import Type, Value
from p4p.nt import NTEnum, NTScalar

from dante.gateways.channels import Channel, Sample
from dante.mailbox.descriptions import Field

NO_ALARM, MINOR, MAJOR, INVALID = range(4)
# What alarm.status says that an alarm comes from.
NO_STATUS, DEVICE, DRIVER, RECORD = range(4)
_CODES = {"float": "d", "int": "l", "bool": "?", "str": "s"}
_BLANKS = {"float": math.nan, "int": 0, "bool": False, "str": ""}
_WIDEST = {"float": (-math.inf, math.inf), "int": (-(2**63), 2**63 - 1)}


class Alarm(NamedTuple):
    severity: int = NO_ALARM
    status: int = NO_STATUS
    message: str = ""


@cache
def _type(kind: str, is_array: bool) -> Type:
    if kind == "enum":
        return NTEnum.buildType(extra=[("display", ("S", None, [("description", "s")]))])
    return NTScalar.buildType("a" * is_array + _CODES[kind], display=True, control=True)


def described(channel: Channel) -> Value:
    """All that does not change."""
    field = channel.field
    value = Value(_type(field.type, field.is_array), {"display": {"description": field.description}})
    if field.type == "enum":
        value["value.choices"] = list(field.choices)
    else:
        value["display.units"] = field.unit
    if channel.low is not None or channel.high is not None:  # else both stay zero, which EPICS takes for no limits
        (lowest, highest), whole = _WIDEST[field.type], field.type == "int"
        low = lowest if channel.low is None else max(math.ceil(channel.low) if whole else channel.low, lowest)
        high = highest if channel.high is None else min(math.floor(channel.high) if whole else channel.high, highest)
        for part in ("display", "control") if channel.setter else ("display",):
            value[f"{part}.limitLow"], value[f"{part}.limitHigh"] = low, high
    return value


def alarm_of(field: Field, sample: Sample, raised: Alarm | None) -> Alarm:
    """`raised` is the Logger's alarm on the reading."""
    if sample.quality != "good":
        return Alarm(INVALID, DRIVER if sample.quality == "stale" else DEVICE, f"{sample.quality}: {sample.reason}")
    if field.type == "enum" and sample.value not in field.choices:
        return Alarm(INVALID, DEVICE, "it has no value")
    return raised or Alarm()


def reading(field: Field, sample: Sample, alarm: Alarm, time_ns: int, into: Value | None = None) -> Value:
    value = Value(_type(field.type, field.is_array)) if into is None else into
    if field.type == "enum":
        value["value.index"] = field.choices.index(sample.value) if sample.value in field.choices else 0
    elif field.is_array:
        value["value"] = [] if sample.value is None or not len(sample.value) else sample.value
    else:
        value["value"] = _BLANKS[field.type] if sample.value is None else sample.value
    value["alarm"] = alarm._asdict()
    value["timeStamp.secondsPastEpoch"], value["timeStamp.nanoseconds"] = divmod(time_ns, 10**9)
    return value


def put_value(field: Field, put: Value) -> Any:
    """What a put asks for. Raises ValueError if it has no value that can be sent."""
    if not put.changed("value.index" if field.type == "enum" else "value"):
        raise ValueError("only its value can be put")
    if field.is_array:
        raise ValueError("an array cannot be put")
    if field.type != "enum":
        return put["value"]
    if not 0 <= (index := put["value.index"]) < len(field.choices):
        raise ValueError(f"{index} is no index of {', '.join(field.choices)}")
    return field.choices[index]
