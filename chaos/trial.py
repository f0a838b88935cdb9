"""A plant with consoles at work on it, and the evidence that they leave."""

import contextlib
import itertools
import re
import signal
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from chaos import checker
from chaos.clocks import true_time
from chaos.evidence import (
    WRITING_SERVICES,
    DeviceEvent,
    EventLogReader,
    Evidence,
    Finding,
    IocWrite,
    LoggedCommand,
    Period,
)
from chaos.processes import RestartedProcess, python
from chaos.store_checker import StoreChecker
from chaos.topology import ALIVE_TIMEOUT, DEVILS, ELEMENTS, OneHost, Target
from dante.client.reading.plant_status import cpu_statuses
from dante.client.reading.reader import Reader
from dante.errors import Code, PlantError
from dante.mailbox.central import CpuState
from dante.mailbox.layouts import CONSOLES
from dante.mailbox.messages import service_of
from dante.plant.running import ask_supervisor
from dante.plant.supervisor_requests import ResetRequest
from dante.store.log import LogRow
from dante.store.queries import query_store
from dante.supervisor.crash_recovery import close_store

_CONSOLES = 4
_CRASH = re.compile(r"^Traceback .*?^\S[^\n]*|[^\n]* was killed by signal (?!9\.)\d+", re.MULTILINE | re.DOTALL)


