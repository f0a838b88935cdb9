"""The files of a store in SQLite: after a crash, a restore, a cut, and on a full disk."""

import contextlib
import errno
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from dante.client.reading.history import read_history
from dante.logger.alarms.file import AlarmFile
from dante.logger.plan import LoggerPlan
from dante.logger.storage import writer_thread
from dante.logger.storage.writer import StoreWriter
from dante.mailbox.logs import LogEntry
from dante.plant.settings import LoggerSettings
from dante.store import archive
from dante.store.backends.sqlite_files import network_disk_warnings
from dante.store.batch import Batch, dump_batch
from dante.store.database import StoreError, open_database
from dante.store.log import LogRow
from dante.store.queries import query_store
from dante.store.samples import GOOD, NUMBER_SAMPLE, ArchiveChannel, channel_id
from dante.store.unstored import UnstoredFile
from dante.supervisor.crash_recovery import close_store, store_rows
from tests.harness import wait_for

VALUE = ArchiveChannel(channel_id("A.value"), "A.value", "float", "")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "plant.toml").write_text('name = "test"')
    return tmp_path


def rows(values):
    now = time.time_ns()
    return [LogRow(now + value, 1, "error", -value, None, None, None, f"{value} {'x' * 200}", None) for value in values]


def logged(folder):
    """The values of `rows`, and the texts of the gaps."""
    found = query_store(folder, "log")["rows"]
    gaps = " ".join(row.text for row in found if row.code == "logGap")
    return [int(row.text.split()[-2]) for row in found if row.code != "logGap"], gaps


def crash_after_writing(folder, values):
    script = f"""if True:
        import os, pathlib
        from dante.store.unstored import batch_of_rows
        from dante.logger.storage.writer import StoreWriter
        from dante.store.log import LogRow
        writer = StoreWriter(pathlib.Path({str(folder)!r}), "sqlite", 1, 0)
        for row in {rows(values)!r}:
            writer.write([batch_of_rows([row])])
        os._exit(0)"""
    subprocess.run([sys.executable, "-"], input=script, text=True, check=True)
    assert (folder / "data/store.sqlite-wal").stat().st_size


@pytest.mark.parametrize("copy", ["file", "backup", "vacuum"])
def test_a_backup_that_is_put_beside_an_old_write_ahead_log_stays_whole(folder, copy):
    store, backup = folder / "data/store.sqlite", folder / "backup"
    store_rows(folder, rows(range(50)))
    with contextlib.closing(sqlite3.connect(store)) as source, contextlib.closing(sqlite3.connect(backup)) as target:
        if copy == "vacuum":
            source.execute("VACUUM INTO ?", [str(backup)])
        else:
            source.backup(target)
    if copy == "file":
        shutil.copy(store, backup)
    if copy != "vacuum":  # which must be noticed even if it is of the last commit before the log
        store_rows(folder, rows(range(50, 500)))
    crash_after_writing(folder, range(500, 520))
    shutil.copy(backup, store)
    assert logged(folder) == (list(range(50)), "")
    assert close_store(folder) == ""
    values, gaps = logged(folder)
    assert values == list(range(50))
    assert copy == "vacuum" or "an earlier copy" in gaps
    assert [path.name[:25] for path in store.parent.glob("store.sqlite-*")] == ["store.sqlite-wal.foreign-"]


def test_reading_a_store_at_rest_makes_no_file_and_what_root_writes_is_the_owners(folder):
    owner = 65_534 if os.getuid() == 0 else os.getuid()
    os.chown(folder / "data", owner, -1)
    store_rows(folder, rows([1]))
    before = (folder / "data").stat().st_mtime_ns
    assert logged(folder) == ([1], "")
    assert (folder / "data").stat().st_mtime_ns == before
    crash_after_writing(folder, [2])
    assert logged(folder) == ([1, 2], "")
    assert {path.stat().st_uid for path in (folder / "data").iterdir()} == {owner}


def test_the_empty_write_ahead_log_that_a_full_disk_leaves_keeps_no_reader_out(folder):
    store_rows(folder, rows([1]))
    (folder / "data/store.sqlite-wal").touch()
    assert logged(folder) == ([1], "")
    assert not (folder / "data/store.sqlite-shm").exists()  # for which there would be no room


def test_a_store_that_has_lost_its_list_of_tables_is_not_said_to_have_lost_no_row(folder):
    store_rows(folder, rows([1]))
    os.truncate(folder / "data/store.sqlite", 50)
    store_rows(folder, rows([2]))
    values, gaps = logged(folder)
    assert values == [2]
    assert "could not be read: facts, cursors, log" in gaps


