"""What the Logger does with a store or a file that fails it."""

import time
from types import SimpleNamespace

import pytest

from dante.client.reading.history import read_history
from dante.logger.alarms.book import Now
from dante.logger.alarms.file import AlarmFile
from dante.logger.plan import LoggerPlan
from dante.logger.storage import batcher, writer_thread
from dante.logger.storage.archiver import ElementArchiver, PendingSamples
from dante.logger.storage.batcher import Batcher
from dante.mailbox.alarm_board import AlarmState, publish_alarms, read_alarms
from dante.mailbox.central import WindowPlace
from dante.mailbox.descriptions import Field
from dante.mailbox.layouts import LOGGER, MIB
from dante.mailbox.mapfile import MapFile
from dante.mailbox.watch_options import WatchOptions
from dante.plant.settings import LoggerSettings
from dante.store.queries import query_store
from dante.store.samples import GOOD
from tests.harness import wait_for


@pytest.fixture
def file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "plant.toml").write_text('name = "test"')
    made = MapFile.create(tmp_path / "map", "test", 3.0, 4 * MIB, elements=1)
    made.grow(tmp_path / "map", 5 * MIB)
    return made


def test_samples_that_find_no_room_are_counted_and_leave_a_gap(tmp_path, file, monkeypatch):
    monkeypatch.setattr(batcher, "MAX_SAMPLES_BACKLOG", 1)
    monkeypatch.setattr(writer_thread, "_RETRY_DELAY", 0.01)
    (tmp_path / "data/store.sqlite").write_text("This is no database." * 100)
    archiver, began, told = PendingSamples(0), time.time() - 20, []
    element = ElementArchiver("REGTM001", [Field("value", "float")], [WatchOptions(True)], archiver)
    mail = SimpleNamespace(incarnation=1, announce=lambda _, code, detail: told.append(code))
    sender = Batcher(LoggerPlan(str(tmp_path), LoggerSettings().model_dump(), {}, {}), file.central, mail, archiver)
    sender.start()

    def sample(value):
        element.add_readings([value], GOOD, int((began + value) * 1e9))
        return sender.submit(Now(value, began + value + 0.5))

    def has_told(*codes):
        sender.check_store(Now(time.monotonic(), time.time()))
        return told == list(codes)

    assert [sample(1), sample(2), sample(3)] == [False] * 3
    wait_for(lambda: has_told("storeFailed"))
    (tmp_path / "data/store.sqlite").unlink()
    wait_for(lambda: has_told("storeFailed", "storeResumed"))
    assert sample(4)
    wait_for(lambda: not sender._writer_thread.backlog_bytes)
    sample(5)
    sender.close(Now(6, began + 6))
    assert read_history(tmp_path, "REGTM001.value", "1h", None, None).quality.tolist() == ["good", "unrecorded", "good"]
    assert "3 samples found no room" in query_store(tmp_path, "log", code="logGap")["rows"][0].text


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 2, "alarms": {}}', '{"version": 1, "alarms": {"A": {"active": 9}}}']
)
def test_an_unreadable_file_of_alarms_is_told_and_set_aside(tmp_path, file, text):
    (tmp_path / "data/alarms.json").write_text(text)
    alarms = AlarmFile(tmp_path)
    assert alarms.load().states() == []
    assert "Acknowledgements and shelves are lost" in alarms.problem
    assert (tmp_path / "data/alarms.json.unreadable").read_text() == text


def test_alarms_that_do_not_fit_the_map_are_counted(file):
    window = file.window(WindowPlace(LOGGER, 4 * MIB, MIB, 1))
    alarms = [AlarmState(f"{at:08}:lost", "alarm", True, False, at / 7, f"{at / 3}") for at in range(30_000)]
    publish_alarms(window, alarms)
    *shown, rest = read_alarms(window)
    assert shown == alarms[: len(shown)]
    assert rest.message.startswith(f"{30_000 - len(shown)} more alarms")
