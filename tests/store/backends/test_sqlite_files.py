"""The files of a store in SQLite: after a crash, a restore or a cut, and on a network disk."""

import contextlib
import errno
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest

from dante.store.backends.sqlite_files import network_disk_warnings
from dante.store.connect import open_database
from dante.store.database import StoreError
from dante.store.log import LogRow
from dante.store.queries import query_store
from dante.supervisor.crash_recovery import close_store, store_rows
from tests.store.plain_plant import logged, make_folder


@pytest.fixture
def folder(tmp_path):
    return make_folder(tmp_path)


def rows(values):
    now = time.time_ns()
    return [LogRow(now + value, 1, "error", -value, None, None, None, f"{value} {'x' * 200}", None) for value in values]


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


@pytest.mark.parametrize(("kind", "below", "warns"), [("nfs4", "", True), ("ext4", "", False), ("nfs", "/data", False)])
def test_sqlite_on_a_network_file_system_gets_a_warning(tmp_path, kind, below, warns):
    point = str(tmp_path).replace(" ", r"\040") + r"/a\040b"
    local = f"/dev/sdb {point}{below} xfs rw 0 0\n" if below else ""
    (tmp_path / "mounts").write_text(f"/dev/sda / ext4 rw 0 0\nserver:/home {point} {kind} rw 0 0\n{local}")
    assert len(list(network_disk_warnings(tmp_path / "a b", tmp_path / "mounts"))) == warns
