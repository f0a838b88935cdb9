"""Which samples are archived."""

import math

from dante.logger.storage.archiver import ElementArchiver, PendingSamples
from dante.mailbox.descriptions import Field
from dante.mailbox.records import value_encoder
from dante.mailbox.watch_options import watch_options_of
from dante.store.samples import GOOD, INVALID, NUMBER_SAMPLE, STALE


def archive_of(*fields, **own):
    samples = PendingSamples(0)
    return samples, ElementArchiver("QUATM001", fields, [watch_options_of(field, {}, own) for field in fields], samples)


def archived(steps, **own):
    samples, element = archive_of(Field("current", "float"), **own)
    for at, (value, quality, *heartbeat) in enumerate(steps, 1):
        element.add_readings([value], quality, at * 10**9, *heartbeat)
    return [time // 10**9 for _, time, _, _ in NUMBER_SAMPLE.iter_unpack(samples.numbers)]


def test_a_slow_drift_is_measured_from_the_last_stored_value():
    assert archived([(value, GOOD) for value in (0, 0.4, 0.8, 1.2, 1.6, 2.0, 2.4)], tolerance=1) == [1, 4, 7]


def test_a_constant_is_stored_at_the_heartbeat_and_when_its_quality_changes():
    steps = [(1, GOOD), (1, GOOD), (1, GOOD, True), (1, INVALID), (2, INVALID), (1, STALE), (1, GOOD)]
    assert archived(steps) == [1, 3, 4, 6, 7]


def test_nan_and_infinity_are_changes_but_staying_there_is_none():
    assert archived([(value, GOOD) for value in (1, math.nan, math.nan, math.inf, math.inf, 1)], tolerance=5) == [
        1,
        2,
        4,
        6,
    ]


def test_arrays_are_archived_only_on_request_and_anything_can_be_left_out():
    fields = Field("state", "enum", choices=("on", "off")), Field("wave", "float", length=4)
    readings = [1, value_encoder(fields[1])([0.0, 0.0])]
    for own, expected in (({}, [b"off"]), ({"archive": True}, [b"off", bytes(16)]), ({"archive": False}, [])):
        samples, element = archive_of(*fields, **own)
        for at in (1, 2):
            element.add_readings(readings, GOOD, at)
        assert [item[3] for item in samples.items] == expected
