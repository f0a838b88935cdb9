"""The ALIVE rules."""

from enum import Enum, auto

from dante.mailbox.central import State


class Seen(Enum):
    READABLE = auto()  # its counter was read for the first time
    MOVED = auto()
    STALLED = auto()  # its counter has stood still for the time-out
    GONE = auto()  # its process is known to have ended, so there is no need to wait for the time-out
    UNUSABLE = auto()  # on a first and a second try
    RESET = auto()


# What is not listed changes nothing.
TRANSITIONS = {
    (State.NOT_INIT, Seen.READABLE): State.DEAD,
    (State.DEAD, Seen.MOVED): State.ALIVE,
    (State.ALIVE, Seen.STALLED): State.DEAD,
    (State.ALIVE, Seen.GONE): State.DEAD,
    (State.DEAD, Seen.UNUSABLE): State.BUS_ERROR,
    (State.ALIVE, Seen.UNUSABLE): State.BUS_ERROR,
    (State.BUS_ERROR, Seen.RESET): State.NOT_INIT,
}
CONSOLE_TRANSITIONS = TRANSITIONS | {(State.BUS_ERROR, Seen.RESET): State.DEAD}


class Watch:
    """One CPU's ALIVE counter over time."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._counter: int | None = None
        self._moved_at = 0.0

    def observe(self, counter: int, now: float) -> Seen | None:
        previous, self._counter = self._counter, counter
        if counter == previous:
            return Seen.STALLED if now - self._moved_at >= self._timeout else None
        self._moved_at = now
        return Seen.READABLE if previous is None else Seen.MOVED

    def excuse(self, now: float) -> None:
        """Start the time-out afresh: the CPU has shown life another way, or CARON itself was not looking."""
        self._moved_at = now

    def forget(self) -> None:
        self._counter = None