class Trial:
    """A running plant with its consoles. Leaving it as a context ends every process."""

    def __init__(self, folder: Path, topology: OneHost, seed: int) -> None:
        self.topology = topology
        self.evidence = Evidence()
        self.consoles: dict[str, tuple[RestartedProcess, Path]] = {}
        self.resets: Counter[str] = Counter()
        self.store = StoreChecker(topology.centre)
        self._seed = seed
        self._notes = folder / "consoles.jsonl"
        self._event_reader = EventLogReader(self._notes)
        self._names = (f"console-{number}" for number in itertools.count(1))

    def __enter__(self) -> Self:
        self.topology.start()
        for desk in itertools.islice(itertools.cycle(self.topology.desks), _CONSOLES):
            self._add_console(desk)
        return self

    def __exit__(self, *_: object) -> None:
        for service, _desk in self.consoles.values():
            service.stop()
        self.topology.stop()

    def _add_console(self, desk: Path) -> None:
        name = next(self._names)
        command = python("chaos.console", desk, self._notes, name, self._seed, ALIVE_TIMEOUT)
        self.consoles[name] = (self.topology.run_on(desk, command), desk)

    def targets(self) -> list[Target]:
        consoles = [Target("console", name, service.pid) for name, (service, _) in self.consoles.items()]
        return self.topology.targets() + consoles

    def poll(self) -> None:
        """Start what has died, and read what the consoles have written."""
        self.topology.restart_ended()
        for name, (service, desk) in list(self.consoles.items()):
            if service.status is not None:
                if service.status != -signal.SIGKILL:
                    self.evidence.findings.append(Finding(checker.CRASH, f"{name} ended with status {service.status}"))
                del self.consoles[name]
                self._add_console(desk)
        for line in self._event_reader.new_lines():
            self.evidence.add_console_event(*line)

    def recover(self, recovery_timeout: float, rule: str | None = None) -> bool:
        """Wait until all is well. The only help that the plant gets is a reset of what is in BusError.

        What stays wrong is a finding, under `rule` if that is given.
        """
        began = time.monotonic()
        while True:
            self.poll()
            try:
                findings = (
                    list(self._cpu_findings()) or list(self._traffic_findings(began)) or list(self._record_findings())
                )
            except PlantError as error:
                findings = [Finding(checker.UNRECOVERED, str(error))]
            if not findings:
                return True
            if time.monotonic() > began + recovery_timeout:
                with contextlib.suppress(PlantError):
                    findings += [finding for finding in self._record_findings() if finding not in findings]
                self.evidence.findings += [finding._replace(rule=rule or finding.rule) for finding in findings]
                return False
            time.sleep(0.1)

    def wait_for_store(self, since: float, recovery_timeout: float) -> bool:
        """Wait until the store has a command that was sent after a time, and so all that the Logger held before."""
        deadline, sent = time.monotonic() + recovery_timeout, self.evidence.sent
        while True:
            values = self.store.newest_values()
            self.poll()
            if any(value in sent and sent[value].time > since for value in values):
                return True
            if time.monotonic() > deadline:
                self.evidence.findings.append(Finding(checker.UNRECOVERED, "the store takes no new commands"))
                return False
            time.sleep(0.1)

    def close_period(self, store_failed: bool = False, logger_killed: bool = False) -> None:
        """Note what has gone from the store since the last call, and what it says was lost."""
        evidence = self.evidence
        began = evidence.periods[-1].ended if evidence.periods else 0.0
        evidence.periods.append(Period(began, time.monotonic(), store_failed, logger_killed, self.store.new_gaps()))
        evidence.findings += self.store.deletions()

    def _cpu_findings(self) -> Iterator[Finding]:
        for host in self.topology.hosts:
            for status in cpu_statuses(Reader(host)):
                if status.state is CpuState.BUS_ERROR and host == self.topology.centre:
                    was_reset = ask_supervisor(host, ResetRequest(status.cpu, "", ""))
                    self.resets[status.role] += bool(was_reset)
                if status.state is CpuState.BUS_ERROR or (
                    status.state is not CpuState.ALIVE and status.cpu not in CONSOLES
                ):
                    yield Finding(checker.UNRECOVERED, f"{status} in {host.name}")

    def _traffic_findings(self, since: float) -> Iterator[Finding]:
        evidence = self.evidence
        for console in self.consoles:
            for value, sent in evidence.open[console].items():
                if sent.time < since:
                    yield Finding(checker.UNENDED, f"{value!r}: {sent}")
            reached = {cpu for name, cpu in ELEMENTS.items() if evidence.served.get((console, name), 0) > since}
            for cpu in set(DEVILS) - reached:
                yield Finding(checker.UNRECOVERED, f"no command of {console} is done by DEVIL {cpu}")
        for name in self.topology.bound_elements:
            if not any(evidence.served.get((console, name), 0) > since for console in self.consoles):
                yield Finding(checker.UNRECOVERED, f"no write reaches the IOC through {name}")

    def _record_findings(self) -> Iterator[Finding]:
        """What is wrong with the records, as a new reader of the map sees them."""
        living = dict(self.evidence.numbers[name] for name in self.consoles if name in self.evidence.numbers)
        for desk in self.topology.desks:
            for record in map(Reader(desk).read, [*ELEMENTS, *self.topology.bound_elements]):
                if record.quality != "good":
                    yield Finding(checker.UNRECOVERED, f"{record.name} in {desk.name}: {record.quality_reason}")
                elif record.owner and (
                    record.owner not in living or self._is_before(record.reserved_at or 0, living[record.owner])
                ):
                    yield Finding(checker.RESERVED, f"{record.name} is held by console {record.owner}")

    def _is_before(self, time_of_day: float, true_moment: float) -> bool:
        """Whether a time of day is before a true moment, whichever host's stepped clock it was taken from.

        The link adds one host's offset and subtracts another's.
        """
        offsets, now = self.topology.clocks.offsets_since(true_moment), true_time()
        return time_of_day < true_moment and not any(
            true_moment - 1 <= time_of_day - plus + minus <= now + 1
            for plus, minus in itertools.product(offsets, offsets)
            if plus != minus
        )

    def gather(self, store_failed: bool = False, logger_killed: bool = False) -> Evidence:
        """Collects all evidence. Call it when the plant is down. The arguments describe the last period."""
        close_store(self.topology.centre)
        self.close_period(store_failed, logger_killed)
        evidence = self.evidence
        for line in self._event_reader.new_lines():
            evidence.add_console_event(*line)
        for host in self.topology.hosts:
            evidence.device_events += map(DeviceEvent._make, EventLogReader(host / "device.jsonl").new_lines())
        ioc_lines = EventLogReader(self.topology.ioc_notes).new_lines()
        evidence.ioc_writes += (IocWrite(when, *facts) for _, when, _, *facts in ioc_lines)
        for row in self._stored_log():
            if row.kind == "command" and service_of(row.text) in WRITING_SERVICES:
                evidence.logged.append(LoggedCommand(float(row.text.split()[3]), row.element or "", row.code))
            elif row.code in (Code.DRIVER_EXCEPTION, Code.BAD_MESSAGE):
                evidence.findings.append(Finding(checker.CRASH, row.text))
        output = self.topology.output.read_text(errors="replace")
        evidence.findings += [Finding(checker.CRASH, found) for found in _CRASH.findall(output)]
        return evidence

    def _stored_log(self) -> Iterator[LogRow]:
        after = None
        while rows := list(map(LogRow._make, query_store(self.topology.centre, "log", after=after)["rows"])):
            yield from rows
            after = rows[-1].key
