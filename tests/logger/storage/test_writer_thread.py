"""The writer thread on a full disk."""

import shutil
import time
from types import SimpleNamespace

import pytest

from dante.client.reading.history import read_history
from dante.logger.plan import LoggerPlan
from dante.logger.storage import writer_thread
from dante.logger.storage.writer import StoreWriter
from dante.plant.settings.schema import LoggerSettings
from dante.store import archive
from dante.store.batch import Batch
from dante.store.samples import GOOD, NUMBER_SAMPLE, ArchiveChannel, channel_id
from tests.harness import wait_for
from tests.store.plain_plant import logged, make_folder

VALUE = ArchiveChannel(channel_id("A.value"), "A.value", "float", "")


@pytest.fixture
def folder(tmp_path):
    return make_folder(tmp_path)


@pytest.mark.parametrize(("own_fault", "wait"), [(True, 0), (False, 0), (True, 600)], ids=["lasting", "other", "brief"])
def test_the_oldest_samples_make_room_only_on_a_disk_that_the_archive_keeps_full(folder, monkeypatch, own_fault, wait):
    monkeypatch.setattr(writer_thread, "_FULL_DISK_WAIT", wait)
    gives_up = own_fault and not wait
    store, disk = folder / "data/store.sqlite", SimpleNamespace(room=1 << 20)

    def disk_usage(_):
        return SimpleNamespace(total=1 << (20 if own_fault else 30), free=max(disk.room - store.stat().st_size, 0))

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    monkeypatch.setattr(archive, "VOLUME_BYTES", 100_000)
    monkeypatch.setattr(writer_thread, "_RETRY_DELAY", 0.01)
    plan, began = LoggerPlan(str(folder), LoggerSettings().model_dump(), {}, {}), time.time_ns() - 10**11
    thread = writer_thread.WriterThread(plan.settings, StoreWriter(folder, "sqlite", 1, 0), lambda _: None)
    thread.start()
    for serial in range(1, 51):
        values = range(2000 * (serial - 1), 2000 * serial)
        numbers = b"".join(NUMBER_SAMPLE.pack(VALUE.id, began + value * 10**6, value, GOOD) for value in values)
        thread.submit(Batch(1, 1, serial, channels=[VALUE], numbers=numbers, covered=began + values.stop * 10**6))
        wait_for(lambda: not thread.backlog_bytes or thread.problem)
    if not gives_up:
        assert "its disk is full" in thread.problem
        disk.room *= 10
    wait_for(lambda: not thread.backlog_bytes)
    assert thread.close(40) == []
    found = read_history(folder, VALUE.name, "1h", None, None)
    values = found.values[found.quality == "good"].tolist()
    assert values == list(range(int(values[0]), 100_000))
    assert (values[0] > 0, "the oldest samples" in logged(folder)[1]) == (gives_up, gives_up)
