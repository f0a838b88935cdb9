"""The promises, held against what the devices did, what the consoles were told, and the stored log."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from chaos.evidence import (
    WRITING_SERVICES,
    DeviceEvent,
    Evidence,
    Finding,
    IocWrite,
    LoggedCommand,
    OldValue,
    SentCommand,
)
from chaos.hardware import ECHOES, PERIOD, time_in
from chaos.topology import ALIVE_TIMEOUT, BOUND_ELEMENTS
from dante.errors import Code, Location

TWICE = "run twice"
LATE = "late"
UNENDED = "not ended exactly once"
UNSENT = "write that nobody sent"
UNTRUE = "untrue outcome"
DISORDER = "out of turn"
TORN = "torn record"
STALE = "stale value shown as good"
RESERVED = "reservation left by the dead"
UNLOGGED = "log disagrees"
UNRECOVERED = "no recovery"
CRASH = "crash"
HALTED = "control stopped by a disk or a clock"
DELETED = "stored data deleted"
RULES = (
    *(TWICE, LATE, UNENDED, UNSENT, UNTRUE, DISORDER, TORN, STALE, RESERVED),
    *(UNLOGGED, DELETED, HALTED, UNRECOVERED, CRASH),
)
# A command that was sent this many seconds before a storm may still be on its way to the store.
_STORED_WITHIN = 5.0
# One lifetime for the DEVIL to notice that the IOC is silent, and one for its record to last.
IOC_VALUE_LIFETIME = 2 * (2 * PERIOD + ALIVE_TIMEOUT)
# The seconds that a read, or the stopping of a process, may take.
_MOMENT = 0.05
_ABOUT_COMMANDS = re.compile("command|end of the log|entries of its log")

# After these a command may have reached its device. Every other error says that it did not.
_MAY_HAVE_RUN = {
    *("done", Code.OUTCOME_UNKNOWN, Code.STOPPED, Code.SUPERSEDED),
    *(Code.COMMAND_STALLED, Code.DEVICE_ERROR, Code.COMMAND_REFUSED, Code.CONNECTION_LOST),
}


def check(evidence: Evidence) -> list[Finding]:
    acts, rows = _by_value(evidence.device_events), _by_value(evidence.logged)
    findings = [*evidence.findings, *_order_findings(evidence), *_needless_gaps(evidence), *_old_values(evidence)]
    arrivals = _by_value(evidence.ioc_writes)
    findings += [Finding(UNSENT, str(write)) for write in evidence.ioc_writes if not _was_handed_over(write, acts)]
    for value, (first, *_) in acts.items():
        if value not in evidence.sent or evidence.sent[value].element != first.element:
            findings.append(Finding(UNSENT, str(first)))
    findings += [Finding(UNLOGGED, f"nobody sent {row}") for row in evidence.logged if row.value not in evidence.sent]
    for value, sent in evidence.sent.items():
        broken = [UNENDED] if len(sent.ends) > 1 else []
        if sent.service in WRITING_SERVICES:
            broken += _against_device(sent, acts[value])
            if sent.element in BOUND_ELEMENTS:
                broken += _against_ioc(sent, acts[value], arrivals[value], evidence.ioc_freezes)
            if not _is_covered_by_gap(sent, rows[value], evidence):
                broken += _against_log(sent, acts[value], rows[value])
        findings += [
            Finding(rule, f"{value!r}: {sent}, {acts[value] + arrivals[value]}, {rows[value]}") for rule in broken
        ]
    return findings


def first_written_after_outcome_unknown(evidence: Evidence) -> list[float]:
    """Commands whose class's code had been entered, and had not yet written, when the sender heard outcomeUnknown."""
    caught = []
    for value, acts in _by_value(evidence.device_events).items():
        ends = evidence.sent[value].ends if value in evidence.sent else []
        first_write = next((act.time for act in acts if act.event == "write"), -math.inf)
        if ends and ends[0].code == Code.OUTCOME_UNKNOWN and acts[0].time < ends[0].time < first_write:
            caught.append(value)
    return caught


def arrived_after_their_end(evidence: Evidence) -> list[float]:
    """Writes that were on their way to the IOC, as in a frozen one's socket, when the sender heard of a failure."""
    ends = {value: sent.ends[0].time for value, sent in evidence.sent.items() if sent.ends}
    return [write.value for write in evidence.ioc_writes if write.time > ends.get(write.value, math.inf)]


def _by_value(items: Sequence[Any]) -> defaultdict[float, list[Any]]:
    found = defaultdict(list)
    for item in items:
        found[item.value].append(item)
    return found


def _is_true(code: str, acts: list[DeviceEvent]) -> bool:
    if code == "done":
        return any(act.event == "finish" for act in acts)
    return code in _MAY_HAVE_RUN or not acts


def _against_device(sent: SentCommand, acts: list[DeviceEvent]) -> Iterator[str]:
    entries = [act for act in acts if act.event == "enter"]
    if len(entries) > 1:
        yield TWICE
    for end in sent.ends[:1]:
        # What had begun may go on after outcomeUnknown. After any other end, all is over.
        if any(act.time > end.time for act in (entries if end.code == Code.OUTCOME_UNKNOWN else acts)):
            yield LATE
        if not _is_true(end.code, acts):
            yield UNTRUE


def _was_handed_over(write: IocWrite, acts: Mapping[float, list[DeviceEvent]]) -> bool:
    return any(act.element == write.element for act in acts.get(write.value, ()))


