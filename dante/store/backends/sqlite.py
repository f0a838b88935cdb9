"""A store in an SQLite file."""

import contextlib
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from dante.plant.accounts import account_name
from dante.store.backends import sqlite_files
from dante.store.database import Database, SqlRow, StoreChangedError, StoreDamagedError, StoreError, StoreFullError
from dante.system.atomic_files import write_durably

_ROWS_PER_INSERT = 50
# A store leaves an eighth of its size free on its disk, up to this much, because even deleting needs room for a while.
_MAX_RESERVE = 32 << 20
# With less than this free, the full disk is taken as the cause of any failure to write.
_FULL_DISK_BYTES = 64 << 10
# With these, readers never delay the writer, and a commit survives the death of any process with no wait for the disk.
# `secure_delete`, which Debian's SQLite has on by default, would need room on a full disk.
_WRITER_PRAGMAS = ("journal_mode = WAL", "synchronous = NORMAL", "journal_size_limit = 67108864", "secure_delete = 0")


class SqliteDatabase(Database):
    """A store in one SQLite file, or in memory if there is no path. The constructor raises StoreError."""

    blob_type = "BLOB"
    _errors = sqlite3.Error

    def __init__(self, path: Path | None = None, writer: bool = False) -> None:
        self.name = str(path)
        self._path = path
        self._writer = writer
        self._begin = "BEGIN IMMEDIATE" if writer else "BEGIN"
        try:
            if path and writer:
                _prepare_files(path)
            self._identity = self._present_identity()
            # A reader of a store that nobody writes makes no file, so it needs neither room nor the right to write.
            self._is_unlocked = bool(path and not writer and not sqlite_files.needs_wal(path))
            if path and self._is_unlocked:
                self._connection = sqlite_files.connect_immutable(path)
            else:
                timeout = 1 if writer else 10
                self._connection = sqlite3.connect(path or ":memory:", isolation_level=None, timeout=timeout)
        except (sqlite3.Error, OSError) as error:
            raise self._store_error(error) from None
        try:
            if writer:
                for pragma in _WRITER_PRAGMAS:
                    self.execute(f"PRAGMA {pragma}")
        except sqlite3.Error as error:
            self.close()
            raise self._store_error(error) from None

    def _present_identity(self) -> tuple[int, ...]:
        """Return the file's inode, size and time of change, or () if there is no file."""
        with contextlib.suppress(OSError):
            if self._path:
                status = self._path.stat()
                return status.st_ino, status.st_size, status.st_mtime_ns
        return ()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            with super().transaction():
                if self._writer and self._path:
                    self._leave_room(self._path)
                yield
                if self._present_identity()[:1] != self._identity[:1]:  # SQLite would go on writing to the old inode
                    raise sqlite3.OperationalError("its file was removed or replaced")
                if self._writer:  # count the commits, for `has_foreign_wal`
                    commit = (self.value("PRAGMA user_version") + 1) % sqlite_files.COMMIT_NUMBERS
                    self.execute(f"PRAGMA user_version = {commit}")
        finally:
            if self._is_unlocked and self._present_identity() != self._identity:
                raise StoreChangedError(f"The store {self.name} changed while it was read. Ask again.")

    def _leave_room(self, path: Path) -> None:
        """Limit the file's growth, so that it stops before the disk is completely full.

        A new page needs room twice: in the write-ahead log, and then in the file.
        """
        pages, page_size = self.value("PRAGMA page_count"), self.value("PRAGMA page_size")
        with contextlib.suppress(OSError):
            still_to_copy = max(pages * page_size - path.stat().st_size, 0)
            room = shutil.disk_usage(path).free - still_to_copy - min(pages * page_size // 8, _MAX_RESERVE)
            self.execute(f"PRAGMA max_page_count = {min(pages + max(room, 0) // 2 // page_size, 2**32 - 2)}")

    def unused_bytes(self) -> int:
        """Return the room that deleted rows have left inside the file."""
        return int(self.value("PRAGMA freelist_count") * self.value("PRAGMA page_size"))

    def checkpoint(self) -> None:
        """Move all that is in the write-ahead log into the file. Raises StoreError."""
        try:
            if self.value("PRAGMA wal_checkpoint(TRUNCATE)"):
                raise sqlite3.OperationalError("another program is using it")
        except sqlite3.Error as error:
            raise self._store_error(error) from None

    def _store_error(self, error: Exception) -> StoreError:
        message = f"The store {self.name} cannot be used: {error.strerror if isinstance(error, OSError) else error}."
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_CORRUPT:
            return StoreDamagedError(f"{message} `dante up` rebuilds a file that is cut; else restore a backup.")
        if code == sqlite3.SQLITE_NOTADB:
            return StoreError(f"{message} Put a backup in its place, or move it away and the Logger starts a new one.")
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            return StoreError(f"{message} End the transaction that another program has open on it.")
        if code == sqlite3.SQLITE_FULL or self._has_no_room():
            return StoreFullError(f"The store {self.name} cannot be used: its disk is full. Free disk space.")
        if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN) or isinstance(error, OSError):
            return StoreError(f"{message} The account {account_name()} must be able to write it and its folder.")
        return StoreError(message)

    def _has_no_room(self) -> bool:
        with contextlib.suppress(OSError):
            return self._path is not None and shutil.disk_usage(self._path.parent).free < _FULL_DISK_BYTES
        return False

    def execute(self, statement: str, *parameters: object) -> Any:
        return self._connection.execute(statement, parameters)

    def execute_many(self, statement: str, rows: Sequence[SqlRow]) -> None:
        self._connection.executemany(statement, rows)

    def insert(self, table: str, rows: Sequence[SqlRow]) -> None:
        grouped = len(rows) - len(rows) % _ROWS_PER_INSERT
        if grouped:  # one statement for many rows takes two thirds of the time
            values = ", ".join([f"({', '.join('?' * len(rows[0]))})"] * _ROWS_PER_INSERT)
            groups = (rows[start : start + _ROWS_PER_INSERT] for start in range(0, grouped, _ROWS_PER_INSERT))
            self.execute_many(f"INSERT INTO {table} VALUES {values}", [tuple(chain(*group)) for group in groups])
        super().insert(table, rows[grouped:])

    def has_table(self, table: str) -> bool:
        return bool(self.value("SELECT 1 FROM sqlite_master WHERE name = ?", table))


def _prepare_files(path: Path) -> None:
    """Make the files safe for the writer to open. Raises OSError and StoreDamagedError."""
    if sqlite_files.wal_file(path).exists() and (not path.exists() or sqlite_files.has_foreign_wal(path)):
        sqlite_files.set_aside(sqlite_files.wal_file(path), "foreign")
    if not path.exists():
        write_durably(path, b"", mode=0o644)  # the plant's owner then owns it, and SQLite's other files too
    if sqlite_files.torn_bytes(path):
        raise StoreDamagedError(f"The store {path} cannot be used: its end is cut off.")
