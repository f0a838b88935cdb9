"""The Logger's view of the time of day, which somebody may set at any moment."""

import time
from typing import NamedTuple

# A smaller difference is not a step. Slewing (as by NTP) moves both clocks alike, but a leap second is a step.
MIN_STEP_NS = 500_000_000
_MAX_READING_NS = 10_000_000


class Now(NamedTuple):
    """One moment on both clocks, in seconds."""

    monotonic: float  # for delays
    wall: float  # the time of day, for shelves and for people

    @property
    def wall_ns(self) -> int:
        return int(self.wall * 1e9)


def _read_both_clocks() -> tuple[int, int]:
    """Read the monotonic time and the time of day. Try again if the process was paused between the two."""
    while True:
        monotonic, wall = time.monotonic_ns(), time.time_ns()
        if time.monotonic_ns() - monotonic < _MAX_READING_NS:
            return monotonic, wall


class WallClock:
    """Reads the time, and notices when the time of day is set.

    Each step is added to `steps`, in nanoseconds. The caller empties that list.
    """

    def __init__(self) -> None:
        monotonic, wall = _read_both_clocks()
        self.offset = self._former_offset = wall - monotonic  # wall minus monotonic; it changes only at a step
        self._stepped_at = self._last_read = monotonic
        self.steps: list[int] = []

    def now(self) -> Now:
        """Read both clocks, and record a step if the time of day was set since the last call."""
        monotonic, wall = _read_both_clocks()
        if abs(step := wall - monotonic - self.offset) >= MIN_STEP_NS:
            self._former_offset, self._stepped_at, self.offset = self.offset, monotonic, wall - monotonic
            self.steps.append(step)
        self._last_read = monotonic
        return Now(monotonic / 1e9, wall / 1e9)

    def monotonic_of(self, stamp: int) -> int:
        """Convert a recent time stamp to monotonic nanoseconds, also if it is from before the last step.

        Call `now` after you get the stamp and before you call this.
        """
        by_present, by_former = stamp - self.offset, stamp - self._former_offset
        is_nearer = abs(by_former - self._last_read) < abs(by_present - self._last_read)
        return by_former if is_nearer and by_former <= self._stepped_at else by_present


def describe_step(step: int) -> str:
    """Return a sentence, without a full stop, about a step of the clock in nanoseconds."""
    seconds = abs(step) / 1e9
    size, unit = (86_400, "days") if seconds >= 2 * 86_400 else (3600, "hours") if seconds >= 2 * 3600 else (1, "s")
    return f"The clock was set {'forward' if step > 0 else 'back'} by {seconds / size:.1f} {unit}"
