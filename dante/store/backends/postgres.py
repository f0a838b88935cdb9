"""A store in PostgreSQL. Its tables are in the schema `dante`."""

import contextlib
import itertools
from collections.abc import Generator, Sequence
from functools import partial
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from dante.plant.settings.store import hide_passwords, without_secrets
from dante.store.database import Database, SqlRow, StoreError

# Both sides notice within half a minute that the other has vanished. The store's URL can say otherwise.
_TIMEOUT_OPTIONS = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
SESSION_SETUP = (
    "SET search_path = dante; SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; "
    "SET tcp_keepalives_count = 4; SET tcp_user_timeout = 30000"
)
_WRITER_LOCK = int.from_bytes(b"DANTE201")
# A published table with no primary key refuses every UPDATE and DELETE until it has a replica identity.
ALLOW_UPDATES = """
DO $$ DECLARE published regclass; BEGIN
    FOR published IN SELECT DISTINCT class.oid FROM pg_publication_tables
        JOIN pg_namespace ON nspname = schemaname
        JOIN pg_class AS class ON relnamespace = pg_namespace.oid AND relname = tablename
        WHERE schemaname = '{schema}' AND relreplident = 'd'
        AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = class.oid AND indisprimary)
    LOOP EXECUTE 'ALTER TABLE ' || published::text || ' REPLICA IDENTITY FULL'; END LOOP;
END $$
"""
_REMEDIES: dict[type, str] = {
    psycopg.errors.DiskFull: "Free disk space on its server.",
    psycopg.errors.InsufficientPrivilege: "Make the role in its URL the owner of the database.",
    psycopg.errors.ReadOnlySqlTransaction: "It is a standby server, or is set to read-only; name the primary.",
}


def refuse_pooler(url: str, connection: psycopg.Connection[Any] | None = None) -> None:
    """Raise psycopg.Error if the server's sessions are shared between clients, because no lock or LISTEN then holds."""

    def server_process(client: psycopg.Connection[Any]) -> int:
        return int(client.execute("SELECT pg_backend_pid()", prepare=False).fetchall()[0][0])

    with contextlib.ExitStack() as stack:
        connect = partial(psycopg.connect, autocommit=True, **connection_options(url))
        first = connection or stack.enter_context(connect())
        if (process := server_process(first)) == first.info.backend_pid:  # a pooler makes up a number of its own
            return
        second = stack.enter_context(connect())
        own, other = {process, server_process(first)}, {server_process(second), server_process(second)}
        own.add(server_process(first))
    if len(own) > 1 or len(other) > 1 or own == other:
        raise psycopg.OperationalError(
            "it is behind a transaction pooler, such as PgBouncer with pool_mode = transaction, and DANTE needs "
            "sessions of its own. Name the server itself in store under [logger], or use pool_mode = session"
        )


def connection_options(url: str) -> dict[str, Any]:
    """Return the keywords for `psycopg.connect`. Raises StoreError if the URL is wrong."""
    try:
        return _TIMEOUT_OPTIONS | conninfo_to_dict(url) | {"client_encoding": "utf8"}
    except (psycopg.Error, UnicodeError):  # psycopg's message would quote the URL, with its password
        raise StoreError("plant.toml: store under [logger] is not a URL that PostgreSQL takes.") from None


def describe_error(error: Exception, url: str) -> str:
    """Return the first line of an error's message, with no password and no full stop."""
    return hide_passwords(str(error), url).strip().partition("\n")[0].rstrip(".")


class PostgresDatabase(Database):
    """A store in a PostgreSQL database. The constructor raises StoreError."""

    blob_type = "BYTEA"
    _errors = psycopg.Error

    def __init__(self, url: str, writer: bool) -> None:
        self.name = without_secrets(url)
        self._url = url
        self._streams = itertools.count()
        self._code_page = ""
        self._begin = "BEGIN" if writer else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        try:
            self._connection = psycopg.connect(autocommit=True, **connection_options(url))
        except psycopg.Error as error:
            raise self._store_error(error) from None
        try:
            refuse_pooler(url, self._connection)
            self._connection.execute(SESSION_SETUP)
            if writer:
                self._become_the_writer()
        except psycopg.Error as error:
            self.close()
            raise self._store_error(error) from None

    def _become_the_writer(self) -> None:
        """Check the encoding, take the writer's lock, and create the schema if it is missing.

        Waiting for the lock also waits for the last commit of a Logger that was killed.
        """
        encoding = self._connection.info.parameter_status("server_encoding") or ""
        if encoding.startswith("WIN"):
            self._code_page = encoding.replace("WIN", "cp")
        elif encoding not in ("UTF8", "SQL_ASCII", "EUC_JIS_2004"):  # every error and warning has a bullet in it
            raise psycopg.OperationalError(
                f"its encoding is {encoding}, which cannot hold the log's text. "
                "Make one with CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0"
            )
        self.execute("SET lock_timeout = '2s'")
        try:
            self.execute("SELECT pg_advisory_lock(?)", _WRITER_LOCK)
        except psycopg.errors.LockNotAvailable:
            raise psycopg.OperationalError("another Logger writes to it; give each plant its own database") from None
        if not self.value("SELECT 1 FROM pg_namespace WHERE nspname = 'dante'"):
            self.execute("CREATE SCHEMA dante")

    def _store_error(self, error: Exception) -> StoreError:
        message = f"The store {self.name} cannot be used: {describe_error(error, self._url)}."
        return StoreError(f"{message} {_REMEDIES.get(type(error), '')}".rstrip())

    def allow_updates(self) -> None:
        self._connection.execute(ALLOW_UPDATES.format(schema="dante"))

    def _storable(self, row: SqlRow) -> SqlRow:
        """Return the row with an escape sequence for each character that the database's code page lacks."""
        if not (page := self._code_page):
            return row
        return [cell.encode(page, "backslashreplace").decode(page) if isinstance(cell, str) else cell for cell in row]

    def execute(self, statement: str, *parameters: object) -> Any:
        return self._connection.execute(statement.replace("?", "%s"), self._storable(parameters), binary=True)

    def execute_many(self, statement: str, rows: Sequence[SqlRow]) -> None:
        if rows:
            self._connection.cursor().executemany(statement.replace("?", "%s"), map(self._storable, rows))

    def insert(self, table: str, rows: Sequence[SqlRow]) -> None:
        if rows:
            with self._connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(self._storable(row))

    def stream(self, statement: str, *parameters: object) -> Generator[SqlRow, None, None]:
        with self._connection.cursor(f"stream{next(self._streams)}", binary=True) as cursor:
            cursor.itersize = 20  # a row may be a waveform
            yield from cursor.execute(statement.replace("?", "%s"), parameters)

    def has_table(self, table: str) -> bool:
        return bool(self.value("SELECT 1 FROM pg_tables WHERE schemaname = 'dante' AND tablename = ?", table))