@pytest.mark.parametrize("damage", ["ten bytes", "a third", "a page in the middle"])
def test_a_damaged_store_is_rebuilt_from_what_can_be_read_and_the_log_says_so(folder, damage):
    store = folder / "data/store.sqlite"
    store_rows(folder, rows(range(3000)))
    content = store.read_bytes()
    if damage == "a page in the middle":  # and a cut, by which the writer meets the damage at once
        page = content.index(b"1500 xxx") // 4096 * 4096
        store.write_bytes(content[:page] + bytes(4096) + content[page + 4096 : -4096])
    else:
        store.write_bytes(content[: -10 if damage == "ten bytes" else len(content) * 2 // 3])
    assert damage != "ten bytes" or "is cut off" in query_store(folder, "backlog")
    assert store_rows(folder, rows([3000])) == ""
    values, gaps = logged(folder)
    assert (values[0], values[-1], values) == (0, 3000, sorted(set(values)))
    assert len(values) > (1800 if damage == "a third" else 2950)
    assert "was rebuilt" in gaps
    assert len(list(store.parent.glob("store.sqlite.damaged-*"))) == 1


def test_a_folder_that_cannot_be_opened_is_a_failure_of_the_store_with_its_remedy(folder, monkeypatch):
    def denied(path):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", denied)  # root is denied nothing
        with pytest.raises(StoreError, match="must be able to open its folder"):
            open_database(folder, "sqlite")


def test_a_store_that_was_moved_away_is_told_in_the_new_one(folder):
    store_rows(folder, rows([1]))
    (folder / "data/store.sqlite").unlink()
    store_rows(folder, rows([2]))
    values, gaps = logged(folder)
    assert (values, "The store is a new one" in gaps) == ([2], True)


@pytest.mark.parametrize(("own_fault", "wait"), [(True, 0), (False, 0), (True, 600)], ids=["lasting", "other", "brief"])
def test_the_oldest_samples_make_room_only_on_a_disk_that_the_archive_keeps_full(folder, monkeypatch, own_fault, wait):
    monkeypatch.setattr(writer_thread, "_FULL_DISK_WAIT", wait)
    gives_up = own_fault and not wait
    store, disk = folder / "data/store.sqlite", SimpleNamespace(room=1 << 20)

    def disk_usage(_):
        return SimpleNamespace(total=1 << (20 if own_fault else 30), free=max(disk.room - store.stat().st_size, 0))

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    monkeypatch.setattr(archive, "VOLUME_BYTES", 100_000)
    monkeypatch.setattr(writer_thread, "_RETRY_AFTER", 0.01)
    plan, began = LoggerPlan(str(folder), LoggerSettings().model_dump(), {}, {}), time.time_ns() - 10**11
    thread = writer_thread.WriterThread(plan, 1, StoreWriter(folder, "sqlite", 1, 0), lambda _: None)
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


def commands(first, count):
    entries = [LogEntry(each, each, 0, b"anna\n100 SETT A %d x" % each) for each in range(first, first + count)]
    return Batch(1, 1, first, entries={"command": entries}, places={"command": 0})


@pytest.mark.parametrize("from_release", [False, True])
@pytest.mark.parametrize(("cut", "least"), [(10, 300), (1000, 280), (9000, 150)])
def test_a_cut_file_of_unstored_batches_costs_its_tail_and_the_log_says_so(folder, from_release, cut, least):
    batches, path = [commands(first, 100) for first in (1, 101, 201)], folder / "data/unstored.jsonl"
    if from_release:
        path.write_text("".join(f"{dump_batch(batch)}\n" for batch in batches))
    else:
        UnstoredFile(folder).save(batches)
    os.truncate(path, path.stat().st_size - cut)
    assert close_store(folder) == ""
    values, gaps = logged(folder)
    assert values == list(range(1, max(len(values), least) + 1))
    assert ("unstored.jsonl" in gaps, path.exists()) == (True, False)


@pytest.mark.parametrize(
    ("spoil", "left"),
    [
        (lambda lines: lines[:-1], [1, 2]),
        (lambda lines: [], []),
        (lambda lines: [*lines[:2], b"\0\xff" * 40 + b"\n", lines[3]], [1, 3]),
        (lambda lines: [*lines[:2], lines[2].replace(b'"run": 1', b'"run": []'), lines[3]], [1, 3]),
    ],
    ids=["a whole line", "all", "garbage", "a wrong type"],
)
def test_a_missing_or_damaged_line_of_unstored_batches_costs_only_itself(folder, spoil, left):
    UnstoredFile(folder).save([commands(first, 1) for first in (1, 2, 3)])
    path = folder / "data/unstored.jsonl"
    path.write_bytes(b"".join(spoil(path.read_bytes().splitlines(keepends=True))))
    close_store(folder)
    values, gaps = logged(folder)
    assert (values, "unstored.jsonl" in gaps) == (left, True)


def test_a_cut_file_of_alarms_costs_its_last_alarm(folder):
    alarms = ", ".join(f'"A{each}:lost": {{"active": 2, "user": "anna", "message": "x"}}' for each in range(3))
    (folder / "data/alarms.json").write_text(f'{{"version": 1, "alarms": {{{alarms}}}}}'[:-10])
    file = AlarmFile(folder)
    assert [(each.name, each.user) for each in file.load().states()] == [("A0:lost", "anna"), ("A1:lost", "anna")]
    assert "except those of the 2 alarms" in file.problem


@pytest.mark.parametrize(("kind", "below", "warns"), [("nfs4", "", True), ("ext4", "", False), ("nfs", "/data", False)])
def test_sqlite_on_a_network_file_system_gets_a_warning(tmp_path, kind, below, warns):
    point = str(tmp_path).replace(" ", r"\040") + r"/a\040b"
    local = f"/dev/sdb {point}{below} xfs rw 0 0\n" if below else ""
    (tmp_path / "mounts").write_text(f"/dev/sda / ext4 rw 0 0\nserver:/home {point} {kind} rw 0 0\n{local}")
    assert len(list(network_disk_warnings(tmp_path / "a b", tmp_path / "mounts"))) == warns
