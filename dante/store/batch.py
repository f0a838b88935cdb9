"""What the Logger gathers in one turn and the store keeps in one piece."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from dante.mailbox.logs import LogEntry
from dante.store import archive, log
from dante.store.database import Database, SqlRow
from dante.store.post_mortems import FrozenPostMortem, write_post_mortem
from dante.store.samples import NUMBER_SAMPLE, ArchiveChannel

_FILE_VERSION = 2  # version 1 had no `lacks` in its post-mortems, and no first line that counts the others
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
    rows: list[SqlRow] = field(default_factory=list)  # the Logger's own, for the log
    channels: list[ArchiveChannel] = field(default_factory=list)
    numbers: bytes = b""
    items: list[SqlRow] = field(default_factory=list)
    covered: int = 0  # the time up to which the samples are complete, or 0 if it has nothing for the archive
    after_gap: bool = False
    post_mortems: list[FrozenPostMortem] = field(default_factory=list)

    def size(self) -> int:
        texts = [entry.text for entries in self.entries.values() for entry in entries]
        texts += [row[3] for rows in (self.items, *(each.traces for each in self.post_mortems)) for row in rows]
        count = 4 + len(texts) + len(self.rows) + len(self.channels)
        return count * _OVERHEAD + sum(map(len, texts)) + len(self.numbers)

    def stamps(self) -> list[int]:
        """The times by which retention will judge it."""
        logged = [entry.time_ns for entries in self.entries.values() for entry in entries]
        return [*logged, *(row[0] for row in self.rows), *filter(None, [self.covered])]

    def is_empty(self) -> bool:
        return not (self.entries or self.rows or self.covered or self.post_mortems)


def write_batch(database: Database, batch: Batch) -> None:
    for kind, entries in batch.entries.items():
        log.write_entries(database, batch.run, kind, entries, batch.places[kind])
    stream = f"logger {batch.logger}"
    if (batch.rows or batch.covered or batch.post_mortems) and log.read_cursor(database, batch.run, stream)[
        0
    ] < batch.serial:
        log.write_cursor(database, batch.run, stream, batch.serial)
        database.insert("log", batch.rows)
        archive.write_channels(database, batch.channels)
        if batch.covered:
            archive.write_samples(database, batch.numbers, batch.items, batch.covered, batch.after_gap)
        for event in batch.post_mortems:
            write_post_mortem(database, event)


def dump_batch(batch: Batch) -> str:
    """One line, for the file in which batches wait from one start to the next."""
    return json.dumps([_FILE_VERSION, vars(batch)], default=lambda data: {"base64": base64.b64encode(data).decode()})


def load_batch(line: str | bytes) -> Batch:
    """Raises ValueError."""
    try:
        version, fields = json.loads(line)
        return _checked_batch(version, fields)
    except (TypeError, AttributeError, LookupError, RecursionError) as error:
        raise ValueError(error) from None


def salvage_batch(line: bytes) -> Batch | None:
    """What a damaged line has up to the damage, if that is anything."""
    from pydantic_core import from_json

    text = line.decode("latin-1").rstrip()
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        text = text[: error.pos]
    except RecursionError:
        return None
    try:
        version, fields = from_json(text, allow_partial=True)
        entries = fields.get("entries", {})
        # Their texts come last in them, so an entry with its text is whole.
        fields["entries"] = {kind: [each for each in entries[kind] if len(each) == 4 and each[3]] for kind in entries}
        fields["places"] = dict.fromkeys(entries, 0)
        fields["rows"] = [row for row in fields.get("rows", []) if len(row) == len(log.LogRow._fields)]
        if "after_gap" not in fields:
            fields |= {"channels": [], "numbers": b"", "items": [], "covered": 0}
        fields["post_mortems"] = fields.get("post_mortems", [])[:-1]
        return _checked_batch(version, fields)
    except (ValueError, TypeError, AttributeError, LookupError):
        return None


def _decode_base64(found: Any) -> Any:
    if isinstance(found, list):
        return list(map(_decode_base64, found))
    if isinstance(found, dict) and "base64" in found:
        return base64.b64decode(found["base64"], validate=True)
    return {key: _decode_base64(each) for key, each in found.items()} if isinstance(found, dict) else found


def _checked_batch(version: int, fields: dict[str, Any]) -> Batch:
    """It checks the types too, because one batch that the store refuses would hold up all that follow."""
    if version not in (1, _FILE_VERSION):
        raise ValueError(f"it has version {version}")
    batch = Batch(**_decode_base64(fields))
    batch.entries = {kind: [LogEntry(*each) for each in entries] for kind, entries in batch.entries.items()}
    batch.post_mortems = [FrozenPostMortem(*each) for each in batch.post_mortems]
    shapes: list[tuple[Sequence[SqlRow], tuple[type, ...]]] = [
        ([(batch.run, batch.logger, batch.serial, batch.covered, batch.numbers)], (int, int, int, int, bytes)),
        ([(batch.places[kind],) for kind in batch.entries], (int,)),
        *((entries, (int, int, int, bytes)) for entries in batch.entries.values()),
        (batch.rows, (int, int, str, int, object, object, object, str, object, object)),
        (batch.channels, (int, str, str, str)),
        (batch.items, (int, int, int, bytes)),
        (batch.post_mortems, (int, str, str, int, int, int, int, list, str)),
        *((event.traces, (str, str, str, bytes)) for event in batch.post_mortems),
    ]
    is_sound = all(isinstance(*cell) for rows, types in shapes for row in rows for cell in zip(row, types, strict=True))
    if not is_sound or len(batch.numbers) % NUMBER_SAMPLE.size:
        raise ValueError("a value has the wrong type")
    return batch
