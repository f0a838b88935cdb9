"""The alarms' state machine and conditions, on a clock that the test turns."""

import json
import math

from hypothesis import given, settings
from hypothesis import strategies as st

from dante.logger.alarms.book import ALARM, NORMAL, WARNING, AlarmBook, AlarmSource, Now
from dante.logger.alarms.conditions import ElementAlarms
from dante.mailbox.descriptions import Field
from dante.mailbox.watch_options import WatchOptions, watch_options_of

NAME = "VUGTM001.pressure:limit"
LEVELS = {None: NORMAL, "warning": WARNING, "alarm": ALARM}


def at(seconds):
    return Now(seconds, 1000 + seconds)


def restarted(book):
    return AlarmBook(json.loads(json.dumps(book.to_saved())))


class Model:
    """The rules once more, worked out second by second from the whole past rather than from timers."""

    def __init__(self, delay):
        self.delay, self.now, self.past = delay, 0, [(0, None)]
        self.active, self.unseen, self.shelf = NORMAL, [], None

    def settle(self):
        if self.shelf is not None and self.now >= self.shelf:
            self.unshelve()
        began = max(index for index, (time, _) in enumerate(self.past) if index == 0 or time <= self.now - self.delay)
        lasted = min(level or NORMAL for _, level in self.past[began:])
        if lasted > self.active:
            self.active = lasted
            self.unseen += [lasted] * (self.shelf is None)

    def observe(self, level):
        self.past.append((self.now, level))
        self.active = self.active if level is None else min(self.active, level)
        self.settle()

    def unshelve(self):
        if self.shelf is not None:
            self.shelf, self.unseen = None, [self.active] * bool(self.active)

    def shown(self):
        severity = max([self.active, *self.unseen])
        return [(severity, bool(self.active), not self.unseen, self.shelf is not None)] * bool(severity or self.shelf)


STEPS = st.lists(
    st.sampled_from([0, 1, 2, 2, None, "wait", "wait", "wait", "ack", "shelve", "unshelve", "restart"]), max_size=30
)


@settings(max_examples=300)
@given(st.sampled_from([0, 2]), STEPS.flatmap(st.permutations))
def test_the_state_machine_agrees_with_a_model_in_shuffled_orders(delay, steps):
    book, model = AlarmBook(), Model(delay)
    for step in steps:
        book.changed, before = False, book.states()
        if step == "wait":
            model.now += 1
            model.settle()
            book.tick(at(model.now))
        elif step == "ack":
            model.unseen = []
            book.acknowledge(NAME, "anna")
        elif step == "shelve":
            model.shelf, model.unseen = model.now + 3, []
            book.shelve(NAME, at(model.now + 3).wall, "anna", at(model.now))
        elif step == "unshelve":
            model.unshelve()
            book.unshelve(NAME, "anna", at(model.now))
        elif step == "restart":
            model.observe(None)
            book = restarted(book)
        else:
            model.observe(step)
            book.observe(AlarmSource(NAME, delay), step, at(model.now), "why")
        states = book.states()
        assert [(LEVELS[s.severity], s.active, s.acknowledged, bool(s.shelved_until)) for s in states] == model.shown()
        assert book.changed or states == before
        assert not (model.shelf and any(event.what == "raised" for event in book.events))
        book.events.clear()


class Supply:
    FIELDS = (
        Field("current", "float", "A"),
        Field("setpoint", "float"),
        Field("state", "enum", choices=("on", "fault")),
    )

    def __init__(self, **options):
        self.book, self.now = AlarmBook(), 0
        self._watches = [WatchOptions(True, **options), *(watch_options_of(field, {}, {}) for field in self.FIELDS[1:])]
        self.restart()

    def restart(self):
        self.book = restarted(self.book)
        self.alarms = ElementAlarms("QUATM001", self.FIELDS, self._watches, "Call Bo.", self.book)

    def read(self, current, setpoint=0.0, state=0, settled=True):
        self.alarms.judge((current, setpoint, state), settled, at(self.now))
        return self.active()

    def wait(self, seconds):
        self.now += seconds
        self.book.tick(at(self.now))
        return self.active()

    def active(self):
        return {name.partition(":")[2]: self.book.level(name) for name in self.book.names() if self.book.level(name)}


def test_limits_clear_only_beyond_their_hysteresis_and_zero_is_a_limit():
    supply = Supply(low=0, warn_high=5, high=8, hysteresis=1)
    course = [
        (5, 0),
        (5.1, 1),
        (4.1, 1),
        (4, 0),
        (4.9, 0),
        (9, 2),
        (7.1, 2),
        (7, 1),
        (0.5, 0),
        (-0.1, 2),
        (0.9, 2),
        (1, 0),
    ]
    assert [(value, supply.read(value).get("limit", 0)) for value, _ in course] == course
    assert supply.read(math.nan) == supply.read(math.inf) == {"limit": ALARM}


def test_a_spike_shorter_than_the_delay_raises_nothing_and_a_steady_value_needs_no_new_reading():
    supply = Supply(high=8, delay=2, guidance="Ramp down.")
    assert [supply.read(9), supply.wait(1.9), supply.read(1), supply.read(9), supply.wait(1.9)] == [{}] * 5
    assert supply.book.states() == []
    assert supply.wait(0.2) == {"limit": ALARM}
    (alarm,) = supply.book.states()
    assert (alarm.message, alarm.guidance) == ("current went above 8 A, to 9", "Ramp down. Call Bo.")


def test_a_restart_inside_the_hysteresis_keeps_the_alarm_and_its_acknowledgement():
    supply = Supply(high=8, hysteresis=1)
    supply.read(9)
    supply.book.acknowledge("QUATM001.current:limit", "anna")
    supply.restart()
    supply.read(7.5)
    assert [each.status for each in supply.book.states()] == ["active, acknowledged by anna"]


def test_a_readback_may_leave_its_setpoint_only_in_a_command_or_a_fault():
    supply = Supply(follows="setpoint", within=0.1)
    assert supply.read(1.05, 1) == supply.read(0, 1, settled=False) == {}
    assert supply.read(0, 1, state=1) == {"fault": ALARM}
    assert supply.read(0, 1) == {"deviation": WARNING}


def test_a_latched_loss_of_the_source_hides_no_real_alarm_and_each_needs_its_own_acknowledgement():
    supply = Supply(high=8)
    supply.alarms.suspend(True, "the cable is out", at(0))
    assert supply.wait(5) == {"lost": ALARM}
    assert supply.read(9) == {"limit": ALARM}
    assert [each.acknowledged for each in supply.book.states()] == [False, False]
    supply.book.acknowledge("QUATM001:lost", "anna")
    assert [(each.name, each.acknowledged) for each in supply.book.states()] == [("QUATM001.current:limit", False)]


def test_losing_the_source_does_not_clear_an_alarm():
    supply = Supply(high=8)
    supply.read(9)
    supply.alarms.suspend(None, "", at(0))
    assert supply.wait(60) == {"limit": ALARM}
