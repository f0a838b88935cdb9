"""The alarms' state machine, compared with a model, on a clock that the test sets."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from dante.logger.alarms.book import ALARM, NORMAL, WARNING, AlarmBook, AlarmSource
from dante.logger.clock import Now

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
            if self.shelf is None:
                self.unseen.append(lasted)

    def observe(self, level):
        self.past.append((self.now, level))
        self.active = self.active if level is None else min(self.active, level)
        self.settle()

    def unshelve(self):
        if self.shelf is not None:
            self.shelf, self.unseen = None, [self.active] if self.active else []

    def shown(self):
        severity = max([self.active, *self.unseen])
        if not (severity or self.shelf):
            return []
        return [(severity, bool(self.active), not self.unseen, self.shelf is not None)]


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
