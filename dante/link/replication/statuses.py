"""CARON's part of the centre's map, as other hosts get it: the term, each CPU's status, grants, and the hosts."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from dante.mailbox.central import Central, CpuState
from dante.mailbox.grants import Grant
from dante.mailbox.layouts import CARON, CONSOLES, DEVILS, LOGGER

CPUS = (*CONSOLES, CARON, LOGGER, *DEVILS)
_WORDS = ("incarnation", "faults", "pending", "pid", "starts")


class StatusTable:
    def __init__(self, central: Central) -> None:
        self._central = central
        self._statuses = {cpu: central.status(cpu) for cpu in CPUS}
        self._slots = {cpu: central.slot(cpu) for cpu in CONSOLES}
        self._loads = {cpu: self._loads_of(cpu) for cpu in CPUS}
        self._words: dict[int, list[Any]] = {}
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
        for cpu, loads in self._loads.items():
            if (words := [load() for load in loads]) != self._words.get(cpu):
                self._words[cpu], found[str(cpu)] = words, self._entry(cpu, words)
        return self.note(found)

    def _loads_of(self, cpu: int) -> list[Callable[[], Any]]:
        """What changes whenever a CPU's entry does. Most CPUs are not in use, and this is all that they cost."""
        status, slot = self._statuses[cpu], self._slots.get(cpu)
        loads = [partial(getattr, status, "state"), *(getattr(status, name).load for name in _WORDS)]
        return [*loads, slot.pid.load, slot.counter.load, partial(self._central.grants.version, cpu)] if slot else loads

    def _entry(self, cpu: int, words: list[Any]) -> dict[str, Any]:
        entry = dict(zip(("state", *_WORDS, "pid", "counter"), words, strict=False))  # a console's pid is its slot's
        if cpu in CONSOLES:
            holder = self._central.grants.holder(cpu)
            entry["grant"] = [holder, *self._central.grants.read(cpu, holder)]
        return entry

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
            status.state = CpuState(entry["state"])
        if is_own:
            return
        status.state = CpuState(entry["state"])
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
            if status.state is CpuState.ALIVE and (cpu not in own or cpu in CONSOLES):
                status.state = CpuState.DEAD
        self.known = {}
