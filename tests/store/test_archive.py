"""The archive, on SQLite and on PostgreSQL."""

import math
import time

import numpy
import pytest

from dante import UnknownNameError
from dante.client.reading.history import read_history
from dante.logger.storage.writer_thread import maintain_store
from dante.store import archive, history
from dante.store.samples import GOOD, INVALID, NUMBER_SAMPLE, ArchiveChannel, channel_id

SECOND = 10**9
START = int(time.time()) - 100_000
CURRENT, OTHER, STATE, WAVE = (
    ArchiveChannel(channel_id(name), name, kind, "A")
    for name, kind in {
        "QUATM001.current": "float",
        "QUATM002.current": "float",
        "QUATM001.state": "text",
        "SCPTM001.wave": "float[]",
    }.items()
)


def put(written, samples, channel=CURRENT, compact=False, **more):
    """`samples` are values by the second; None is one that is invalid."""
    numbers = b"".join(
        NUMBER_SAMPLE.pack(
            channel.id, (START + at) * SECOND, *((math.nan, INVALID) if value is None else (value, GOOD))
        )
        for at, value in samples.items()
    )
    written.write(channels=[channel], numbers=numbers, covered=(START + max(samples) + 1) * SECOND, **more)
    if compact:
        written.in_transaction(archive.compact_recent_samples)


def read(written, since, until, points=None, channel=CURRENT):
    return read_history(written.folder, channel.name, START + since, START + until, points)


def pairs(found):
    shown = (
        value if quality == "good" else quality for value, quality in zip(found.values, found.quality, strict=True)
    )
    return list(zip((found.times - START).round().tolist(), shown, strict=True))


@pytest.mark.parametrize("compact", [False, True], ids=["recent", "compacted"])
def test_a_range_starts_with_the_value_in_force_and_a_gap_differs_from_a_flat_line(written, compact):
    put(written, {0: 1.0, 10: 2.0, 20: None}, compact=compact)
    put(written, {15: 7.0, 29: 8.0}, OTHER)
    put(written, {30: 3.0, 40: 4.0}, compact=compact)
    assert pairs(read(written, 5, 30)) == [(5, 1), (10, 2), (20, "invalid"), (30, 3)]
    assert pairs(read(written, 10, 12)) == [(10, 2)]
    assert (pairs(read(written, 32, 38)), pairs(read(written, 22, 28))) == ([(32, 3)], [(22, "invalid")])
    assert pairs(read(written, -20, -10)) == []
    assert math.isnan(read(written, 22, 28).values[0])


def test_the_time_in_which_the_logger_was_away_is_a_gap_whether_or_not_it_is_back(written):
    put(written, {0: 1.0})
    assert pairs(read(written, -5, 99)) == [(0, 1), (1, "unrecorded")]
    put(written, {50: 1.0}, after_gap=True, compact=True)
    put(written, {50: 5.0}, OTHER)
    assert pairs(read(written, 0, 50)) == [(0, 1), (1, "unrecorded"), (50, 1)]
    assert pairs(read(written, 20, 30)) == [(20, "unrecorded")]
    assert pairs(read(written, 0, 50, channel=OTHER)) == [(50, 5)]


@pytest.mark.parametrize("points", [8, 50, 2000])
def test_a_long_range_keeps_each_bins_extremes_and_every_gap(written, points):
    values = numpy.random.default_rng(1).normal(size=6000)
    values[[1234, 4321]] = 99, -99
    for first in range(0, 6000, 100):
        put(written, {at: None if at == 3333 else values[at] for at in range(first, first + 100)}, compact=first < 5800)
    found, bins = read(written, 50, 5950, points), (points - 2) // 4
    assert found.reduced
    assert len(found.times) <= points
    assert {(1234, 99), (4321, -99), (3333, "invalid"), (5950, values[5950])} <= set(pairs(found))
    values[3333] = 0
    which = numpy.arange(5901) * SECOND // (5900 * SECOND // bins + 1)
    extremes = {pick(values[50:5951][which == index]) for index in range(bins) for pick in (min, max)}
    assert extremes - {0} <= set(found.values)


def test_every_sample_comes_when_asked_for_however_many_pages_it_takes(written, monkeypatch):
    monkeypatch.setattr(history, "PAGE_SAMPLES", 70)
    monkeypatch.setattr(history, "_GATHER_BYTES", 100)
    for first in range(0, 300, 50):
        put(written, {at: at for at in range(first, first + 50)}, compact=first < 250)
    assert written.query("history", address=CURRENT.name, since=0, until=time.time_ns(), points=None)["more"]
    found = read(written, 5, 290)
    assert (pairs(found), found.reduced) == ([(at, at) for at in range(5, 291)], False)


def test_text_and_arrays_come_back_as_they_were_and_are_thinned_only_in_a_long_range(written):
    items = [(STATE.id, (START + at) * SECOND, GOOD, f"=°{at}".encode()) for at in range(100)]
    items += [
        (WAVE.id, START * SECOND, GOOD, numpy.array([1.5, 2.5]).tobytes()),
        (WAVE.id, (START + 1) * SECOND, INVALID, b""),
    ]
    written.write(channels=[STATE, WAVE], items=items, covered=(START + 100) * SECOND)
    assert pairs(read(written, 1.25, 3, channel=STATE)) == [(1, "=°1"), (2, "=°2"), (3, "=°3")]
    assert read(written, 0, 99, 8, STATE).values.tolist() == [f"=°{at}" for at in (0, 33, 34, 66, 67, 99)]
    first, second = read(written, 0, 5, channel=WAVE).values
    assert (first.tolist(), second) == ([1.5, 2.5], None)


def test_retention_is_bounded_by_age_and_by_size(written):
    for first in range(0, 4000, 1000):
        item = (STATE.id, (START + first) * SECOND, GOOD, b"on")
        written.write(channels=[STATE], items=[item], covered=item[1])
        put(written, dict.fromkeys(range(first, first + 1000), 1.0), compact=True)

    def oldest_after(days, size):
        while written.in_transaction(
            maintain_store,
            {"log_days": 1, "archive_days": days, "archive_gib": size / 2**30},
            1,
            (START + 4000) * SECOND,
        ):
            pass
        return {pairs(read(written, -9, 3999, channel=channel))[0][0] for channel in (CURRENT, STATE)}

    assert [oldest_after(1, 1e9), oldest_after(2500 / 86_400, 1e9), oldest_after(1, 20_000)] == [{0}, {1000}, {3000}]


def test_a_wrong_name_gets_a_near_one(written):
    put(written, {0: 1.0})
    with pytest.raises(UnknownNameError, match=r"Did you mean QUATM001\.current\?"):
        read_history(written.folder, "quatm001.curent", "1h", None, None)
