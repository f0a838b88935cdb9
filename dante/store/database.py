"""SQLite and PostgreSQL behind one face. Statements are written once, with ? for their parameters."""

import contextlib
import shutil
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from dante.errors import PlantError
from dante.plant.accounts import account_name
from dante.plant.settings.store import SQLITE
from dante.store.backends.sqlite_files import (
    COMMIT_NUMBERS,
    connect_immutable,
    has_foreign_wal,
    set_aside,
    store_file,
    torn_bytes,
    wal_file,
    wal_has_content,
)
from dante.system.atomic_files import write_durably

SqlRow = Sequence[Any]
_ROWS_PER_INSERT = 50
# A store leaves an eighth of its size free on its disk, up to this much, because even deleting takes room for a while.
_MAX_RESERVE = 32 << 20
# With less than this free, any failure to write is put down to the full disk.
_FULL_DISK_BYTES = 64 << 10
# Overwriting what is deleted, as Debian's SQLite does by default, would take room on a full disk.
_WRITER_PRAGMAS = ("journal_mode = WAL", "synchronous = NORMAL", "journal_size_limit = 67108864", "secure_delete = 0")


class StoreError(PlantError):
    """The store cannot be reached, read or written."""


class StoreFullError(StoreError):
    """The store's disk has no room."""


class StoreDamagedError(StoreError):
    """Part of the store's file is missing or overwritten."""


class StoreChangedError(StoreError):
    """A Logger started to write while the file was read without a lock."""


