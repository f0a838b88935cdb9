"""Writing the archive.

A row for each sample would touch a page for each channel in every commit. So numbers are appended as they come to
`recent`, and now and then sorted into a *volume*, which has one *chunk* for each channel. Text and arrays are
*items*, a row each. Retention deletes whole volumes, with the items of their time.
"""

import math
from collections.abc import Sequence

from dante.store.database import Database, Row
from dante.store.samples import EVERY_CHANNEL, NUMBER_SAMPLE, UNRECORDED, Channel
from dante.store.schema import fact, set_fact

VOLUME_BYTES = 8 << 20
_VOLUME_NS = 900 * 10**9
# What a row and its index entries take, besides its samples.
_ROW_BYTES = 120


def keep_channels(database: Database, channels: Sequence[Channel]) -> None:
    database.execute_many(
        "INSERT INTO channels VALUES (?, ?, ?, ?) "
        "ON CONFLICT (id) DO UPDATE SET type = excluded.type, unit = excluded.unit "
        "WHERE (channels.type, channels.unit) <> (excluded.type, excluded.unit)",
        channels,
    )


def keep_samples(database: Database, numbers: bytes, items: Sequence[Row], until: int, after_gap: bool) -> None:
    """They are all that there was up to `until`: since the last call, or `after_gap`, since some later time."""
    if after_gap and (covered := fact(database, "covered")):
        numbers = NUMBER_SAMPLE.pack(EVERY_CHANNEL, covered + 1, math.nan, UNRECORDED) + numbers
    if numbers or items:
        database.insert("recent", [(until, len(numbers) + sum(_ROW_BYTES + len(item[3]) for item in items), numbers)])
        database.insert("items", items)
        set_fact(
            database, "recent_size", fact(database, "recent_size") + len(numbers) + sum(len(each[3]) for each in items)
        )
    set_fact(database, "covered", until)


def is_volume_full(database: Database) -> bool:
    return fact(database, "recent_size") >= VOLUME_BYTES


def is_volume_old(database: Database, now: int) -> bool:
    return bool(database.value("SELECT 1 FROM recent WHERE time < ? LIMIT 1", now - _VOLUME_NS))


def bind_volume(database: Database) -> None:
    from dante.store.chunks import chunks_of

    rows = list(database.execute("SELECT time, size, samples FROM recent ORDER BY time"))
    volume, numbers = fact(database, "volumes") + 1, b"".join(row[2] for row in rows)
    chunks = [(volume, *chunk) for chunk in chunks_of(numbers)]
    size = sum(row[1] for row in rows) - len(numbers)
    size += sum(_ROW_BYTES + len(outline or b"") + len(samples) for *_, outline, samples in chunks)
    database.insert("chunks", chunks)
    database.insert("volumes", [(rows[-1][0], size, volume)])
    database.execute("DELETE FROM recent")
    set_fact(database, "volumes", volume)
    set_fact(database, "recent_size", 0)


def prune(database: Database, before: int, most_bytes: float) -> bool:
    """Delete the oldest volume if it is too old or the archive too large. True if it did."""
    oldest = database.execute("SELECT id, ended FROM volumes ORDER BY id LIMIT 1").fetchone()
    if oldest is None or (oldest[1] >= before and database.value("SELECT sum(size) FROM volumes") <= most_bytes):
        return False
    database.execute("DELETE FROM chunks WHERE volume = ?", oldest[0])
    database.execute("DELETE FROM items WHERE time < ?", oldest[1])
    database.execute("DELETE FROM volumes WHERE id = ?", oldest[0])
    return True
