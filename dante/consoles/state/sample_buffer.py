"""The recent past of one value, in a fixed amount of memory."""

import math

import numpy
from numpy.typing import NDArray

Floats = NDArray[numpy.float64]
# The console looks ten times a second. If it did not for this long, nobody knows what the value did meanwhile.
_LONGEST_BLINK = 2.0


class SampleBuffer:
    """NaN stands where the value was not good, and is drawn as a gap."""

    def __init__(self, capacity: int) -> None:
        # Each sample is stored twice, a capacity apart, so that the newest are always one slice.
        self._samples = numpy.full((2, 2 * capacity), math.nan)
        self._capacity = capacity
        self._count = 0
        self._newest = -math.inf

    def append(self, time: float, value: float) -> None:
        if time < self._newest:  # the clock was set back
            self._count = 0
        elif self._count and time - self._newest > _LONGEST_BLINK:
            self._store((self._newest + time) / 2, math.nan)
        self._store(time, value if math.isfinite(value) else math.nan)

    @property
    def oldest(self) -> float:
        """The time from which it knows the value."""
        return (
            float(self._samples[0, self._count % self._capacity * (self._count > self._capacity)])
            if self._count
            else math.inf
        )

    def _store(self, time: float, value: float) -> None:
        at = self._count % self._capacity
        self._samples[:, at] = self._samples[:, at + self._capacity] = time, value
        self._count, self._newest = self._count + 1, time

    def since(self, start: float, points: int) -> tuple[Floats, Floats]:
        """Times and values, thinned to about `points`. Thinning keeps every peak and every gap."""
        end = (self._count - 1) % self._capacity + 1 + self._capacity
        times, values = self._samples[:, end - min(self._count, self._capacity) : end]
        first = int(numpy.searchsorted(times, start))
        size = 2 * (len(times) - first) // points
        if size <= 2:
            return times[first:].copy(), values[first:].copy()
        first += -(self._count - len(times) + first) % size  # so that a sample stays in its bin as time goes on
        last = first + (len(times) - first) // size * size
        bins = values[first:last].reshape(-1, size)
        extremes = numpy.column_stack((bins.min(axis=1), bins.max(axis=1))).ravel()
        thinned = numpy.repeat(times[first:last:size], 2)
        return numpy.concatenate((thinned, times[last:])), numpy.concatenate((extremes, values[last:]))
