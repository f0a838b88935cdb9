"""What the Logger gathers in one turn and the store keeps in one piece."""

from dataclasses import dataclass, field

from dante.mailbox.logs import LogEntry
from dante.store import log
from dante.store.database import Database

# About what an entry or a row takes in memory, besides its text.
_OVERHEAD = 200


@dataclass
class Batch:
    run: int
    entries: dict[str, list[LogEntry]] = field(default_factory=dict)  # by the area's kind
    places: dict[str, int] = field(default_factory=dict)  # the position in each area that follows them

    def size(self) -> int:
        return sum(_OVERHEAD + len(entry.text) for entries in self.entries.values() for entry in entries)


def keep_batch(database: Database, batch: Batch) -> None:
    for kind, entries in batch.entries.items():
        log.keep_entries(database, batch.run, kind, entries, batch.places[kind])
