"""Telling the consoles when control routines start to fail and when they work again: once, not once a period."""

from collections import defaultdict, deque
from dataclasses import dataclass, field

from dante.devil.outbox import Outbox
from dante.devil.runtime.served_element import ServedElement
from dante.errors import Code, CommandError, Location
from dante.mailbox.messages import ERRO, WARN

# So many changes within so many seconds are flapping. Then a change is told only once it has lasted.
_FLAPPING_CHANGES, _FLAPPING_SECONDS = 12, 60.0
_LASTING = 5.0


@dataclass
class _FailureHistory:
    """How an element's control routine last ended, and when that has changed."""

    state: str = ""
    changes: deque[float] = field(default_factory=lambda: deque(maxlen=_FLAPPING_CHANGES))

    def is_flapping(self, state: str, now: float) -> bool:
        if state != self.state:
            self.state = state
            self.changes.append(now)
        is_frequent = len(self.changes) == _FLAPPING_CHANGES and now - self.changes[0] < _FLAPPING_SECONDS
        return is_frequent and now - self.changes[-1] < _LASTING


class FailureReporter:
    """Tells of failures and recoveries. Elements that cannot be reached for one cause are told of as one.

    An element that flaps stays told as failing. Its record shows each change all the same.
    """

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._outages: dict[str, set[str]] = {}
        self._histories: defaultdict[str, _FailureHistory] = defaultdict(_FailureHistory)
        self._flapping: set[str] = set()  # the elements and connections of which that has been told

    def take(self, unit: ServedElement, failure: CommandError | None, outage: str) -> None:
        before, state = unit.reported_failure, outage or (failure.code if failure else "")
        is_flapping = self._histories[unit.name].is_flapping(state, unit.sample.monotonic)
        if state == before:
            return
        subject = before if before in self._outages else unit.name
        if before and is_flapping:
            self._tell_flapping(subject)
            return
        self._flapping.discard(subject)
        unit.reported_failure = state
        if before in self._outages:
            self._outages[before].remove(unit.name)
            if not self._outages[before]:
                del self._outages[before]
                self._resumed(f"{before} answers again.")
        elif failure is None:
            self._resumed(f"{unit.name} can be read again.")
        if failure is not None:
            if outage not in self._outages:
                self._outbox.notify(ERRO, failure.code, failure.location, failure.detail)
            if outage:
                self._outages.setdefault(outage, set()).add(unit.name)

    def _tell_flapping(self, subject: str) -> None:
        if subject not in self._flapping:
            self._flapping.add(subject)
            detail = f"{subject} fails on and off. Only changes that last for {_LASTING:.0f} s are told from here on."
            self._outbox.notify(WARN, Code.MESSAGES_LOST, Location.DEVIL_CONTROL, detail)

    def _resumed(self, detail: str) -> None:
        self._outbox.notify(WARN, Code.CONTROL_RESUMED, Location.DEVIL_CONTROL, detail)
