"""Copies CARON's part of the centre's map to the other hosts: the term, the CPUs' statuses, grants, and the hosts."""

from collections.abc import Mapping
from typing import Any

from dante.mailbox.central import Central, CpuState
from dante.mailbox.grants import Grant
from dante.mailbox.layouts import CARON, CONSOLES, DEVILS, LOGGER

ALL_CPUS = (*CONSOLES, CARON, LOGGER, *DEVILS)
HOST_KEY_PREFIX = "host "
_STATUS_WORDS = ("incarnation", "faults", "pending", "pid", "starts")


class StatusTable:
    """The centre's statuses as a table that travels as JSON. The centre reads it from its map; others write it in.

    Attributes:
        known: The table. Its keys are "term", "run", "counter", "has_users", each CPU's number as text, and each
            host's name after HOST_KEY_PREFIX.
    """

    def __init__(self, central: Central) -> None:
        self._central = central
        self._slots = {cpu: central.slot(cpu) for cpu in CONSOLES}
        self._last_entries: dict[int, object] = {}
        self._last_snapshot: object = None
        self.known: dict[str, Any] = {}

    def read_changes(self, is_due: bool) -> dict[str, Any]:
        """At the centre: return what is new since the last call. Counters and grants are checked only when due."""
        central = self._central
        term = central.term.load() if central.caron_is_running() else 0
        snapshot, self._last_snapshot = self._last_snapshot, (term, central.status_arrays())
        if snapshot == self._last_snapshot and not is_due:
            return {}
        found: dict[str, Any] = {"term": term, "run": central.run.load(), "counter": central.counter.load()}
        found["has_users"] = central.has_users.load()
        for cpu in ALL_CPUS:
            entry, grant_version = self._read_entry(cpu), central.grants.version(cpu) if cpu in CONSOLES else 0
            if (entry, grant_version) != self._last_entries.get(cpu):
                self._last_entries[cpu], found[str(cpu)] = (entry, grant_version), dict(entry)
                if cpu in CONSOLES:
                    holder = central.grants.holder(cpu)
                    found[str(cpu)]["grant"] = [holder, *central.grants.read(cpu, holder)]
        return self.update(found)

    def _read_entry(self, cpu: int) -> dict[str, Any]:
        status = self._central.status(cpu)
        entry = {"state": status.state} | {name: getattr(status, name).load() for name in _STATUS_WORDS}
        if slot := self._slots.get(cpu):
            entry |= {"pid": slot.pid.load(), "counter": slot.counter.load()}
        return entry

    def update(self, found: Mapping[str, Any]) -> dict[str, Any]:
        """Put entries into the table, and return those that differ from what it had."""
        changed = {key: value for key, value in found.items() if self.known.get(key) != value}
        self.known |= changed
        return changed

    def write_entry(self, cpu: int, is_local: bool) -> None:
        """On a remote host: write a CPU's entry into this map. Of a local CPU, only what the centre decides."""
        entry, status = self.known[str(cpu)], self._central.status(cpu)
        if cpu in CONSOLES:
            holder, *grant = entry["grant"]
            self._central.grants.write(cpu, holder, Grant(*grant))
        if cpu in CONSOLES or not is_local:
            status.state = CpuState(entry["state"])
        if is_local:
            return
        for name in _STATUS_WORDS:
            getattr(status, name).store(entry[name])
        if slot := self._slots.get(cpu):
            slot.pid.store(entry["pid"])
            slot.counter.store(entry["counter"])

    def mark_link_down(self, local_cpus: set[int]) -> None:
        """On a remote host: show that nothing is known to run elsewhere, and empty the table."""
        for cpu in ALL_CPUS:
            status = self._central.status(cpu)
            if cpu not in local_cpus:
                status.pid.store(0)
                if cpu in CONSOLES:
                    status.incarnation.store(0)
            if status.state is CpuState.ALIVE and (cpu not in local_cpus or cpu in CONSOLES):
                status.state = CpuState.DEAD
        self.known = {}
