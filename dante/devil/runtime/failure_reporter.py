"""Telling the consoles when a control routine starts to fail and when it works again: once, and not every period."""

from collections import defaultdict, deque

from dante.devil.outbox import Outbox
from dante.devil.runtime.served_element import ServedElement
from dante.errors import Code, CommandError, Location
from dante.mailbox.messages import ERRO, WARN

# An element is flapping if its state changes this many times within this many seconds.
_FLAPPING_CHANGES, _FLAPPING_SECONDS = 12, 60.0
# The change of a flapping element is reported only when it has lasted for this many seconds.
_STABLE_SECONDS = 5.0


class _FailureHistory:
    """An element's last state, and the times of its last changes. A state is an outage, an error's code, or ""."""

    def __init__(self) -> None:
        self._state = ""
        self._changes: deque[float] = deque(maxlen=_FLAPPING_CHANGES)

    def is_flapping(self, state: str, now: float) -> bool:
        """Record the present state, and return whether the element is flapping."""
        if state != self._state:
            self._state = state
            self._changes.append(now)
        is_frequent = len(self._changes) == _FLAPPING_CHANGES and now - self._changes[0] < _FLAPPING_SECONDS
        return is_frequent and now - self._changes[-1] < _STABLE_SECONDS


class FailureReporter:
    """Reports the failures and recoveries of control routines. All the elements of one outage share one report.

    That report's element is the one whose control routine found the change.

    A flapping element stays reported as failing, although its record shows every change.
    """

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._outages: dict[str, set[str]] = {}  # the names of the affected elements, by connection or device
        self._histories: defaultdict[str, _FailureHistory] = defaultdict(_FailureHistory)
        self._reported_flapping: set[str] = set()  # elements and connections

    def update(self, element: ServedElement, failure: CommandError | None, outage: str) -> None:
        """Take the result of an element's control routine, and report it if it differs from the last report."""
        before, state = element.reported_failure, outage or (failure.code if failure else "")
        is_flapping = self._histories[element.name].is_flapping(state, element.sample.monotonic)
        if state == before:
            return
        subject = before if before in self._outages else element.name
        if before and is_flapping:
            self._report_flapping(subject, element.name)
            return
        self._reported_flapping.discard(subject)
        element.reported_failure = state
        if before in self._outages:
            self._outages[before].remove(element.name)
            if not self._outages[before]:
                del self._outages[before]
                self._warn(Code.CONTROL_RESUMED, f"{before} answers again.", element.name)
        elif failure is None:
            self._warn(Code.CONTROL_RESUMED, f"{element.name} can be read again.", element.name)
        if failure is not None:
            if outage not in self._outages:
                self._outbox.notify(ERRO, failure.code, failure.location, failure.detail, element.name)
            if outage:
                self._outages.setdefault(outage, set()).add(element.name)

    def _report_flapping(self, subject: str, element: str) -> None:
        if subject not in self._reported_flapping:
            self._reported_flapping.add(subject)
            consequence = f"Only changes that last for {_STABLE_SECONDS:.0f} s are told from here on."
            self._warn(Code.MESSAGES_LOST, f"{subject} fails on and off. {consequence}", element)

    def _warn(self, code: Code, detail: str, element: str) -> None:
        self._outbox.notify(WARN, code, Location.DEVIL_CONTROL, detail, element)
