"""Opening the database that a plant's settings name."""

from pathlib import Path

from dante.plant.accounts import account_name
from dante.plant.settings.store import SQLITE
from dante.store.backends.sqlite import SqliteDatabase
from dante.store.backends.sqlite_files import store_file
from dante.store.database import Database, StoreError


def open_database(folder: Path, store: str, writer: bool = False) -> Database:
    """Connect to a plant's store. `store` is the setting of that name: "sqlite" or a PostgreSQL URL.

    A reader of an SQLite file that does not exist gets an empty database in memory. Raises StoreError.
    """
    if store != SQLITE:
        try:
            from dante.store.backends.postgres import PostgresDatabase
        except ImportError:
            raise StoreError("A store in PostgreSQL needs psycopg: pip install 'dante-control[postgres]'") from None
        return PostgresDatabase(store, writer)
    path = store_file(folder)
    try:
        exists = path.exists()
    except OSError as error:
        advice = f"The account {account_name()} must be able to open its folder."
        raise StoreError(f"The store {path} cannot be used: {error.strerror}. {advice}") from None
    return SqliteDatabase(path if writer or exists else None, writer)
