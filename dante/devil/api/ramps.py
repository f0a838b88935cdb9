"""The steps of a ramp that DANTE makes itself, for a supply with a driver and for one that is bound to channels."""

import math
from collections.abc import Iterator

from dante.devil.clock import Clock
from dante.devil.commands.queues import Command
from dante.errors import DeviceError, RefusedError

# A step of a ramp covers at most this many seconds, so that the ramp does not jump after a delay.
_MAX_STEP_SECONDS = 0.25
# A synchronous ramp has about this many steps.
_SYNCHRONOUS_STEPS = 400


def _step_toward(current: float, target: float, max_change: float) -> float:
    """The current after one step toward the target, which changes it by at most `max_change`."""
    return target if max_change >= abs(target - current) else current + math.copysign(max_change, target - current)


def step_currents(clock: Clock, current: float, target: float, rate: float) -> Iterator[float]:
    """Yield the currents of a ramp in steps, each for the time at which it is taken. The last is `target`."""
    last_step = clock.monotonic()
    while True:
        now = clock.monotonic()
        max_change, last_step = rate * min(now - last_step, _MAX_STEP_SECONDS), now
        yield (current := _step_toward(current, target, max_change))
        if current == target:
            return


class SynchronousRamp:
    """One supply's part of a synchronous ramp. Making it raises RefusedError if the ramp is faster than `slew`.

    The ramp is made in steps, so that the supply stays where it is if its DEVIL dies. All the DEVILs step at the same
    times: whole intervals after the start that they share.
    """

    def __init__(
        self, command: Command, clock: Clock, origin: float, target: float, seconds: float, slew: float
    ) -> None:
        self._command, self._clock = command, clock
        self._origin, self._target, self._seconds = origin, target, seconds
        self._rate = abs(target - origin) / seconds
        if self._rate > slew * (1 + 1e-6):
            raise RefusedError(f"that takes {self._rate:g} A/s, and the slew rate is {slew:g} A/s")
        self._start = self._now = self._last_step = command.start / 1e9 or clock.monotonic()
        self._wanted = self._sent = origin
        self._fraction = 0.0

    def waits(self) -> Iterator[float]:
        """Before each step, tell the DEVIL when it is due, and yield the fraction done."""
        interval = min(max(self._seconds / _SYNCHRONOUS_STEPS, 0.005), 0.05)
        while self._fraction < 1 or self._sent != self._target:
            intervals = max(self._now - self._start, 0) // interval + 1.001  # a little late, so rounding repeats none
            latest = self._clock.monotonic() + _MAX_STEP_SECONDS
            self._command.next_step = min(self._start + intervals * interval, latest)
            yield self._fraction
        self._command.next_step = 0.0

    def follow(self, measured: float, tolerance: float, max_lag: float) -> None:
        """Go on to the present time. Raises DeviceError if the supply is more than `max_lag` seconds behind."""
        self._now = max(self._clock.monotonic(), self._start)
        self._fraction = fraction = min((self._now - self._start) / self._seconds, 1.0)
        self._wanted = self._target if fraction == 1 else self._origin + fraction * (self._target - self._origin)
        if abs(measured - self._wanted) > tolerance + self._rate * max_lag:
            raise DeviceError(f"it fell behind the ramp: {measured:g} A flow instead of {self._wanted:g} A")

    def step(self, slew: float) -> float | None:
        """Return the current to send now, or None if the supply has it already."""
        max_change, self._last_step = slew * min(self._now - self._last_step, _MAX_STEP_SECONDS), self._now
        if self._wanted == self._sent:
            return None
        self._sent = _step_toward(self._sent, self._wanted, max_change)
        return self._sent
