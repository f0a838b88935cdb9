"""The Logger's view of the time of day, which somebody may set at any moment."""

import time

from dante.logger.alarms.book import Now

# A clock that is only being slewed never moves against the monotonic one. A leap second is a step.
MIN_STEP_NS = 500_000_000
_MAX_READING_NS = 10_000_000


def _read_both_clocks() -> tuple[int, int]:
    """The monotonic time and the time of day, with no pause of this process between them."""
    while True:
        monotonic, wall = time.monotonic_ns(), time.time_ns()
        if time.monotonic_ns() - monotonic < _MAX_READING_NS:
            return monotonic, wall


class WallClock:
    """Notices when the time of day is set. Whoever takes `steps`, which are nanoseconds, empties it."""

    def __init__(self) -> None:
        monotonic, wall = _read_both_clocks()
        self.offset = self._former_offset = wall - monotonic  # it changes only at a step
        self._stepped_at = self._last_read = monotonic
        self.steps: list[int] = []

    def now(self) -> Now:
        monotonic, wall = _read_both_clocks()
        if abs(step := wall - monotonic - self.offset) >= MIN_STEP_NS:
            self._former_offset, self._stepped_at, self.offset = self.offset, monotonic, wall - monotonic
            self.steps.append(step)
        self._last_read = monotonic
        return Now(monotonic / 1e9, wall / 1e9)

    def monotonic_of(self, stamp: int) -> int:
        """When a recent stamp was made, be it before or after the last step. Call `now` after getting the stamp."""
        by_present, by_former = stamp - self.offset, stamp - self._former_offset
        is_nearer = abs(by_former - self._last_read) < abs(by_present - self._last_read)
        return by_former if is_nearer and by_former <= self._stepped_at else by_present


def describe_step(step: int) -> str:
    seconds = abs(step) / 1e9
    size, unit = (86_400, "days") if seconds >= 2 * 86_400 else (3600, "hours") if seconds >= 2 * 3600 else (1, "s")
    return f"The clock was set {'forward' if step > 0 else 'back'} by {seconds / size:.1f} {unit}"
