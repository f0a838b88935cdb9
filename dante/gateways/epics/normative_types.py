"""Converting channels and samples to EPICS's normative types (NTScalar, NTScalarArray and NTEnum)."""

import math
from functools import cache
from typing import Any, NamedTuple

from p4p import Type, Value
from p4p.nt import NTEnum, NTScalar

from dante.gateways.channels import ChannelSample, GatewayChannel
from dante.mailbox.descriptions import MOST_DECIMALS, NUMERIC, Field
from dante.mailbox.watch_options import WatchOptions

NO_ALARM, MINOR, MAJOR, INVALID = range(4)
# The values of `alarm.status`, which says where an alarm comes from.
NO_STATUS, DEVICE, DRIVER, RECORD = range(4)
_TYPE_CODES = {"float": "d", "int": "l", "bool": "?", "str": "s"}
_EMPTY_VALUES = {"float": math.nan, "int": 0, "bool": False, "str": ""}
_TYPE_RANGES = {"float": (-math.inf, math.inf), "int": (-(2**63), 2**63 - 1)}
_FORMS = ["Default", "String", "Binary", "Decimal", "Hex", "Exponential", "Engineering"]
_DEFAULT_PRECISION = 4
# For each option of a reading: its name in valueAlarm, and its severity.
_ALARM_LIMITS = {
    "low": ("lowAlarm", MAJOR),
    "warn_low": ("lowWarning", MINOR),
    "warn_high": ("highWarning", MINOR),
    "high": ("highAlarm", MAJOR),
}


class EpicsAlarm(NamedTuple):
    """A PV's `alarm` structure. Of two alarms, the one with the higher severity is the greater."""

    severity: int = NO_ALARM
    status: int = NO_STATUS
    message: str = ""


@cache
def _normative_type(kind: str, is_array: bool) -> Type:
    """Return the PV type for a field's type."""
    if kind == "enum":
        return NTEnum.buildType(extra=[("display", ("S", None, [("description", "s")]))])
    code = _TYPE_CODES[kind]
    whole_code = f"a{code}" if is_array else code
    if kind not in NUMERIC:
        return NTScalar.buildType(whole_code, display=True)
    # p4p's own `display` has `format` or `precision` but not both, and its alarm limits cannot be NaN for an integer.
    display = [("limitLow", code), ("limitHigh", code), ("description", "s"), ("format", "s"), ("units", "s")]
    form = ("form", ("S", "enum_t", [("index", "i"), ("choices", "as")]))
    value_alarm = [
        ("active", "?"),
        *((f"{name}Limit", "d") for name, _ in _ALARM_LIMITS.values()),
        *((f"{name}Severity", "i") for name, _ in _ALARM_LIMITS.values()),
        ("hysteresis", "d"),
    ]
    extra = [("display", ("S", None, [*display, ("precision", "i"), form])), ("valueAlarm", ("S", None, value_alarm))]
    return NTScalar.buildType(whole_code, control=True, extra=extra)


def empty_value(field: Field) -> Value:
    """Return a value of the field's PV type in which nothing is set yet."""
    return Value(_normative_type(field.type, field.is_array))


def initial_value(channel: GatewayChannel) -> Value:
    """Return a value with all that never changes: description, choices, unit and limits."""
    field = channel.field
    value = Value(_normative_type(field.type, field.is_array), {"display": {"description": field.description}})
    if field.type == "enum":
        value["value.choices"] = list(field.choices)
    else:
        value["display.units"] = field.unit
    if field.type in NUMERIC:
        value["display.form.choices"] = _FORMS
    if channel.low is not None or channel.high is not None:  # otherwise both stay 0, which means no limits
        (lowest, highest), is_int = _TYPE_RANGES[field.type], field.type == "int"
        low = lowest if channel.low is None else max(math.ceil(channel.low) if is_int else channel.low, lowest)
        high = highest if channel.high is None else min(math.floor(channel.high) if is_int else channel.high, highest)
        for part in ("display", "control") if channel.setter else ("display",):
            value[f"{part}.limitLow"], value[f"{part}.limitHigh"] = low, high
    return value


def write_alarm_limits(value: Value, options: WatchOptions | None) -> None:
    """Set `valueAlarm` from a reading's options. A limit that is not set is NaN, as in an IOC."""
    value["valueAlarm.active"] = options is not None and "limit" in options.alarm_kinds
    value["valueAlarm.hysteresis"] = options.hysteresis if options else 0.0
    for option, (name, severity) in _ALARM_LIMITS.items():
        limit = getattr(options, option) if options else None
        value[f"valueAlarm.{name}Limit"] = math.nan if limit is None else limit
        value[f"valueAlarm.{name}Severity"] = NO_ALARM if limit is None else severity


def precision_of(channel: GatewayChannel, number: Any) -> int:
    """Return how many digits to show after the decimal point.

    If the reading declares no precision, a small value keeps three significant digits.
    """
    if channel.field.type == "int":
        return 0
    if channel.precision is not None:
        return channel.precision
    if isinstance(number, float) and 0 < abs(number) < 1e-3:
        return min(2 - math.floor(math.log10(abs(number))), MOST_DECIMALS)
    return _DEFAULT_PRECISION


def write_precision(value: Value, precision: int) -> None:
    value["display.precision"], value["display.format"] = precision, f"%.{precision}f"


def alarm_of(field: Field, sample: ChannelSample, raised: EpicsAlarm | None) -> EpicsAlarm:
    """Return the alarm that a PV shows. Bad quality comes before `raised`, the alarm from the Logger or from a put."""
    if sample.quality != "good":
        status = DRIVER if sample.quality == "stale" else DEVICE
        return EpicsAlarm(INVALID, status, f"{sample.quality}: {sample.reason}")
    if field.type == "enum" and sample.value not in field.choices:
        return EpicsAlarm(INVALID, DEVICE, "it has no value")
    return raised or EpicsAlarm()


def write_sample(value: Value, field: Field, sample: ChannelSample, alarm: EpicsAlarm, time_ns: int) -> None:
    if field.type == "enum":
        value["value.index"] = field.choices.index(sample.value) if sample.value in field.choices else 0
    elif field.is_array:
        value["value"] = [] if sample.value is None or not len(sample.value) else sample.value
    else:
        value["value"] = _EMPTY_VALUES[field.type] if sample.value is None else sample.value
    value["alarm"] = alarm._asdict()
    value["timeStamp.secondsPastEpoch"], value["timeStamp.nanoseconds"] = divmod(time_ns, 10**9)


def put_value(field: Field, put: Value) -> Any:
    """Return the value that a put asks for. Raises ValueError if it has none that can be sent."""
    if not put.changed("value.index" if field.type == "enum" else "value"):
        raise ValueError("only its value can be put")
    if field.is_array:
        raise ValueError("an array cannot be put")
    if field.type != "enum":
        return put["value"]
    if not 0 <= (index := put["value.index"]) < len(field.choices):
        raise ValueError(f"{index} is no index of {', '.join(field.choices)}")
    return field.choices[index]
