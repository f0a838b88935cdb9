"""Rebuilding a damaged SQLite store from the rows that can still be read."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from dante.store.backends.sqlite import SqliteDatabase
from dante.store.backends.sqlite_files import set_aside, torn_bytes
from dante.store.database import Database, SqlRow, StoreError
from dante.store.schema import MIGRATIONS, migrate, write_fact

_ROWS_PER_COMMIT = 500
_MAX_SKIP = 1 << 40


def rebuild(path: Path) -> str:
    """Replace a damaged store by a rebuilt one, and keep the old file under another name.

    Returns a text for the log. Raises StoreError.
    """
    draft = path.with_name(f"{path.name}.rebuilt")
    try:
        _remove_database(draft)
        with (
            _without_torn_page(path),
            contextlib.closing(sqlite3.connect(path)) as source,
            contextlib.closing(SqliteDatabase(draft, writer=True)) as target,
        ):
            source.execute("PRAGMA writable_schema = ON")  # without it SQLite refuses all of a file that is cut short
            source.text_factory = lambda text: text.decode(errors="replace")
            damaged = _copy_tables(source, target)
            target.checkpoint()
        aside = set_aside(path, "damaged")
        draft.rename(path)
    except (OSError, sqlite3.Error, StoreError) as error:
        with contextlib.suppress(OSError):
            _remove_database(draft)
        raise StoreError(
            f"The store {path} is damaged, and rebuilding it has failed: {str(error).rstrip('.')}. "
            "Make room for a copy of it, or move it away, or put a backup in its place."
        ) from None
    lost = f"Rows of these tables could not be read: {', '.join(damaged)}." if damaged else "No row was unreadable."
    return f"The store was damaged, and was rebuilt from what could be read. {lost} The old file is data/{aside.name}."


@contextlib.contextmanager
def _without_torn_page(path: Path) -> Iterator[None]:
    """Remove an incomplete last page from the file, and put it back afterwards."""
    torn = torn_bytes(path)
    with path.open("r+b") as file:
        end = file.seek(-torn, os.SEEK_END)
        rest = file.read()
        file.truncate(end)
        try:
            yield
        finally:
            file.seek(end)
            file.write(rest)


def _remove_database(path: Path) -> None:
    for ending in ("", "-wal", "-shm"):
        Path(f"{path}{ending}").unlink(missing_ok=True)


def _copy_tables(source: sqlite3.Connection, target: Database) -> list[str]:
    """Copy every readable row into a new store. Returns the names of the tables that have lost rows."""
    version = 1
    with contextlib.suppress(sqlite3.DatabaseError, TypeError, ValueError):
        version = int(source.execute("SELECT value FROM facts WHERE name = 'version'").fetchone()[0])
    if version > len(MIGRATIONS):
        raise StoreError("it is from a later DANTE")
    migrate(target)
    damaged: dict[str, None] = {}
    for (table,) in list(target.execute("SELECT name FROM sqlite_master WHERE type = 'table'")):
        width, rows = len(list(target.execute(f"PRAGMA table_info({table})"))), list[SqlRow]()
        for row in _readable_rows(source, table):
            if row is not None:
                rows.append((*row, *[None] * width)[:width])  # an older store has fewer columns
            elif any(f"CREATE TABLE {table} " in step for step in MIGRATIONS[:version]):  # and fewer tables
                damaged[table] = None
            if len(rows) == _ROWS_PER_COMMIT:
                _flush_rows(target, table, rows)
        _flush_rows(target, table, rows)
    with target.transaction():
        _make_consistent(target)
    return list(damaged)


def _flush_rows(target: Database, table: str, rows: list[SqlRow]) -> None:
    """Insert the rows into the table, and empty the list."""
    if rows:
        with target.transaction():
            target.execute_many(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)
        rows.clear()


def _readable_rows(source: sqlite3.Connection, table: str) -> Iterator[SqlRow | None]:
    """Yield each row of a table, and None for each stretch of rows that cannot be read.

    After a damaged row it skips ahead in doubling steps, and then bisects to find the first row that is readable again.
    """

    def first_from(rowid: int) -> SqlRow | None:
        """Return the first row from this rowid on: None if it cannot be read, and () if there is none.

        Asking for only one row keeps SQLite from reading ahead.
        """
        try:
            statement = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
            return source.execute(statement, [rowid]).fetchone() or ()
        except sqlite3.DatabaseError as error:
            # The first is "no such table", where the damage is in the list of tables.
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CORRUPT):
                raise
            return None

    rowid = 0
    while (row := first_from(rowid)) != ():
        if row is not None and row[0] >= rowid:
            yield row[1:]
            rowid = row[0] + 1
            continue
        yield None
        bad, skip = rowid, 1
        while first_from(rowid := bad + skip) is None:
            bad, skip = rowid, 2 * skip
            if skip > _MAX_SKIP:
                return
        while rowid - bad > 1:
            middle = (bad + rowid) // 2
            bad, rowid = (middle, rowid) if first_from(middle) is None else (bad, middle)


def _make_consistent(target: Database) -> None:
    """Make the counters, and the lists of volumes and post-mortems, agree with the rows that are left."""
    target.execute(
        "INSERT OR IGNORE INTO volumes SELECT max(ended), sum(length(samples)), volume FROM chunks GROUP BY volume"
    )
    target.execute("DELETE FROM traces WHERE post_mortem NOT IN (SELECT id FROM post_mortems)")
    for counter in ("volumes", "post_mortems"):
        counted = f"SELECT id FROM {counter} UNION SELECT value FROM facts WHERE name = '{counter}'"
        write_fact(target, counter, target.value(f"SELECT coalesce(max(id), 0) FROM ({counted})"))
    newest = "SELECT time FROM recent UNION ALL SELECT max(ended) FROM chunks UNION ALL SELECT max(time) FROM items"
    write_fact(target, "covered", target.value(f"SELECT coalesce(max(time), 0) FROM ({newest})"))
    write_fact(target, "recent_size", target.value("SELECT coalesce(sum(size), 0) FROM recent"))
    write_fact(target, "version", len(MIGRATIONS))