class Database(ABC):
    """One connection, for one thread. It is used inside `transaction`, which turns every failure into StoreError."""

    name: str  # for messages
    blob_type: str
    _connection: Any
    _begin: str
    _errors: type[Exception]

    @abstractmethod
    def execute(self, statement: str, *parameters: object) -> Any:
        """The result yields the rows."""

    @abstractmethod
    def execute_many(self, statement: str, rows: Sequence[SqlRow]) -> None: ...

    @abstractmethod
    def has_table(self, table: str) -> bool: ...

    def insert(self, table: str, rows: Sequence[SqlRow]) -> None:
        if rows:
            self.execute_many(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def allow_updates(self) -> None:  # noqa: B027
        """For the writer, once the tables exist: remove what a server has put in the way of changing them."""

    def stream(self, statement: str, *parameters: object) -> Generator[SqlRow, None, None]:
        """For results that may not fit in memory."""
        yield from self.execute(statement, *parameters)

    def value(self, statement: str, *parameters: object) -> Any:
        """The first column of the first row, or None."""
        row = self.execute(statement, *parameters).fetchone()
        return row[0] if row else None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing for the writer, and one unchanging view for a reader."""
        try:
            self.execute(self._begin)
            yield
            self.execute("COMMIT")
        except BaseException as error:
            with contextlib.suppress(self._errors):
                self.execute("ROLLBACK")
            if isinstance(error, self._errors):
                raise self._store_error(error) from None
            raise

    def _store_error(self, error: Exception) -> StoreError:
        return StoreError(f"The store {self.name} cannot be used: {error}.")

    def close(self) -> None:
        with contextlib.suppress(self._errors):
            self._connection.close()


class SqliteDatabase(Database):
    """A store in one file, or with no path in memory."""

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
            # A reader of a store at rest makes no file, so it needs neither room nor the right to write.
            self._is_unlocked = bool(path and not writer and (not wal_has_content(path) or has_foreign_wal(path)))
            self._connection = (
                connect_immutable(path)
                if path and self._is_unlocked
                else sqlite3.connect(path or ":memory:", isolation_level=None, timeout=1 if writer else 10)
            )
        except (sqlite3.Error, OSError) as error:
            raise self._store_error(error) from None
        try:
            # Readers never hold the writer up, and a commit survives any process's death without a wait for the disk.
            for pragma in _WRITER_PRAGMAS if writer else ():
                self.execute(f"PRAGMA {pragma}")
        except sqlite3.Error as error:
            self.close()
            raise self._store_error(error) from None

    def _present_identity(self) -> tuple[int, ...]:
        """The file's inode, size and time of change, or nothing."""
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
                if self._present_identity()[:1] != self._identity[:1]:  # SQLite would write on into the void
                    raise sqlite3.OperationalError("its file was removed or replaced")
                if self._writer:  # for `has_foreign_wal`
                    self.execute(f"PRAGMA user_version = {(self.value('PRAGMA user_version') + 1) % COMMIT_NUMBERS}")
        finally:
            if self._is_unlocked and self._present_identity() != self._identity:
                raise StoreChangedError(f"The store {self.name} changed while it was read. Ask again.")

    def _leave_room(self, path: Path) -> None:
        """Refuse to grow before the disk is quite full. A new page is written twice: to the log, then to the file."""
        pages, page_size = self.value("PRAGMA page_count"), self.value("PRAGMA page_size")
        with contextlib.suppress(OSError):
            still_to_copy = max(pages * page_size - path.stat().st_size, 0)
            room = shutil.disk_usage(path).free - still_to_copy - min(pages * page_size // 8, _MAX_RESERVE)
            self.execute(f"PRAGMA max_page_count = {min(pages + max(room, 0) // 2 // page_size, 2**32 - 2)}")

    def unused_bytes(self) -> int:
        """The room inside the file that deleted rows have left."""
        return int(self.value("PRAGMA freelist_count") * self.value("PRAGMA page_size"))

    def checkpoint(self) -> None:
        """Move all that is in the write-ahead log into the file. Raises StoreError."""
        try:
            if self.value("PRAGMA wal_checkpoint(TRUNCATE)"):
                raise sqlite3.OperationalError("another program is using it")
        except sqlite3.Error as error:
            raise self._store_error(error) from None

    def _store_error(self, error: Exception) -> StoreError:
        said = f"The store {self.name} cannot be used: {error.strerror if isinstance(error, OSError) else error}."
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_CORRUPT:
            return StoreDamagedError(f"{said} `dante up` rebuilds a file that is cut; else restore a backup.")
        if code == sqlite3.SQLITE_NOTADB:
            return StoreError(f"{said} Put a backup in its place, or move it away and the Logger starts a new one.")
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            return StoreError(f"{said} End the transaction that another program has open on it.")
        if code == sqlite3.SQLITE_FULL or self._has_no_room():
            return StoreFullError(f"The store {self.name} cannot be used: its disk is full. Free disk space.")
        if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN) or isinstance(error, OSError):
            return StoreError(f"{said} The account {account_name()} must be able to write it and its folder.")
        return StoreError(said)

    def _has_no_room(self) -> bool:
        with contextlib.suppress(OSError):
            return self._path is not None and shutil.disk_usage(self._path.parent).free < _FULL_DISK_BYTES
        return False

    def execute(self, statement: str, *parameters: object) -> Any:
        return self._connection.execute(statement, parameters)

    def execute_many(self, statement: str, rows: Sequence[SqlRow]) -> None:
        self._connection.executemany(statement, rows)

    def insert(self, table: str, rows: Sequence[SqlRow]) -> None:
        whole = len(rows) - len(rows) % _ROWS_PER_INSERT
        if whole:  # one statement for many rows takes two thirds of the time
            values = ", ".join([f"({', '.join('?' * len(rows[0]))})"] * _ROWS_PER_INSERT)
            groups = [
                tuple(chain.from_iterable(rows[at : at + _ROWS_PER_INSERT])) for at in range(0, whole, _ROWS_PER_INSERT)
            ]
            self.execute_many(f"INSERT INTO {table} VALUES {values}", groups)
        super().insert(table, rows[whole:])

    def has_table(self, table: str) -> bool:
        return bool(self.value("SELECT 1 FROM sqlite_master WHERE name = ?", table))


def _prepare_files(path: Path) -> None:
    """Before the writer opens them. Raises OSError and StoreDamagedError."""
    if wal_file(path).exists() and (not path.exists() or has_foreign_wal(path)):
        set_aside(wal_file(path), "foreign")
    if not path.exists():
        write_durably(path, b"", mode=0o644)  # so that it is the plant's owner's. SQLite's other files follow it.
    if torn_bytes(path):
        raise StoreDamagedError(f"The store {path} cannot be used: its end is cut off.")


def open_database(folder: Path, store: str, writer: bool = False) -> Database:
    if store != SQLITE:
        try:
            from dante.store.backends.postgres import PostgresDatabase
        except ImportError:
            raise StoreError("A store in PostgreSQL needs psycopg: pip install 'dante-control[postgres]'") from None
        return PostgresDatabase(store, writer)
    path = store_file(folder)
    try:
        is_there = path.exists()
    except OSError as error:
        advice = f"The account {account_name()} must be able to open its folder."
        raise StoreError(f"The store {path} cannot be used: {error.strerror}. {advice}") from None
    return SqliteDatabase(path if writer or is_there else None, writer)
