"""The ALIVE rules: what CARON can observe about a CPU, and how each observation changes the CPU's state."""

from enum import Enum, auto

from dante.mailbox.central import CpuState


class Seen(Enum):
    """An observation about a CPU."""

    READABLE = auto()  # its counter was read for the first time
    MOVED = auto()  # its counter has changed, or a console has sent a message
    STALLED = auto()  # its counter has stood still for the time-out
    GONE = auto()  # its process is known to have ended, so there is no need to wait for the time-out
    UNUSABLE = auto()  # its memory is unusable, on a first and a second try
    RESET = auto()  # a person has reset it


# What is not listed changes nothing.
TRANSITIONS = {
    (CpuState.NOT_INIT, Seen.READABLE): CpuState.DEAD,
    (CpuState.DEAD, Seen.MOVED): CpuState.ALIVE,
    (CpuState.ALIVE, Seen.STALLED): CpuState.DEAD,
    (CpuState.ALIVE, Seen.GONE): CpuState.DEAD,
    (CpuState.DEAD, Seen.UNUSABLE): CpuState.BUS_ERROR,
    (CpuState.ALIVE, Seen.UNUSABLE): CpuState.BUS_ERROR,
    (CpuState.BUS_ERROR, Seen.RESET): CpuState.NOT_INIT,
}
CONSOLE_TRANSITIONS = TRANSITIONS | {(CpuState.BUS_ERROR, Seen.RESET): CpuState.DEAD}


class CounterWatch:
    """Follows one CPU's ALIVE counter over time."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._counter: int | None = None
        self._moved_at = 0.0

    def observe(self, counter: int, now: float) -> Seen | None:
        """Say what a new reading of the counter shows. None: it stands still, but not yet for the time-out."""
        previous, self._counter = self._counter, counter
        if counter == previous:
            return Seen.STALLED if now - self._moved_at >= self._timeout else None
        self._moved_at = now
        return Seen.READABLE if previous is None else Seen.MOVED

    def restart_timeout(self, now: float) -> None:
        """Start the time-out again: the CPU has shown life in another way, or CARON itself was not looking."""
        self._moved_at = now
