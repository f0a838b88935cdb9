"""Telling the consoles when control routines start to fail and when they work again: once, not once a period."""

from dante.devil.outbox import Outbox
from dante.devil.unit import Unit
from dante.errors import Code, CommandError, Location
from dante.mailbox.messages import ERRO, WARN


class Failures:
    """Elements that fail because one connection or device cannot be reached are told of as one."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._outages: dict[str, set[str]] = {}

    def take(self, unit: Unit, failure: CommandError | None, outage: str) -> None:
        before, unit.failure_told = unit.failure_told, outage or (failure.code if failure else "")
        if unit.failure_told == before:
            return
        if before in self._outages:
            self._outages[before].remove(unit.name)
            if not self._outages[before]:
                del self._outages[before]
                self._resumed(f"{before} answers again.")
        elif failure is None:
            self._resumed(f"{unit.name} can be read again.")
        if failure is not None:
            if outage not in self._outages:
                self._outbox.tell(ERRO, failure.code, failure.location, failure.detail)
            if outage:
                self._outages.setdefault(outage, set()).add(unit.name)

    def _resumed(self, detail: str) -> None:
        self._outbox.tell(WARN, Code.CONTROL_RESUMED, Location.DEVIL_CONTROL, detail)
