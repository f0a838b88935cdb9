import numpy
import pytest

from dante.client.reading.updates import PendingUpdates, Update, UpdateFilter, differs
from dante.mailbox.selector import Selector, members_by_group

NAN = float("nan")


def update(value, name="QUATM001"):
    return Update(name, "current", value, 0.0, "stale" if value is None else "good", "")


def passed(update_filter, readings):
    return [(now, value) for now, value in readings if update_filter.passes(update(value), now)]


def test_on_change_a_drift_adds_up_and_loss_and_return_always_count():
    readings = enumerate([0.0, 0.4, 0.8, 1.2, 1.2, None, None, 1.2])
    assert passed(UpdateFilter(None, 1.0, None), readings) == [(0, 0.0), (3, 1.2), (5, None), (7, 1.2)]


def test_the_heartbeat_counts_from_the_last_update():
    assert [now for now, _ in passed(UpdateFilter(None, 0, 3), enumerate([1, 1, 2, 2, 2, 2, 2, 2, 2]))] == [0, 2, 5, 8]


def test_a_period_keeps_to_its_grid_whatever_the_value_does_and_makes_up_for_nothing():
    readings = [(0, 1), (0.5, 2), (1.2, 3), (1.9, 4), (2.0, 5), (9.5, 6), (9.6, 7), (9.7, None)]
    assert [now for now, _ in passed(UpdateFilter(1.0, 0, None), readings)] == [0, 1.2, 2.0, 9.5, 9.7]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (NAN, NAN, False),
        (NAN, 1.0, True),
        (False, True, True),
        ("on", "on", False),
        (numpy.array([1, NAN]), numpy.array([1.5, NAN]), False),
        (numpy.array([1.0]), numpy.array([1.0, 1.0]), True),
    ],
)
def test_what_differs_within_a_tolerance_of_two(old, new, expected):
    assert differs(old, new, 2.0) is expected


def test_a_slow_subscriber_gets_the_newest_of_each_field_and_a_count():
    pending = PendingUpdates()
    for value, name in [(1, "A"), (1, "B"), (2, "A"), (3, "A")]:
        pending.put(update(value, name))
    assert [(taken.name, taken.value, taken.missed) for taken in (pending.take(), pending.take())] == [
        ("A", 3, 2),
        ("B", 1, 0),
    ]
    assert not pending


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("wgle*001", "WGLE*001"),
        ("WGL*", "WGLE*001 WGLEA001"),
        ("QUATM001..QUATM010", "QUATM001 QUATM002 QUATM010"),
        ("QUATM002..QUATM001", "QUATM002 QUATM001"),
        ("QUATM001..QUATM011", ""),
        ("Arc", "QUATM010 WGLEA001"),
    ],
)
def test_names_patterns_ranges_and_groups(text, expected):
    groups = {"QUATM010": ["arc"], "QUATM001": [], "QUATM002": [], "WGLE*001": [], "WGLEA001": ["x", "ARC"]}
    selector = Selector(groups, members_by_group(groups.items()))
    assert selector.matching(text) == expected.split()
    assert {name for name in groups if selector.covers(text, name)} == set(expected.split())
