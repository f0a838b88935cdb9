"""SQLite and PostgreSQL behind one face. Statements are written once, with ? for their parameters."""

import contextlib
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from dante.errors import PlantError
from dante.plant.store_setting import SQLITE

Row = Sequence[Any]
_ROWS_AT_ONCE = 50


class StoreError(PlantError):
    """The store cannot be reached, read or written."""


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
    def execute_many(self, statement: str, rows: Sequence[Row]) -> None: ...

    @abstractmethod
    def has_table(self, table: str) -> bool: ...

    def insert(self, table: str, rows: Sequence[Row]) -> None:
        if rows:
            self.execute_many(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def stream(self, statement: str, *parameters: object) -> Generator[Row, None, None]:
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
                raise self._failure(error) from None
            raise

    def _failure(self, error: Exception) -> StoreError:
        return StoreError(f"The store {self.name} cannot be used: {error}.")

    def close(self) -> None:
        with contextlib.suppress(self._errors):
            self._connection.close()


class Sqlite(Database):
    """With no path it lives in memory."""

    blob_type = "BLOB"
    _errors = sqlite3.Error

    def __init__(self, path: Path | None = None, writer: bool = False) -> None:
        self.name = str(path)
        self._path = path
        self._begin = "BEGIN IMMEDIATE" if writer else "BEGIN"
        try:
            self._connection = sqlite3.connect(path or ":memory:", isolation_level=None, timeout=1 if writer else 10)
        except sqlite3.Error as error:
            raise self._failure(error) from None
        self._inode = self._present_inode()
        try:
            # Readers never hold the writer up, and a commit survives any process's death without a wait for the disk.
            for pragma in ("journal_mode = WAL", "synchronous = NORMAL", "journal_size_limit = 67108864") * writer:
                self.execute(f"PRAGMA {pragma}")
        except sqlite3.Error as error:
            self.close()
            raise self._failure(error) from None

    def _present_inode(self) -> int | None:
        try:
            return self._path.stat().st_ino if self._path else None
        except OSError:
            return None

    def execute(self, statement: str, *parameters: object) -> Any:
        if statement == "COMMIT" and self._present_inode() != self._inode:  # SQLite would write on into the void
            raise sqlite3.OperationalError("its file was removed or replaced")
        return self._connection.execute(statement, parameters)

    def execute_many(self, statement: str, rows: Sequence[Row]) -> None:
        self._connection.executemany(statement, rows)

    def insert(self, table: str, rows: Sequence[Row]) -> None:
        whole = len(rows) - len(rows) % _ROWS_AT_ONCE
        if whole:  # one statement for many rows takes two thirds of the time
            values = ", ".join([f"({', '.join('?' * len(rows[0]))})"] * _ROWS_AT_ONCE)
            groups = [
                tuple(chain.from_iterable(rows[at : at + _ROWS_AT_ONCE])) for at in range(0, whole, _ROWS_AT_ONCE)
            ]
            self.execute_many(f"INSERT INTO {table} VALUES {values}", groups)
        super().insert(table, rows[whole:])

    def has_table(self, table: str) -> bool:
        return bool(self.value("SELECT 1 FROM sqlite_master WHERE name = ?", table))


def open_database(folder: Path, store: str, writer: bool = False) -> Database:
    if store != SQLITE:
        try:
            from dante.store.postgres import Postgres
        except ImportError:
            raise StoreError("A store in PostgreSQL needs psycopg: pip install 'dante-control[postgres]'") from None
        return Postgres(store, writer)
    path = folder / "data" / "store.sqlite"
    return Sqlite(path if writer or path.exists() else None, writer)
