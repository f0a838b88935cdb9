"""The store in PostgreSQL. Its tables are in the schema `dante`."""

import itertools
from collections.abc import Generator, Sequence
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from dante.plant.store_setting import scrubbed, without_secrets
from dante.store.database import Database, Row, StoreError

# Both sides notice within half a minute that the other has vanished. The store's URL can say otherwise.
_PATIENCE = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
SESSION = (
    "SET search_path = dante; SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; "
    "SET tcp_keepalives_count = 4; SET tcp_user_timeout = 30000"
)
_WRITERS_LOCK = int.from_bytes(b"DANTE201")


def connection_options(url: str) -> dict[str, Any]:
    try:
        return _PATIENCE | conninfo_to_dict(url) | {"client_encoding": "utf8"}
    except (psycopg.Error, UnicodeError):  # its words would quote the URL
        raise StoreError("plant.toml: store under [logger] is not a URL that PostgreSQL takes.") from None


class Postgres(Database):
    blob_type = "BYTEA"
    _errors = psycopg.Error

    def __init__(self, url: str, writer: bool) -> None:
        self.name = without_secrets(url)
        self._url = url
        self._streams = itertools.count()
        self._begin = "BEGIN" if writer else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        try:
            self._connection = psycopg.connect(autocommit=True, **connection_options(url))
        except psycopg.Error as error:
            raise self._failure(error) from None
        try:
            self._connection.execute(SESSION)
            if writer:
                self._become_the_writer()
        except psycopg.Error as error:
            self.close()
            raise self._failure(error) from None

    def _become_the_writer(self) -> None:
        """This also waits out a killed Logger's last commit."""
        self.execute("SET lock_timeout = '2s'")
        try:
            self.execute("SELECT pg_advisory_lock(?)", _WRITERS_LOCK)
        except psycopg.errors.LockNotAvailable:
            raise psycopg.OperationalError("another Logger writes to it; give each plant its own database") from None
        if not self.value("SELECT 1 FROM pg_namespace WHERE nspname = 'dante'"):
            self.execute("CREATE SCHEMA dante")

    def _failure(self, error: Exception) -> StoreError:
        said = scrubbed(str(error), self._url).strip().partition("\n")[0]
        return StoreError(f"The store {self.name} cannot be used: {said.rstrip('.')}.")

    def execute(self, statement: str, *parameters: object) -> Any:
        return self._connection.execute(statement.replace("?", "%s"), parameters, binary=True)

    def execute_many(self, statement: str, rows: Sequence[Row]) -> None:
        if rows:
            self._connection.cursor().executemany(statement.replace("?", "%s"), rows)

    def insert(self, table: str, rows: Sequence[Row]) -> None:
        if rows:
            with self._connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)

    def stream(self, statement: str, *parameters: object) -> Generator[Row, None, None]:
        with self._connection.cursor(f"stream{next(self._streams)}", binary=True) as cursor:
            cursor.itersize = 20  # a row may be a waveform
            yield from cursor.execute(statement.replace("?", "%s"), parameters)

    def has_table(self, table: str) -> bool:
        return bool(self.value("SELECT 1 FROM pg_tables WHERE schemaname = 'dante' AND tablename = ?", table))