def _against_ioc(
    sent: SentCommand, acts: list[DeviceEvent], arrivals: list[IocWrite], freezes: Sequence[tuple[float, float]]
) -> Iterator[str]:
    """Judge what reached the IOC. `acts` say when the DEVIL handed the write to its client, and how that ended."""
    if len(arrivals) > 1:
        yield TWICE
    if acts and arrivals:
        first, last = acts[0], acts[-1]
        is_after_restart = arrivals[0].ioc_started > first.time
        own_freezes = (freeze for freeze in freezes if freeze[0] > arrivals[0].ioc_started)
        is_within_freeze = any(began + _MOMENT < first.time and last.time < ended for began, ended in own_freezes)
        if is_after_restart or (is_within_freeze and last.event == "halt"):
            yield LATE
    if arrivals and any(act.event == "refuse" for act in acts):
        yield UNTRUE
    if any(end.code == "done" and not (arrivals and arrivals[0].time < end.time) for end in sent.ends):
        yield UNTRUE


def _old_values(evidence: Evidence) -> Iterator[Finding]:
    """An IOC that has just been let go still has the values from before its freeze. Those are its true values."""
    for old in evidence.old_values:
        if not any(-_MOMENT < old.time - ended < IOC_VALUE_LIFETIME for _, ended in evidence.ioc_freezes):
            yield Finding(STALE, f"{old.element} was good at {old.time:.3f}, {old.age:.3f} s after the IOC set it")


def _needless_gaps(evidence: Evidence) -> Iterator[Finding]:
    """Something may be lost only when the store has failed, or with the memory of a Logger that was killed."""
    for period in evidence.periods:
        for gap in period.gaps:
            if not (period.store_failed or (period.logger_killed and "was killed while it held" in gap)):
                yield Finding(UNLOGGED, gap)


def _is_covered_by_gap(sent: SentCommand, rows: list[LoggedCommand], evidence: Evidence) -> bool:
    """Is the command or its end missing, from a time when the store failed and the log says that commands were lost?"""
    if len(rows) > 1 or (rows and rows[0].code != Code.OUTCOME_UNKNOWN):
        return False
    return any(
        period.store_failed
        and period.began - _STORED_WITHIN <= sent.time <= period.ended
        and any(map(_ABOUT_COMMANDS.search, period.gaps))
        for period in evidence.periods
    )


def _against_log(sent: SentCommand, acts: list[DeviceEvent], rows: list[LoggedCommand]) -> Iterator[str]:
    end = next((end for end in sent.ends if end.code != Code.OUTCOME_UNKNOWN), None)
    if not rows:
        # A ramp's supplies also end with the errors of reserving them, when the ramp itself has not been sent.
        agrees = not acts and (end is None or end.location == Location.CONSOLE_SEND or sent.service == "SRMP")
    else:
        code = rows[0].code
        agrees = len(rows) == 1 and rows[0].element == sent.element and code is not None and _is_true(code, acts)
        agrees = agrees and (end is None or end.code == code)
    if not agrees:
        yield UNLOGGED


def _order_findings(evidence: Evidence) -> Iterator[Finding]:
    """An element runs one command at a time, and a console's in the order in which they were sent."""
    running: dict[tuple[str, int], float] = {}
    newest: dict[tuple[str, str], float] = {}
    for act in evidence.device_events:
        if act.event in ("finish", "halt"):
            running.pop((act.element, act.pid), None)
        elif act.event == "enter":
            if (act.element, act.pid) in running:
                yield Finding(DISORDER, f"{act} came during {running[act.element, act.pid]!r}")
            running[act.element, act.pid] = act.value
            if sent := evidence.sent.get(act.value):
                if sent.time < newest.get((sent.console, act.element), 0):
                    yield Finding(DISORDER, f"{act} was overtaken")
                newest[sent.console, act.element] = sent.time


class ReadChecker:
    """Judges the values that one console is shown as good. `began` is the time just before the read."""

    def __init__(self, timeout: float) -> None:
        self._lifetime = 2 * PERIOD + timeout
        self._seen: dict[str, float] = {}
        self._done: dict[str, tuple[float, float]] = {}

    def done(self, name: str, sent: float, told: float) -> None:
        self._done[name] = (sent, told)

    def value(self, name: str, value: float, began: float) -> Finding | None:
        taken = time_in(name, value)
        if taken is None:
            return Finding(TORN, f"{name} never gave {value}")
        before, self._seen[name] = self._seen.get(name, 0), taken
        sent, told = self._done.get(name, (0, 0))
        # One lifetime for the control routine to end in, and one for its record to last.
        if began - taken > 2 * self._lifetime + 0.001:
            return Finding(STALE, f"{name} was read from its device {began - taken:.3f} s ago")
        if taken < before:
            return Finding(STALE, f"{name} went back from {before} to {taken}")
        if told < began and taken < sent - 0.001:
            return Finding(STALE, f"{name} is from {taken}, before a command that was sent at {sent} and is done")
        return None

    def ioc_value(self, name: str, value: float, began: float) -> Finding | OldValue | None:
        """Judge the clock of an element that is bound to the IOC. Only `check` can tell whether an old one is wrong."""
        taken = time_in(name, value)
        if taken is None:
            return Finding(TORN, f"{name} never gave {value}")
        before, self._seen[name] = self._seen.get(name, 0), taken
        if taken < before:
            return Finding(STALE, f"{name} went back from {before} to {taken}")
        return OldValue(began, name, began - taken) if began - taken > IOC_VALUE_LIFETIME else None

    def record(self, record: Any, began: float, began_wall: float) -> Finding | None:
        if [record.last, record.spelled, *record.echoes] != [record.first, str(record.first), *[record.first] * ECHOES]:
            return Finding(TORN, repr(record))
        if began_wall - record.time > self._lifetime + 0.05:
            return Finding(STALE, f"{record.name} has a record that is {began_wall - record.time:.3f} s old")
        return self.value(record.name, record.first, began)
