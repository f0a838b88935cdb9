"""Converts another host's times into this host's, from stamps that have gone there and back. All are nanoseconds."""

from collections.abc import Callable, Iterable

from dante.link.transport.wire import PacketHeader

# Old bounds are widened as if the clocks drifted apart by one part in so many.
_DRIFT = 1000
# Times of day that agree this well are not corrected.
_WALL_TOLERANCE_NS = 20_000_000
_STARTS_KEPT = 1000
_LATEST_TIME = 2**63


class RemoteClock:
    """What is known about another host's clocks.

    Its monotonic clock is ahead of this host's by an offset between `_least` and `_most`. Each use of one of its times
    has its own method, which errs on the side that is safe for that use.

    Attributes:
        wall_ahead: By how much its time of day is ahead of this host's, or 0 if they agree well enough.
    """

    def __init__(self) -> None:
        self._least = self._most = self._observed_at = self._echo = self._heard = self._last_wall_sample = 0
        self.wall_ahead = 0

    @property
    def round_trip(self) -> int:
        return self._most - self._least

    def observe(self, header: PacketHeader, now: int, wall: int) -> None:
        """Narrow the bounds with a packet that has just arrived."""
        least, most = header.stamp - now, header.heard - header.echo
        is_first, drift = not self._observed_at, (now - self._observed_at) // _DRIFT
        low, high = max(least, self._least - drift), min(most, self._most + drift)
        self._least, self._most = (least, most) if is_first or low > high else (low, high)
        self._observed_at, self._echo, self._heard = now, header.echo, header.heard

        ahead = (header.wall - header.stamp) - (wall - now) + (self._least + self._most) // 2
        tolerance = _WALL_TOLERANCE_NS + self.round_trip
        # Two samples must agree: a process that was paused between reading its two clocks makes one sample wrong.
        if abs(ahead - self.wall_ahead) > tolerance and (is_first or abs(ahead - self._last_wall_sample) < tolerance):
            self.wall_ahead = ahead if abs(ahead) > tolerance else 0
        self._last_wall_sample = ahead

    def earliest(self, remote: int) -> int:
        """The earliest local time that `remote` can be: for a beat, or until when a value is good. Only 0 gives 0."""
        return min(max(remote - self._most, 1), _LATEST_TIME) if remote else 0

    def nearest(self, remote: int) -> int:
        """The most likely local time of `remote`: for the start of a ramp."""
        return min(max(remote - (self._least + self._most) // 2, 1), _LATEST_TIME)

    def deadline(self, remote: int) -> int:
        """The local end of a lease. It counts from a stamp of this host, and holds if the clocks' rates differ 10%."""
        return min(max(self._echo + (remote - self._heard) * 9 // 10, 0), _LATEST_TIME)


class RampStarts:
    """Converts the start times of synchronous ramps, and remembers the results.

    A start time also identifies its ramp, so it must give the same local time even after the clock is known better.
    The newest are remembered, and those that `in_use` returns.
    """

    def __init__(self, clock: RemoteClock, in_use: Callable[[], Iterable[int]] = tuple) -> None:
        self._clock = clock
        self._in_use = in_use
        self._known: dict[int, int] = {}
        self._capacity = 2 * _STARTS_KEPT

    def translate(self, remote: int) -> int:
        if remote not in self._known:
            if len(self._known) >= self._capacity:
                kept = {*list(self._known)[-_STARTS_KEPT:], *self._in_use()}
                self._known = {start: local for start, local in self._known.items() if start in kept}
                self._capacity = len(self._known) + _STARTS_KEPT
            self._known[remote] = self._clock.nearest(remote)
        return self._known[remote]
