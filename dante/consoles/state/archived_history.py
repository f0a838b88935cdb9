"""What lies behind a chart's own trace: the archive."""

import math
from functools import partial
from pathlib import Path

import numpy

from dante.client.reading.history import History, read_history
from dante.consoles.state.background_task import BackgroundTask
from dante.consoles.state.sample_buffer import Floats
from dante.errors import UnknownNameError

# The archive's newest sample is at most this many seconds old.
_LAG = 2.0
_RETRY_AFTER = 10.0
_NOTHING = numpy.empty(0)


def steps(times: Floats, values: Floats, end: float) -> tuple[Floats, Floats]:
    """A line on which each value holds until the next, and the last until `end`."""
    if not len(times):
        return _NOTHING, _NOTHING
    changes = numpy.append(True, values[1:] != values[:-1])
    times, values = times[changes], values[changes]
    return numpy.append(numpy.repeat(times, 2)[1:], max(end, times[-1])), numpy.repeat(values, 2)


def held(times: Floats, values: Floats, at: Floats) -> Floats:
    """The values in force at other times, with NaN before the first."""
    return numpy.append(math.nan, values)[numpy.searchsorted(times, at, side="right")]


class ArchivedHistory:
    """It fetches somewhat more than is in sight, so that a drag seldom has to wait."""

    def __init__(self, address: str, points: int) -> None:
        self._address = address
        self._points = points
        self._times = self._values = _NOTHING
        self._span = self._asked = (0.0, 0.0)
        self._inquiry: BackgroundTask[History] | None = None
        self._not_before = 0.0
        self.reduced = False
        self.failed = False

    @property
    def has_news(self) -> bool:
        return self._inquiry is not None and self._inquiry.done

    def between(self, folder: Path, start: float, end: float, now: float) -> tuple[Floats, Floats]:
        """The samples that it has at present, beginning with the one in force at `start`."""
        self._take_answer(now)
        if start >= end:
            return _NOTHING, _NOTHING
        (first, last), width = self._span, end - start
        too_coarse = self.reduced and last - first > 4 * width
        if (start < first or end > last or too_coarse) and self._inquiry is None and now >= self._not_before:
            since, until = max(start - width / 2, 0), min(end + width / 2 + _LAG, now)
            self._asked = (min(since, start), until - _LAG)
            self._inquiry = BackgroundTask(
                partial(read_history, folder, self._address, since, max(until, since), self._points)
            )
        low, high = numpy.searchsorted(self._times, (start, end), side="right")
        return self._times[max(low - 1, 0) : high], self._values[max(low - 1, 0) : high]

    def _take_answer(self, now: float) -> None:
        inquiry = self._inquiry
        if inquiry is None or not inquiry.done:
            return
        self._inquiry, found = None, inquiry.answer
        # A reading that is not archived simply has no past.
        self.failed = not isinstance(inquiry.error, UnknownNameError | None)
        if found is None:
            self._not_before = now + _RETRY_AFTER
            return
        self._span, self.reduced = self._asked, found.reduced
        self._not_before = now + _LAG / 2 * (now - self._asked[1] < 2 * _LAG)
        if found.values.dtype == float:
            self._times, self._values = found.times, numpy.where(numpy.isfinite(found.values), found.values, math.nan)
