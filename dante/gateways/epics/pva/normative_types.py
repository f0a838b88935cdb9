"""Converting a PV's state to EPICS's normative types (NTScalar, NTScalarArray and NTEnum)."""

import math
from functools import cache
from typing import Any

from p4p import Type, Value
from p4p.nt import NTEnum, NTScalar

from dante.gateways.channels import GatewayChannel
from dante.gateways.epics.alarms import MAJOR, MINOR, NO_ALARM
from dante.gateways.epics.puts import choice_at
from dante.gateways.epics.pvs import PvState
from dante.mailbox.descriptions import NUMERIC, Field
from dante.mailbox.watch_options import WatchOptions

_TYPE_CODES = {"float": "d", "int": "l", "bool": "?", "str": "s"}
_EMPTY_VALUES = {"float": math.nan, "int": 0, "bool": False, "str": ""}
_TYPE_RANGES = {"float": (-math.inf, math.inf), "int": (-(2**63), 2**63 - 1)}
_FORMS = ["Default", "String", "Binary", "Decimal", "Hex", "Exponential", "Engineering"]
# For each option of a reading: its name in valueAlarm, and its severity.
_ALARM_LIMITS = {
    "low": ("lowAlarm", MAJOR),
    "warn_low": ("lowWarning", MINOR),
    "warn_high": ("highWarning", MINOR),
    "high": ("highAlarm", MAJOR),
}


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


def changes(state: PvState, posted: PvState | None) -> Value:
    """Return a value with the sample, and with the metadata that differ from `posted`. With None, it has them all."""
    field = state.channel.field
    value = Value(_normative_type(field.type, field.is_array))
    if posted is None or state.channel != posted.channel:
        _write_description(value, state.channel)
    if field.type in NUMERIC:
        if posted is None or state.options != posted.options:
            _write_alarm_limits(value, state.options)
        if posted is None or state.precision != posted.precision:
            value["display.precision"], value["display.format"] = state.precision, f"%.{state.precision}f"
    _write_sample(value, state)
    return value


def _write_description(value: Value, channel: GatewayChannel) -> None:
    """Set the description, the choices, the unit and the limits."""
    field = channel.field
    value["display.description"] = field.description
    if field.type == "enum":
        value["value.choices"] = list(field.choices)
    else:
        value["display.units"] = field.unit
    if field.type in NUMERIC:
        value["display.form.choices"] = _FORMS
        limits = _limits(channel)
        value["display.limitLow"], value["display.limitHigh"] = limits
        value["control.limitLow"], value["control.limitHigh"] = limits if channel.setter else (0, 0)


def _limits(channel: GatewayChannel) -> tuple[float, float]:
    """Return a channel's limits in its own type. Two zeros mean that it has none."""
    if channel.low is None and channel.high is None:
        return 0, 0
    (lowest, highest), is_int = _TYPE_RANGES[channel.field.type], channel.field.type == "int"
    low = lowest if channel.low is None else max(math.ceil(channel.low) if is_int else channel.low, lowest)
    high = highest if channel.high is None else min(math.floor(channel.high) if is_int else channel.high, highest)
    return low, high


def _write_alarm_limits(value: Value, options: WatchOptions | None) -> None:
    """Set `valueAlarm` from a reading's options. A limit that is not set is NaN, as in an IOC."""
    value["valueAlarm.active"] = options is not None and "limit" in options.alarm_kinds
    value["valueAlarm.hysteresis"] = options.hysteresis if options else 0.0
    for option, (name, severity) in _ALARM_LIMITS.items():
        limit = getattr(options, option) if options else None
        value[f"valueAlarm.{name}Limit"] = math.nan if limit is None else limit
        value[f"valueAlarm.{name}Severity"] = NO_ALARM if limit is None else severity


def _write_sample(value: Value, state: PvState) -> None:
    field, sample, alarm = state.channel.field, state.sample, state.alarm
    if field.type == "enum":
        value["value.index"] = field.choices.index(sample.value) if sample.value in field.choices else 0
    elif field.is_array:
        value["value"] = [] if sample.value is None or not len(sample.value) else sample.value
    else:
        value["value"] = _EMPTY_VALUES[field.type] if sample.value is None else sample.value
    value["alarm"] = {"severity": alarm.severity, "status": alarm.status, "message": alarm.message}
    value["timeStamp.secondsPastEpoch"], value["timeStamp.nanoseconds"] = divmod(state.time_ns, 10**9)


def put_value(field: Field, put: Value) -> Any:
    """Return the value that a put asks for. Raises ValueError if it has none that can be sent."""
    if not put.changed("value.index" if field.type == "enum" else "value"):
        raise ValueError("only its value can be put")
    return choice_at(field, put["value.index"]) if field.type == "enum" else put["value"]
