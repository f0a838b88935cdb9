"""Another host's clocks, as far as stamps that have gone there and back can tell. Times are nanoseconds."""

from collections.abc import Callable, Iterable

from dante.link.transport.wire import PacketHeader

# Old bounds are widened as if the clocks ran a thousandth apart.
_DRIFT = 1000
# Times of day that agree this well are taken as they are.
_WALL_TOLERANCE = 20_000_000
_STARTS_KEPT = 1000


class RemoteClock:
    """The other monotonic clock is ahead of this one by something between `_least` and `_most`."""

    def __init__(self) -> None:
        self._least = self._most = self._at = self._echo = self._heard = self._last_wall = 0
        self.wall_ahead = 0

    @property
    def round_trip(self) -> int:
        return self._most - self._least

    def observe(self, header: PacketHeader, now: int, wall: int) -> None:
        least, most = header.stamp - now, header.heard - header.echo
        is_first, drift = not self._at, (now - self._at) // _DRIFT
        low, high = max(least, self._least - drift), min(most, self._most + drift)
        self._least, self._most = (least, most) if is_first or low > high else (low, high)
        self._at, self._echo, self._heard = now, header.echo, header.heard

        ahead = (header.wall - header.stamp) - (wall - now) + (self._least + self._most) // 2
        tolerance = _WALL_TOLERANCE + self._most - self._least
        # Twice in a row: a process that was held up between reading its two clocks makes one sample wrong.
        if abs(ahead - self.wall_ahead) > tolerance and (is_first or abs(ahead - self._last_wall) < tolerance):
            self.wall_ahead = ahead if abs(ahead) > tolerance else 0
        self._last_wall = ahead

    def earliest(self, far: int) -> int:
        """For how long a value is good, and when a CPU last lived. 0 stays 0, and nothing else becomes it."""
        near = far - self._most
        return (near if 0 < near < 2**63 else min(max(near, 1), 2**63)) if far else 0

    def nearest(self, far: int) -> int:
        """For the start of a ramp."""
        return min(max(far - (self._least + self._most) // 2, 1), 2**63)

    def deadline(self, far: int) -> int:
        """For a lease. It is counted from a stamp of this host's, and holds if the clocks run a tenth apart."""
        return min(max(self._echo + (far - self._heard) * 9 // 10, 0), 2**63)


class RampStarts:
    """The start times of synchronous ramps. One is also its ramp's name, so it must be translated only once."""

    def __init__(self, clock: RemoteClock, in_use: Callable[[], Iterable[int]] = tuple) -> None:
        self._clock = clock
        self._in_use = in_use
        self._known: dict[int, int] = {}
        self._room = 2 * _STARTS_KEPT

    def translate(self, far: int) -> int:
        if far not in self._known:
            if len(self._known) >= self._room:
                kept = {*list(self._known)[-_STARTS_KEPT:], *self._in_use()}
                self._known = {start: near for start, near in self._known.items() if start in kept}
                self._room = len(self._known) + _STARTS_KEPT
            self._known[far] = self._clock.nearest(far)
        return self._known[far]
