"""The interface that SQLite and PostgreSQL share, and the store's errors.

Statements are written once for both, with ? for their parameters.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from dante.errors import PlantError

SqlRow = Sequence[Any]


class StoreError(PlantError):
    """The store cannot be reached, read or written."""


class StoreFullError(StoreError):
    """The store's disk has no room."""


class StoreDamagedError(StoreError):
    """Part of the store's file is missing or overwritten."""


class StoreChangedError(StoreError):
    """A Logger started to write while the file was read without a lock."""


class Database(ABC):
    """One connection to a store, for one thread. Use it inside `transaction`, which turns failures into StoreError."""

    name: str  # for messages
    blob_type: str  # the SQL type of a column of bytes
    _connection: Any
    _begin: str  # the statement that begins a transaction
    _errors: type[Exception]  # the base class of the driver's exceptions

    @abstractmethod
    def execute(self, statement: str, *parameters: object) -> Any:
        """Run one statement, and return a cursor that yields its rows."""

    @abstractmethod
    def execute_many(self, statement: str, rows: Sequence[SqlRow]) -> None:
        """Run one statement once for each row of parameters."""

    @abstractmethod
    def has_table(self, table: str) -> bool:
        """Whether the store has this table."""

    def insert(self, table: str, rows: Sequence[SqlRow]) -> None:
        """Add rows that have a value for every column of the table."""
        if rows:
            self.execute_many(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def allow_updates(self) -> None:  # noqa: B027
        """Remove anything that a server has put in the way of UPDATE and DELETE.

        The writer calls this after migrating.
        """

    def stream(self, statement: str, *parameters: object) -> Generator[SqlRow, None, None]:
        """Yield the rows of a result that may not fit in memory."""
        yield from self.execute(statement, *parameters)

    def value(self, statement: str, *parameters: object) -> Any:
        """Return the first column of the first row, or None if there is no row."""
        row = self.execute(statement, *parameters).fetchone()
        return row[0] if row else None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Run one transaction. A writer's changes are kept whole or not at all, and a reader sees no changes."""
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

    @abstractmethod
    def _store_error(self, error: Exception) -> StoreError:
        """Convert an exception of the driver into one that names the cause and its remedy."""

    def close(self) -> None:
        with contextlib.suppress(self._errors):
            self._connection.close()
