"""Retention and the queries, on both stores, with a clock that the test sets."""

import math
import time

import pytest

from dante.client.reading.history import read_history
from dante.logger.storage.writer import StoreWriter
from dante.logger.storage.writer_thread import maintain_store
from dante.store import archive, history, retention
from dante.store.batch import Batch
from dante.store.log import LogRow
from dante.store.queries import query_store
from dante.store.samples import GOOD, NUMBER_SAMPLE, ArchiveChannel, channel_id

SECOND = 10**9
HOUR, DAY, YEAR = 3600, 86_400, 365 * 86_400
VALUE, NOTE = (
    ArchiveChannel(channel_id(name), name, kind, "") for name, kind in (("A.value", "float"), ("A.note", "text"))
)


class Computer:
    """A Logger's writing, on a computer whose clock and uptime the test moves. Times are seconds."""

    def __init__(self, folder, store, monkeypatch):
        (folder / "data").mkdir()
        (folder / "plant.toml").write_text(f'name = "test"\n[logger]\nstore = "{store}"\n')
        self.folder, self.store, self.serial = folder, store, 0
        self.boot, self.uptime, self.wall = 1, 100, 20_000 * DAY + 12 * HOUR
        self.settings = {"log_days": 10, "archive_days": 10, "archive_gib": 1}
        monkeypatch.setattr(time, "time_ns", lambda: self.wall * SECOND)
        monkeypatch.setattr(retention, "read_clocks", self.read_clocks)
        self.writer = StoreWriter(folder, store, 1, 0)

    def read_clocks(self):
        return retention.ClockReading(self.boot, self.uptime * SECOND, self.wall * SECOND)

    def wait(self, seconds):
        self.uptime, self.wall = self.uptime + seconds, self.wall + seconds

    def restart_logger(self, reboot=False):
        self.writer.close()
        if reboot:
            self.boot, self.uptime = self.boot + 1, 30
        self.writer = StoreWriter(self.folder, self.store, 1, self.writer.steady)

    def write(self, value, compact=True):
        """A row of the log, a number and a text."""
        now, self.serial = self.wall * SECOND, self.serial + 1
        batch = Batch(1, 1, self.serial, channels=[VALUE, NOTE], covered=now)
        batch.rows = [LogRow(now, 1, "error", -self.serial, None, None, None, str(value), None)]
        batch.numbers = NUMBER_SAMPLE.pack(VALUE.id, now, value, GOOD)
        batch.items = [(NOTE.id, now, GOOD, str(value).encode())]
        self.writer.write([batch])
        if compact:
            with self.writer.transaction() as database:
                archive.compact_recent_samples(database)
        self.wait(1)

    def samples(self, channel, since=0, until=9e9, points=None):
        found = read_history(self.folder, channel.name, since, until, points)
        return [int(value) for value in found.values[found.quality == "good"]]

    def left(self):
        """After retention: what the log, the numbers and the texts have."""
        with self.writer.transaction() as database:
            while maintain_store(database, self.settings, 1, self.wall * SECOND):
                pass
        logged = [int(row.text) for row in query_store(self.folder, "log")["rows"]]
        return [set(values) for values in (logged, self.samples(VALUE), self.samples(NOTE))]


@pytest.fixture
def computer(tmp_path, store, monkeypatch):
    computer = Computer(tmp_path, store, monkeypatch)
    yield computer
    computer.writer.disconnect()


@pytest.mark.parametrize("step", [2 * YEAR, -2 * YEAR], ids=["forward", "back"])
@pytest.mark.parametrize(
    ("meanwhile", "store"), [("running", "sqlite"), ("restart", "sqlite"), ("reboot", "postgresql")], indirect=["store"]
)
def test_hours_of_a_wrong_clock_delete_nothing_and_retention_works_afterwards(computer, step, meanwhile):
    computer.write(1)
    computer.wait(5 * DAY)
    computer.write(2)
    if meanwhile != "running":
        computer.restart_logger(reboot=meanwhile == "reboot")
    computer.wall += step
    assert computer.left() == [{1, 2}] * 3
    computer.write(3)
    computer.wait(9 * HOUR)
    computer.write(4, compact=False)
    assert computer.left() == [{1, 2, 3, 4}] * 3
    computer.wall -= step
    computer.write(5)
    computer.write(5)  # a volume that is dated in the future goes with the next
    assert computer.left() == [{1, 2, 3, 4, 5}] * 3
    computer.wait(5 * DAY)
    assert computer.left() == [{2, 3, 4, 5}] * 3
    computer.wait(6 * DAY)
    computer.write(6)
    assert computer.left() == [{6} | ({3, 4} if step > 0 else set()), {6}, {6}]


def test_after_a_clock_was_put_right_for_good_what_it_had_dated_is_kept_its_full_time(computer):
    computer.write(1)
    computer.wall += 5 * YEAR
    computer.wait(9 * DAY)
    computer.write(2)
    assert computer.left() == [{1, 2}] * 3
    computer.wait(2 * DAY)
    assert computer.left() == [{2}] * 3


def test_samples_dated_in_the_future_neither_defeat_the_size_limit_nor_take_later_ones_with_them(computer):
    computer.wall += YEAR
    computer.write(1)
    computer.wall -= YEAR
    computer.write(2)
    computer.settings["archive_gib"] = 400 / 2**30
    assert computer.left() == [{1, 2}, {2}, {2}]


def test_what_is_dated_in_the_future_is_found_and_hides_nothing(computer):
    began = computer.wall
    computer.write(1)
    for value, step in ((2, YEAR), (3, -2 * YEAR), (4, YEAR)):
        computer.wall += step
        computer.write(value, compact=value == 4)
    computer.write(5)
    for channel in (VALUE, NOTE):
        assert computer.samples(channel, began + 1, computer.wall) == [1, 4, 5]
        assert computer.samples(channel, began + YEAR, began + 2 * YEAR)[-1] == 2
    assert "dated in the future" in read_history(computer.folder, VALUE.name, began, None, 100).notes[0]
    assert [row.text for row in query_store(computer.folder, "log", newest=True, limit=2)["rows"]] == ["4", "5"]
    assert len(query_store(computer.folder, "log", newest=True, limit=9)["rows"]) == 5


@pytest.mark.parametrize("page", [2, math.inf])
def test_a_time_that_has_come_twice_shows_the_samples_of_both(computer, monkeypatch, page):
    monkeypatch.setattr(history, "PAGE_SAMPLES", page)
    began = computer.wall
    for values in (range(12), range(100, 112), range(200, 212)):
        computer.wall = began
        for value in values:
            computer.write(value, compact=value % (4 if value < 100 else 3) == 0 and value < 200)
            computer.wait(2)
        began += 1
    expected = [value + more for value in range(12) for more in (0, 100, 200)]
    for skipped in (0, 7, 17):
        assert computer.samples(VALUE, began - 3 + skipped) == expected[skipped:]


def test_samples_of_an_hour_ahead_are_found_behind_a_chunk_that_began_later(computer):
    computer.write(1, compact=False)
    computer.wall += HOUR
    computer.write(2)
    computer.wall -= HOUR
    computer.write(3)
    assert computer.samples(VALUE) == [1, 3, 2]
