"""What the Logger gathers in one turn and the store keeps in one piece."""

import base64
import json
from dataclasses import dataclass, field
from typing import Any

from dante.mailbox.logs import LogEntry
from dante.store import archive, log
from dante.store.database import Database, Row
from dante.store.post_mortems import PostMortem, keep_post_mortem
from dante.store.samples import Channel

_FILE_VERSION = 1
# About what an entry or a row takes in memory, besides its text.
_OVERHEAD = 200


@dataclass
class Batch:
    """Keeping one twice, as after a commit whose answer was lost, adds nothing."""

    run: int
    logger: int  # its incarnation
    serial: int
    entries: dict[str, list[LogEntry]] = field(default_factory=dict)  # by the area's kind
    places: dict[str, int] = field(default_factory=dict)  # the position in each area that follows them
    rows: list[Row] = field(default_factory=list)  # the Logger's own, for the log
    channels: list[Channel] = field(default_factory=list)
    numbers: bytes = b""
    items: list[Row] = field(default_factory=list)
    covered: int = 0  # the time up to which the samples are complete, or 0 if it has nothing for the archive
    after_gap: bool = False
    post_mortems: list[PostMortem] = field(default_factory=list)

    def size(self) -> int:
        texts = [entry.text for entries in self.entries.values() for entry in entries]
        texts += [row[3] for rows in (self.items, *(each.traces for each in self.post_mortems)) for row in rows]
        count = 4 + len(texts) + len(self.rows) + len(self.channels)
        return count * _OVERHEAD + sum(map(len, texts)) + len(self.numbers)

    def is_empty(self) -> bool:
        return not (self.entries or self.rows or self.covered or self.post_mortems)


def keep_batch(database: Database, batch: Batch) -> None:
    for kind, entries in batch.entries.items():
        log.keep_entries(database, batch.run, kind, entries, batch.places[kind])
    stream = f"logger {batch.logger}"
    if (batch.rows or batch.covered or batch.post_mortems) and log.cursor(database, batch.run, stream)[
        0
    ] < batch.serial:
        log.set_cursor(database, batch.run, stream, batch.serial)
        database.insert("log", batch.rows)
        archive.keep_channels(database, batch.channels)
        if batch.covered:
            archive.keep_samples(database, batch.numbers, batch.items, batch.covered, batch.after_gap)
        for event in batch.post_mortems:
            keep_post_mortem(database, event)


def dump_batch(batch: Batch) -> str:
    """One line, for the file in which batches wait from one start to the next."""
    return json.dumps([_FILE_VERSION, vars(batch)], default=lambda data: {"base64": base64.b64encode(data).decode()})


def load_batch(line: str) -> Batch:
    """Raises ValueError."""

    def revived(found: dict[str, Any]) -> object:
        return base64.b64decode(found["base64"]) if "base64" in found else found

    try:
        version, fields = json.loads(line, object_hook=revived)
        if version != _FILE_VERSION:
            raise ValueError(f"it has version {version}")
        batch = Batch(**fields)
        batch.entries = {kind: [LogEntry(*each) for each in entries] for kind, entries in batch.entries.items()}
        batch.post_mortems = [PostMortem(*each) for each in batch.post_mortems]
    except (TypeError, AttributeError) as error:
        raise ValueError(error) from None
    return batch
