"""A store that tests write to directly, with no Logger."""

import contextlib
import itertools

import pytest

from dante.store.batch import Batch, write_batch
from dante.store.connect import open_database
from dante.store.queries import query_store
from dante.store.schema import migrate


class WrittenStore:
    """A store with its writer, in a plant that does not run."""

    def __init__(self, folder, store):
        self.folder, self.setting, self._serials = folder, store, itertools.count(1)
        (folder / "data").mkdir()
        (folder / "plant.toml").write_text(f'name = "test"\n[logger]\nstore = "{store}"\n')
        self.database = open_database(folder, store, writer=True)
        migrate(self.database)

    def write(self, batch=None, *, run=1, **parts):
        batch = batch or Batch(run, 1, next(self._serials), **parts)
        batch.places = dict.fromkeys(batch.entries, 0)
        self.in_transaction(write_batch, batch)
        return batch

    def in_transaction(self, work, *arguments):
        with self.database.transaction():
            return work(self.database, *arguments)

    def query(self, question, **arguments):
        return query_store(self.folder, question, **arguments)


@pytest.fixture
def written(tmp_path, store):
    written = WrittenStore(tmp_path, store)
    with contextlib.closing(written.database):
        yield written
