"""The time, as a DEVIL and its classes read it."""

from typing import Protocol


class Clock(Protocol):
    """The type of an element's `self.clock`.

    In a plant it is the `time` module. On a test bench it is a clock that the test moves.
    """

    def monotonic(self) -> float:
        """The seconds on a clock that never goes back. Use it for durations and deadlines."""

    def monotonic_ns(self) -> int:
        """The same clock in nanoseconds."""

    def time(self) -> float:
        """The seconds since 1970."""

    def sleep(self, seconds: float, /) -> None:
        """Wait.

        Args:
            seconds: How long to wait.
        """
