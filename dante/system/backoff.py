"""Exponential back-off: a delay between retries that doubles after each failure."""


class Backoff:
    """Counts the failures in a row, and computes how long to wait before the next try.

    The delay is `first` seconds after one failure, and doubles up to `longest`.

    Attributes:
        failures: The number of failures since the last `reset`.
        delay: The delay after the last failure, in seconds. It is 0 while there has been none.
        retry_at: The time at which that delay ends, on the clock that the caller gave to `fail`.
    """

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest = first, longest
        self.reset()

    def reset(self) -> None:
        """Start again from the first delay, after a success."""
        self.failures, self.delay, self.retry_at = 0, 0.0, 0.0

    def fail(self, now: float = 0.0) -> float:
        """Count a failure, and return the delay before the next try. `now` is needed only for `retry_at`."""
        self.failures += 1
        self.delay = min(2 * self.delay or self._first, self._longest)
        self.retry_at = now + self.delay
        return self.delay
