"""CARON's part of the centre's map, as other hosts get it: the term, each CPU's status, grants, and the hosts."""

from collections.abc import Mapping
from typing import Any

from dante.mailbox.central import Central, State
from dante.mailbox.grants import Grant
from dante.mailbox.layouts import CARON, CONSOLES, DEVILS, LOGGER

CPUS = (*CONSOLES, CARON, LOGGER, *DEVILS)
_WORDS = ("incarnation", "faults", "pending", "pid", "starts")


class Statuses:
    def __init__(self, central: Central) -> None:
        self._central = central
        self._statuses = {cpu: central.status(cpu) for cpu in CPUS}
        self._slots = {cpu: central.slot(cpu) for cpu in CONSOLES}
        self._glance: object = None
        self.known: dict[str, Any] = {}

    def changes(self, is_due: bool) -> dict[str, Any]:
        """At the centre: what is new since the last call. Counters and grants are looked at only when due."""
        central = self._central
        term = central.term.load() if central.caron_is_running() else 0
        glance, self._glance = self._glance, (term, central.status_arrays())
        if glance == self._glance and not is_due:
            return {}
        found: dict[str, Any] = {"term": term, "run": central.run.load(), "counter": central.counter.load()}
        found["has_users"] = central.has_users.load()
        for cpu, status in self._statuses.items():
            entry = found[str(cpu)] = {"state": status.state, **{name: getattr(status, name).load() for name in _WORDS}}
            if slot := self._slots.get(cpu):
                holder = central.grants.holder(cpu)
                grant = [holder, *central.grants.read(cpu, holder)]
                entry |= {"pid": slot.pid.load(), "counter": slot.counter.load(), "grant": grant}
        return self.note(found)

    def note(self, found: Mapping[str, Any]) -> dict[str, Any]:
        changed = {key: value for key, value in found.items() if self.known.get(key) != value}
        self.known |= changed
        return changed

    def show(self, cpu: int, is_own: bool) -> None:
        """On another host: write what is known of a CPU into this map. Of its own CPUs the host knows more itself."""
        entry, status = self.known[str(cpu)], self._statuses[cpu]
        if cpu in CONSOLES:
            holder, *grant = entry["grant"]
            self._central.grants.write(cpu, holder, Grant(*grant))
            status.state = State(entry["state"])
        if is_own:
            return
        status.state = State(entry["state"])
        for name in _WORDS:
            getattr(status, name).store(entry[name])
        if slot := self._slots.get(cpu):
            slot.pid.store(entry["pid"])
            slot.counter.store(entry["counter"])

    def lose_sight(self, own: set[int]) -> None:
        """The link is down: nothing is known to run elsewhere."""
        for cpu, status in self._statuses.items():
            if cpu not in own:
                status.pid.store(0)
                if cpu in CONSOLES:
                    status.incarnation.store(0)
            if status.state is State.ALIVE and (cpu not in own or cpu in CONSOLES):
                status.state = State.DEAD
        self.known = {}
