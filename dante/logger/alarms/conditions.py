"""The conditions that raise alarms, each as a level for an element's readings, or None if they prove nothing.

They do no I/O.
"""

import math
from collections.abc import Sequence
from typing import Any

from dante.logger.alarms.book import ALARM, NORMAL, WARNING, AlarmBook, AlarmSource, Now
from dante.mailbox.descriptions import Field
from dante.mailbox.records import decode_value
from dante.mailbox.watch_options import WatchOptions

# A DEVIL that wakes from a freeze shows old records for a moment, and one missed answer is not a lost device.
LOST_DELAY = 2.0
_LOST_GUIDANCE = "Check the device, its cable and its address. If the message names a file and a line, mend its class."


def _with_unit(value: float, field: Field) -> str:
    return f"{value:.6g} {field.unit}".rstrip()


class LimitCondition:
    def __init__(self, at: int, field: Field, watch: WatchOptions, level: int, on_demand: bool) -> None:
        self._at = at
        self._field = field
        self._on_demand = on_demand
        self._hysteresis = watch.hysteresis
        # The worst first. Each is its level, its side, its limit and whether the value is beyond it now.
        limits = [
            (ALARM, 1, watch.high),
            (ALARM, -1, watch.low),
            (WARNING, 1, watch.warn_high),
            (WARNING, -1, watch.warn_low),
        ]
        self._limits: list[list[Any]] = [[*each, each[0] <= level] for each in limits if each[2] is not None]

    def judge(self, readings: Sequence[Any]) -> tuple[int | None, str]:
        value, verdict = readings[self._at], (NORMAL, "")
        if math.isnan(value):  # it is beyond no limit, and must not pass for normal; on demand, it is not measured yet
            return (None, "") if self._on_demand else (ALARM, f"{self._field.name} is not a number")
        for each in self._limits:
            level, side, limit, beyond = each
            each[3] = beyond = side * value > side * limit - (self._hysteresis if beyond else 0)
            if beyond and not verdict[0]:
                where = "above" if side > 0 else "below"
                verdict = level, f"{self._field.name} went {where} {_with_unit(limit, self._field)}, to {value:.6g}"
        return verdict


class DeviationCondition:
    def __init__(self, at: int, field: Field, watch: WatchOptions, level: int, setpoint_at: int) -> None:
        assert watch.within is not None
        self._at = at
        self._setpoint_at = setpoint_at
        self._field = field
        self._follows = watch.follows
        self._within = watch.within
        self._hysteresis = min(watch.hysteresis, watch.within / 2)  # else it might never clear
        self._away = bool(level)

    def judge(self, readings: Sequence[Any]) -> tuple[int | None, str]:
        value, setpoint = readings[self._at], readings[self._setpoint_at]
        if math.isnan(value - setpoint):
            return None, ""
        self._away = abs(value - setpoint) > self._within - (self._hysteresis if self._away else 0)
        if not self._away:
            return NORMAL, ""
        return WARNING, f"{self._field.name} is {_with_unit(value, self._field)}, but {self._follows} is {setpoint:.6g}"


class FaultCondition:
    def __init__(self, at: int, field: Field, watch: WatchOptions) -> None:
        self._at = at
        self._field = field
        self._values = watch.fault

    def judge(self, readings: Sequence[Any]) -> tuple[int, str]:
        value = decode_value(self._field, readings[self._at])
        if value not in self._values:
            return NORMAL, ""
        return ALARM, f"{self._field.name} is {str(value).lower() if isinstance(value, bool) else value}"


class ElementAlarms:
    """All the alarms of one element."""

    def __init__(
        self,
        name: str,
        fields: Sequence[Field],
        watches: Sequence[WatchOptions],
        guidance: str,
        book: AlarmBook,
        on_demand: Sequence[str] = (),
    ) -> None:
        self._book = book
        self._lost = AlarmSource(f"{name}:lost", LOST_DELAY, guidance or _LOST_GUIDANCE)
        self._conditions: list[tuple[AlarmSource, LimitCondition | DeviationCondition | FaultCondition]] = []
        self._on_demand: set[str] = set()  # the alarms of readings that are measured on demand
        places = {field.name: at for at, field in enumerate(fields)}
        self._measured_at = places.get("measured_at") if on_demand else None
        for at, (field, watch) in enumerate(zip(fields, watches, strict=True)):
            for kind in watch.alarm_kinds:
                advice = " ".join(filter(None, (watch.guidance, guidance)))
                source = AlarmSource(f"{name}.{field.name}:{kind}", watch.delay, advice)
                if field.name in on_demand:
                    self._on_demand.add(source.name)
                if kind == "limit":
                    limits = LimitCondition(at, field, watch, book.level(source.name), field.name in on_demand)
                    self._conditions.append((source, limits))
                elif kind == "fault":
                    self._conditions.insert(0, (source, FaultCondition(at, field, watch)))
                elif watch.follows in places:
                    deviation = DeviationCondition(at, field, watch, book.level(source.name), places[watch.follows])
                    self._conditions.append((source, deviation))

    @property
    def has_conditions(self) -> bool:
        return bool(self._conditions)

    def names(self) -> list[str]:
        return [self._lost.name, *(source.name for source, _ in self._conditions)]

    def judge(self, readings: Sequence[Any], settled: bool, now: Now) -> None:
        """Good readings. Only a `settled` element (online, with no command running) must be at its setpoint."""
        book = self._book
        book.observe(self._lost, NORMAL, now)
        is_unmeasured = self._measured_at is not None and math.isnan(readings[self._measured_at])
        for source, condition in self._conditions:
            level, message = (
                (None, "") if is_unmeasured and source.name in self._on_demand else condition.judge(readings)
            )
            if level and isinstance(condition, FaultCondition):
                settled = False  # the fault says it all
            excused = level and not settled and isinstance(condition, DeviationCondition)
            book.observe(source, None if excused else level, now, message)

    def suspend(self, lost: bool | None, reason: str, now: Now) -> None:
        """No good readings. `lost` is None if the DEVIL is away, which is one alarm of its own."""
        self._book.observe(self._lost, None if lost is None else ALARM * lost, now, reason if lost else "")
        for source, _ in self._conditions:
            self._book.observe(source, None, now)
