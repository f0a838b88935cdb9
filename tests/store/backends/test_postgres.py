"""Servers that are set up in other ways than the usual: each works, or is refused by name."""

import contextlib

import psycopg
import pytest

from dante import PlantError
from dante.logger.storage.writer_thread import maintain_store
from dante.mailbox.logs import LogEntry
from dante.store import archive, log
from dante.store.connect import open_database
from dante.store.samples import GOOD, NUMBER_SAMPLE
from tests.postgres import Pooler
from tests.store.conftest import WrittenStore


@contextlib.contextmanager
def written_store(folder, store):
    written = WrittenStore(folder, store)
    with contextlib.closing(written.database):
        yield written


def test_a_transaction_pooler_is_refused_by_name_and_a_session_pooler_works(tmp_path, postgres):
    store = postgres.new_database()
    with Pooler(store, shares=True) as pooler:
        for writer in (True, False):
            with pytest.raises(PlantError, match="behind a transaction pooler"):
                open_database(tmp_path, pooler.url, writer)
    with Pooler(store, shares=False) as pooler, written_store(tmp_path, pooler.url) as written:
        written.write(rows=[log.gap_row(1, 1, "text")])
        assert len(written.query("log")["rows"]) == 1


def test_a_database_in_latin1_is_refused_by_name(tmp_path, postgres):
    with pytest.raises(PlantError, match=r"its encoding is LATIN1.*ENCODING 'UTF8'"):
        open_database(tmp_path, postgres.new_database("LATIN1"), writer=True)


@pytest.mark.parametrize(("encoding", "stored"), [("SQL_ASCII", "5 µΩ"), ("WIN1252", r"5 µ\u03a9")])
def test_other_encodings_that_can_hold_the_log_take_any_text(tmp_path, postgres, encoding, stored):
    with written_store(tmp_path, postgres.new_database(encoding)) as written:
        written.write(rows=[log.gap_row(1, 1, "5 µΩ")], channels=[(1, "A.value", "float", "Ω")])
        assert written.query("log")["rows"][0].text.endswith(stored)


def test_a_publication_of_all_tables_keeps_nothing_from_being_changed_or_deleted(tmp_path, postgres):
    store = postgres.new_database()
    with psycopg.connect(store, autocommit=True) as owner:
        owner.execute("CREATE PUBLICATION everything FOR ALL TABLES")
    with written_store(tmp_path, store) as written:
        written.write(entries={"command": [LogEntry(1, 10, 0, b"anna\n100 SETT QUATM001 1")]})
        written.write(
            entries={"command": [LogEntry(2, 20, 1, b"")]}, numbers=NUMBER_SAMPLE.pack(1, 1, 1, GOOD), covered=2
        )
        assert [row.code for row in written.query("log")["rows"]] == ["done"]
        written.in_transaction(archive.compact_recent_samples)
        assert written.in_transaction(maintain_store, {"log_days": 1, "archive_days": 1, "archive_gib": 0}, 1, 30)


def test_the_advice_for_a_read_only_server_names_that(tmp_path, postgres):
    with pytest.raises(PlantError, match="set to read-only"):
        open_database(tmp_path, f"{postgres.new_database()}?options=-cdefault_transaction_read_only%3Don", writer=True)
