"""The rules of a subscription: which readings are news, and what a slow subscriber is left with."""

import math
from dataclasses import dataclass, replace
from typing import Any

from dante.client.reading.record import Quality


@dataclass(frozen=True, slots=True)
class Update:
    """News of one field. `value` is None unless `quality` is "good", and `reason` then says why."""

    name: str
    field: str
    value: Any
    time: float
    quality: Quality
    reason: str
    missed: int = 0  # earlier updates of this field that gave way to this one


def differs(old: Any, new: Any, tolerance: float) -> bool:
    if hasattr(old, "shape") or hasattr(new, "shape"):
        import numpy

        same_shape = numpy.shape(old) == numpy.shape(new)
        return not (same_shape and numpy.isclose(old, new, rtol=0, atol=tolerance, equal_nan=True).all())
    if type(old) in (int, float) and type(new) in (int, float):
        return bool(abs(new - old) > tolerance) or math.isnan(old) != math.isnan(new)
    return bool(old != new)


class UpdateFilter:
    """For one field. The first reading passes, and so does every change of quality."""

    def __init__(self, period: float | None, tolerance: float, heartbeat: float | None) -> None:
        self._period = period
        self._tolerance = tolerance
        self._interval = period or heartbeat or math.inf
        self._last: Update | None = None
        self.due = -math.inf  # when a reading passes although nothing has changed

    def passes(self, update: Update, now: float) -> bool:
        last = self._last
        news = last is None or update.quality != last.quality
        # Against the last value that passed, so that a slow drift adds up.
        news = news or (
            last is not None and self._period is None and differs(last.value, update.value, self._tolerance)
        )
        if not news and now < self.due:
            return False
        on_grid = self._period is not None and not news and now < self.due + self._interval
        self._last, self.due = update, (self.due if on_grid else now) + self._interval
        return True


class PendingUpdates:
    """The updates that a subscriber has not taken: at most one for each field."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[str, str], Update] = {}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def put(self, update: Update) -> None:
        older = self._waiting.get(key := (update.name, update.field))
        self._waiting[key] = replace(update, missed=older.missed + 1) if older else update

    def take(self) -> Update:
        return self._waiting.pop(next(iter(self._waiting)))
