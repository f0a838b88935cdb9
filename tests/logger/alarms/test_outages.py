"""The alarms of bound elements that are disconnected or INVALID."""

import math

import pytest

from dante.logger.alarms.book import ALARM, AlarmBook
from dante.logger.alarms.conditions import ElementAlarms
from dante.logger.alarms.outages import MOST_SINGLE_ALARMS, OutageAlarm
from dante.mailbox.descriptions import Field
from dante.mailbox.records import pack_severity
from dante.mailbox.watch_options import WatchOptions
from tests.logger.alarms.test_book import at, restarted

SHARED = "DEVIL300.channels:lost"
MANY = MOST_SINGLE_ALARMS + 1
FIRST_IOC, SECOND_IOC = range(MANY), range(MANY, 2 * MANY)


class Devil:
    """The alarms of the bound elements PV0, PV1 and so on, whose one reading has the given options."""

    def __init__(self, **options):
        self.book, self.now, self._options = AlarmBook(), 0, [WatchOptions(True, severity=True, **options)]
        self.restart_logger()

    def restart_logger(self):
        self.book = restarted(self.book)
        self.outage, fields = OutageAlarm(300, self.book), [Field("value", "float")]
        self.elements = [
            ElementAlarms(f"PV{number}", fields, self._options, "", self.book, outage=self.outage)
            for number in range(2 * MANY)
        ]

    def disconnect(self, numbers):
        for number in numbers:
            self.elements[number].suspend(ALARM, f"pv{number} is gone", at(self.now), is_disconnected=True)

    def connect(self, numbers, severity=0):
        for number in numbers:
            self.elements[number].judge((1.0, pack_severity(severity, "")), True, at(self.now))

    def wait(self, seconds=2):
        """Let time pass, and return the status of each alarm."""
        self.now += seconds
        self.outage.judge(at(self.now))
        self.book.tick(at(self.now))
        return {alarm.name: alarm.status for alarm in self.book.states()}


NEW, SEEN, OVER = "active, not acknowledged", "active, acknowledged by anna", "over, not acknowledged"


def test_a_few_disconnected_elements_have_their_own_alarms_and_a_short_loss_has_none():
    devil = Devil()
    devil.disconnect(FIRST_IOC)
    assert devil.wait(1) == {}
    devil.connect([0])
    assert devil.wait(1) == {f"PV{number}:lost": NEW for number in FIRST_IOC[1:]}


def test_many_share_one_alarm_that_lasts_until_the_last_is_back():
    devil = Devil()
    devil.disconnect(FIRST_IOC)
    assert devil.wait() == {SHARED: NEW}
    assert [event.covers for event in devil.book.events] == [tuple(f"PV{number}:lost" for number in FIRST_IOC)]
    devil.connect(FIRST_IOC[2:])
    assert devil.wait() == {SHARED: NEW}
    assert devil.book.states()[0].message == "2 of 11 elements are disconnected. For example, pv1 is gone"
    devil.connect([0, 1])
    assert devil.wait() == {SHARED: OVER}
    assert devil.book.states()[0].message == "11 elements were disconnected"


@pytest.mark.parametrize(("lost", "alarms"), [(SECOND_IOC, {SHARED: NEW}), ([20], {SHARED: SEEN, "PV20:lost": NEW})])
def test_an_acknowledged_outage_hides_no_later_one(lost, alarms):
    devil = Devil()
    devil.disconnect(FIRST_IOC)
    devil.wait()
    devil.book.acknowledge(SHARED, "anna")
    devil.disconnect(lost)
    assert devil.wait() == alarms


def test_shelved_elements_raise_no_shared_alarm():
    devil = Devil()
    for number in FIRST_IOC:
        devil.book.shelve(f"PV{number}:lost", at(100).wall, "anna", at(0))
    devil.disconnect(FIRST_IOC)
    assert SHARED not in devil.wait()


@pytest.mark.parametrize("restarts_logger", [False, True])
def test_a_restart_neither_clears_an_outage_nor_undoes_its_acknowledgement(restarts_logger):
    devil = Devil()
    devil.disconnect(FIRST_IOC)
    devil.wait()
    devil.book.acknowledge(SHARED, "anna")
    if restarts_logger:
        devil.restart_logger()
    for element in devil.elements:
        element.judge_invalid_channels((0.0, b"\0"), False, "it has not answered yet", at(devil.now))
    assert devil.wait() == {SHARED: SEEN}
    devil.connect(SECOND_IOC)
    devil.disconnect(FIRST_IOC)
    assert devil.wait(1) == devil.wait(1) == {SHARED: SEEN}
    devil.connect(FIRST_IOC)
    assert devil.wait() == {}


@pytest.mark.parametrize(
    ("value", "status", "options", "is_fault"),
    [(0.0, "UDF", {}, False), (math.nan, "UDF", {}, True), (0.0, "UDF", {"high": 5}, True), (0.0, "COMM", {}, True)],
)
def test_a_record_that_has_no_value_yet_is_no_fault_unless_it_has_limits(value, status, options, is_fault):
    devil = Devil(**options)
    devil.elements[0].judge_invalid_channels((value, pack_severity(3, status)), True, "it is INVALID", at(0))
    assert devil.wait() == ({"PV0:lost": NEW} if is_fault else {})


def test_the_delay_of_a_supplys_deviation_does_not_hide_a_short_severity():
    devil = Devil(high=8, follows="setpoint", delay=5)
    devil.connect([0], severity=2)
    devil.connect([0])
    assert devil.wait() == {"PV0.value:limit": OVER}
