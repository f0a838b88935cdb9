"""The part of a chart that comes from the archive: all that is older than the chart's own samples."""

import math
from functools import partial
from pathlib import Path

import numpy

from dante.client.reading.history import History, read_history
from dante.consoles.state.background_task import BackgroundTask
from dante.consoles.state.sample_buffer import Floats
from dante.errors import UnknownNameError

# The archive's newest sample is at most this old.
_ARCHIVE_LAG_SECONDS = 2.0
_RETRY_SECONDS = 10.0
_EMPTY = numpy.empty(0)


def step_line(times: Floats, values: Floats, end: float) -> tuple[Floats, Floats]:
    """Return the points of a line on which each value holds until the next, and the last until `end`."""
    if not len(times):
        return _EMPTY, _EMPTY
    changes = numpy.append(True, values[1:] != values[:-1])
    times, values = times[changes], values[changes]
    return numpy.append(numpy.repeat(times, 2)[1:], max(end, times[-1])), numpy.repeat(values, 2)


def values_at(times: Floats, values: Floats, moments: Floats) -> Floats:
    """Return the value that held at each of the moments, with NaN before the first sample."""
    return numpy.append(math.nan, values)[numpy.searchsorted(times, moments, side="right")]


class ArchivedHistory:
    """A cache of one reading's archived samples, which it loads in the background.

    It loads somewhat more than the chart shows, so that dragging the chart seldom has to wait.

    Attributes:
        reduced: Whether the archive had more than `points` samples, and gave fewer.
        failed: Whether the last attempt to read the archive failed.
    """

    def __init__(self, address: str, points: int) -> None:
        self._address = address
        self._points = points
        self._times = self._values = _EMPTY
        self._loaded_span = self._requested_span = (0.0, 0.0)
        self._task: BackgroundTask[History] | None = None
        self._next_load_at = 0.0
        self.reduced = self.failed = False

    @property
    def has_new_samples(self) -> bool:
        return self._task is not None and self._task.done

    def between(self, folder: Path, start: float, end: float, now: float) -> tuple[Floats, Floats]:
        """Return the loaded times and values, from the one that held at `start`. What is missing begins to load."""
        self._take_result(now)
        if start >= end:
            return _EMPTY, _EMPTY
        (first, last), width = self._loaded_span, end - start
        too_coarse = self.reduced and last - first > 4 * width
        if (start < first or end > last or too_coarse) and self._task is None and now >= self._next_load_at:
            since, until = max(start - width / 2, 0), min(end + width / 2 + _ARCHIVE_LAG_SECONDS, now)
            self._requested_span = (min(since, start), until - _ARCHIVE_LAG_SECONDS)
            load = partial(read_history, folder, self._address, since, max(until, since), self._points)
            self._task = BackgroundTask(load)
        low, high = numpy.searchsorted(self._times, (start, end), side="right")
        return self._times[max(low - 1, 0) : high], self._values[max(low - 1, 0) : high]

    def _take_result(self, now: float) -> None:
        if (task := self._task) is None or not task.done:
            return
        self._task, history = None, task.result
        # A reading that is not archived has no history, which is no failure.
        self.failed = not isinstance(task.error, UnknownNameError | None)
        if history is None:
            self._next_load_at = now + _RETRY_SECONDS
            return
        self._loaded_span, self.reduced = self._requested_span, history.reduced
        # Close to the present, give the archive time to catch up before asking again.
        is_recent = now - self._loaded_span[1] < 2 * _ARCHIVE_LAG_SECONDS
        self._next_load_at = now + _ARCHIVE_LAG_SECONDS / 2 if is_recent else now
        if history.values.dtype == float:
            self._times = history.times
            self._values = numpy.where(numpy.isfinite(history.values), history.values, math.nan)
