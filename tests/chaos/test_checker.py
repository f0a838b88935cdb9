"""Each rule of the checker, shown to fail on evidence that breaks it."""

from types import SimpleNamespace

import pytest

from chaos import checker
from chaos.evidence import DeviceEvent, EventLog, EventLogReader, Evidence, IocWrite, LoggedCommand, OldValue, Period
from chaos.hardware import ECHOES, stamp
from chaos.topology import BOUND_ELEMENTS

NAME = "TLYD0000"
RAN = [("enter", 2), ("write", 3), ("finish", 4)]


def evidence_of(told=("done",), acts=RAN, logged=("done",), value=1.5, name=NAME):
    """One command, sent at time 1 and ended at 5."""
    evidence = Evidence()
    evidence.add_console_event("send", 1, "console-1", 1.5, "SETT", name)
    for code in told:
        evidence.add_console_event("end", 5, "console-1", 1.5, code, "")
    evidence.device_events = [DeviceEvent(event, when, name, value, 77) for event, when in acts]
    evidence.logged = [LoggedCommand(1.5, name, code) for code in logged]
    return evidence


def broken(evidence):
    return {finding.rule for finding in checker.check(evidence)}


UNKNOWN = {"told": ["outcomeUnknown"], "logged": ["outcomeUnknown"]}
CASES = {
    "all is well": ({}, set()),
    "its console died": ({"told": []}, set()),
    "unknown, and never ran": (UNKNOWN | {"acts": []}, set()),
    "unknown, and went on": (UNKNOWN | {"acts": [*RAN[:2], ("write", 6), ("finish", 7)]}, set()),
    "ran twice": ({"acts": RAN + RAN}, {checker.TWICE}),
    "began after unknown": (UNKNOWN | {"acts": [("enter", 6)]}, {checker.LATE}),
    "wrote after stopped": (
        {"told": ["stopped"], "logged": ["stopped"], "acts": [RAN[0], ("write", 6)]},
        {checker.LATE},
    ),
    "ended twice": ({"told": ["done", "done"]}, {checker.UNENDED}),
    "another value": (UNKNOWN | {"value": 2.5}, {checker.UNSENT}),
    "done, and halted": ({"acts": [RAN[0], ("halt", 3)]}, {checker.UNTRUE, checker.UNLOGGED}),
    "expired, and ran": ({"told": ["commandExpired"]}, {checker.UNTRUE, checker.UNLOGGED}),
    "not logged": (UNKNOWN | {"logged": []}, {checker.UNLOGGED}),
    "logged twice": ({"logged": ["done", "done"]}, {checker.UNLOGGED}),
    "never ended in the log": (UNKNOWN | {"logged": [None]}, {checker.UNLOGGED}),
    "logged with another end": ({"logged": ["stopped"]}, {checker.UNLOGGED}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_checker_names_the_promises_that_are_broken_and_no_other(case):
    changes, rules = CASES[case]
    assert broken(evidence_of(**changes)) == rules


BOUND = next(iter(BOUND_ELEMENTS))
GIVEN_UP = [("enter", 2), ("halt", 4)]
# What the console was told, what the DEVIL did, each arrival with the start of its IOC, and the IOC's freezes.
IOC_CASES = {
    "all is well": ("done", [("enter", 2), ("finish", 4)], [(3, 0)], [], set()),
    "in the socket when the IOC froze": ("outcomeUnknown", GIVEN_UP, [(9, 0)], [(2.01, 9)], set()),
    "sent to a frozen IOC, and given up": ("outcomeUnknown", GIVEN_UP, [(9, 0)], [(1, 9)], {checker.LATE}),
    "delivered to the next IOC": ("outcomeUnknown", GIVEN_UP, [(9, 7)], [], {checker.LATE}),
    "delivered twice": ("outcomeUnknown", GIVEN_UP, [(3, 0), (9, 0)], [], {checker.TWICE}),
    "done, and never arrived": ("done", [("enter", 2), ("finish", 4)], [], [], {checker.UNTRUE}),
    "refused, and arrived": ("connectionLost", [("enter", 2), ("refuse", 3)], [(4, 0)], [], {checker.UNTRUE}),
    "never handed over": ("outcomeUnknown", [], [(3, 0)], [], {checker.UNSENT}),
}


@pytest.mark.parametrize("case", IOC_CASES)
def test_the_checker_judges_the_writes_that_reach_the_ioc(case):
    told, acts, arrivals, freezes, rules = IOC_CASES[case]
    evidence = evidence_of([told], acts, [told], name=BOUND)
    evidence.ioc_writes = [IocWrite(when, BOUND, 1.5, started) for when, started in arrivals]
    evidence.ioc_freezes = freezes
    assert broken(evidence) == rules


@pytest.mark.parametrize(("read_at", "rules"), [(14, {checker.STALE}), (15.1, set()), (19, {checker.STALE})])
def test_an_old_value_of_the_ioc_may_be_good_only_just_after_its_freeze(read_at, rules):
    evidence = Evidence()
    evidence.ioc_freezes = [(10, 15)]
    evidence.old_values = [checker.ReadChecker(1).ioc_value(BOUND, stamp(BOUND, 10_000), read_at)]
    assert evidence.old_values == [OldValue(read_at, BOUND, read_at - 10)]
    assert broken(evidence) == rules


COMMANDS_LOST = "4 entries of the command log were lost; a command has two."
ALARMS_LOST = "The Logger was killed while it held changes of alarms, which may be lost."
GAPS = {
    "missing, and told": ([], Period(0, 9, True, False, [COMMANDS_LOST]), set()),
    "its end is missing, and told": (["outcomeUnknown"], Period(0, 9, True, False, [COMMANDS_LOST]), set()),
    "missing, and untold": ([], Period(0, 9, True, False, []), {checker.UNLOGGED}),
    "missing, and told of alarms": ([], Period(0, 9, True, True, [ALARMS_LOST]), {checker.UNLOGGED}),
    "missing, and told of another time": ([], Period(60, 69, True, False, [COMMANDS_LOST]), {checker.UNLOGGED}),
    "a wrong end is no gap": (["stopped"], Period(0, 9, True, False, [COMMANDS_LOST]), {checker.UNLOGGED}),
    "a gap with a working store": (["done"], Period(0, 9, False, True, [COMMANDS_LOST]), {checker.UNLOGGED}),
    "alarms lost with a killed Logger": (["done"], Period(0, 9, False, True, [ALARMS_LOST]), set()),
    "alarms lost for no reason": (["done"], Period(0, 9, False, False, [ALARMS_LOST]), {checker.UNLOGGED}),
}


@pytest.mark.parametrize("case", GAPS)
def test_every_command_is_in_the_log_or_covered_by_a_gap_that_has_a_cause(case):
    logged, period, rules = GAPS[case]
    evidence = evidence_of(logged=logged)
    evidence.periods.append(period)
    assert broken(evidence) == rules


@pytest.mark.parametrize(("sent", "place"), [(1.5, 1), (0.5, 3)], ids=["during another", "overtaken"])
def test_a_command_out_of_its_turn_is_found(sent, place):
    evidence = evidence_of()
    evidence.add_console_event("send", sent, "console-1", 2.5, "SETT", NAME)
    evidence.logged.append(LoggedCommand(2.5, NAME, "outcomeUnknown"))
    evidence.device_events.insert(place, DeviceEvent("enter", 4, NAME, 2.5, 77))
    assert broken(evidence) == {checker.DISORDER}


def test_a_first_write_after_outcome_unknown_is_counted_by_itself():
    caught = evidence_of(**UNKNOWN, acts=[("enter", 2), ("write", 6)])
    assert (
        checker.first_written_after_outcome_unknown(caught),
        checker.first_written_after_outcome_unknown(evidence_of(**UNKNOWN)),
    ) == ([1.5], [])


def test_a_reader_finds_values_that_are_invented_old_or_going_back():
    judge = checker.ReadChecker(timeout=1)

    def rule(value, began):
        return getattr(judge.value(NAME, value, began), "rule", None)

    assert rule(stamp(NAME, 10_000), 10.1) is None
    assert rule(stamp(NAME, 10_000) + 1, 10.1) == rule(stamp("TLYD0001", 10_000), 10.1) == checker.TORN
    assert rule(stamp(NAME, 10_000), 13) == rule(stamp(NAME, 9_900), 10.1) == checker.STALE
    judge.done(NAME, sent=10.2, told=10.3)
    assert (rule(stamp(NAME, 10_100), 10.25), rule(stamp(NAME, 10_100), 10.4)) == (None, checker.STALE)


def test_a_reader_finds_a_record_that_is_torn_or_has_outlived_its_time():
    value = stamp(NAME, 10_000)
    whole = {"name": NAME, "first": value, "last": value, "spelled": str(value), "echoes": [value] * ECHOES, "time": 50}
    for change, rule in (({}, None), ({"last": 1}, checker.TORN), ({"time": 48}, checker.STALE)):
        finding = checker.ReadChecker(timeout=1).record(SimpleNamespace(**whole | change), 10.1, 50.1)
        assert getattr(finding, "rule", None) == rule


def test_a_line_cut_short_by_a_kill_spoils_no_other(tmp_path):
    (tmp_path / "notes").write_bytes(b'\n["send", 1.2')
    tail = EventLogReader(tmp_path / "notes")
    assert list(tail.new_lines()) == []
    with EventLog(tmp_path / "notes", "console-1") as event_log:
        event_log.note("number", 100)
    assert [line[2:] for line in tail.new_lines()] == [["console-1", 100]]
