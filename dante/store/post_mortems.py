"""Post-mortems in the store. Each has its own copy of the log of its time, so it outlives the log's retention."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from dante.errors import Code, UnknownNameError, suggestion
from dante.mailbox.messages import LOGGER_SERVICE_PREFIX, RELEASE
from dante.store import log
from dante.store.database import Database, SqlRow
from dante.store.samples import TRACE_SAMPLE, unpack_value
from dante.store.schema import read_fact, write_fact

_MAX_LOG_ROWS = 2000  # on each side of the trigger
# How long before a post-mortem a command is looked for that was still running in it.
_LONGEST_COMMAND_NS = 3600 * 10**9
_SUMMARY_COLUMNS = ("id", "time", "name", "cause", "began", "ended", "missed")


class FrozenPostMortem(NamedTuple):
    time: int
    name: str
    cause: str
    began: int
    ended: int
    missed: int  # control cycles that the Logger did not get
    keep: int  # how many of this name
    traces: Sequence[SqlRow]  # channel, type, unit, samples
    lacks: str = ""  # what else it should have had, as a sentence


def write_post_mortem(database: Database, event: FrozenPostMortem) -> None:
    kinds = (*log.KINDS, log.ALARM)
    running = database.execute(
        "SELECT * FROM log WHERE kind = 'command' AND time >= ? AND time < ? "
        "AND (code IS NULL OR time + duration >= ?) ORDER BY time DESC LIMIT ?",
        *(event.began - _LONGEST_COMMAND_NS, event.began, event.began, _MAX_LOG_ROWS),
    )
    running = list(running)
    before = log.select(database, log.LogFilter(event.began, event.time, kinds=kinds, newest=True, limit=_MAX_LOG_ROWS))
    after = log.select(database, log.LogFilter(event.time + 1, event.ended, kinds=kinds, limit=_MAX_LOG_ROWS))
    lacks = [event.lacks] if event.lacks else []
    if _MAX_LOG_ROWS in map(len, (running, before, after)):
        lacks.append(f"This post-mortem has only the {_MAX_LOG_ROWS} rows next to its trigger; `dante log` has all.")
    rows = [*running[::-1], *before[::-1], *after, *(log.gap_row(event.ended, 0, lack) for lack in lacks)]
    number = read_fact(database, "post_mortems") + 1
    write_fact(database, "post_mortems", number)
    database.insert("post_mortems", [(number, *event[:6], json.dumps(rows))])
    database.insert("traces", [(number, place, *trace) for place, trace in enumerate(event.traces)])
    newest_first = list(database.execute("SELECT id FROM post_mortems WHERE name = ? ORDER BY id DESC", event.name))
    database.execute_many("DELETE FROM traces WHERE post_mortem = ?", newest_first[event.keep :])
    database.execute_many("DELETE FROM post_mortems WHERE id = ?", newest_first[event.keep :])


def list_post_mortems(database: Database) -> list[dict[str, Any]]:
    """Oldest first."""
    rows = database.execute(f"SELECT {', '.join(_SUMMARY_COLUMNS)} FROM post_mortems ORDER BY id")
    return [dict(zip(_SUMMARY_COLUMNS, row, strict=True)) for row in rows]


def read_post_mortem(database: Database, number: int) -> dict[str, Any]:
    """With its `log`, the `last_command` that ran before the trigger, and the type and unit of its `channels`."""
    row = database.execute(
        f"SELECT log, {', '.join(_SUMMARY_COLUMNS)} FROM post_mortems WHERE id = ?", number
    ).fetchone()
    if row is None:
        raise UnknownNameError(f"There is no post-mortem {number}. `dante post-mortem` lists them.")
    event = dict(zip(_SUMMARY_COLUMNS, row[1:], strict=True))
    rows = list(map(log.LogRow._make, json.loads(row[0])))
    suspects = [each for each in rows if each.time <= event["time"] and _may_have_acted(each)]
    channels = database.execute("SELECT channel, type, unit, place FROM traces WHERE post_mortem = ?", number)
    channels = sorted(channels, key=lambda channel: (channel[0][:8], channel[3]))
    return event | {
        "log": rows,
        "last_command": suspects[-1] if suspects else None,
        "channels": [each[:3] for each in channels],
    }


# Codes that say that a command never reached the hardware.
_NOT_RUN = {
    *(Code.ACCESS_DENIED, Code.BAD_ELEMENT_NAME, Code.BAD_MESSAGE, Code.BAD_PARAMETER),
    *(Code.COMMAND_EXPIRED, Code.CONSOLE_DEAD, Code.CPU_NOT_ALIVE, Code.ELEMENT_OFFLINE),
    *(Code.ELEMENT_RESERVED, Code.LOCAL_MODE, Code.MB_FULL, Code.OUT_OF_LIMITS),
    *(Code.QUEUE_FULL, Code.SERVICE_NOT_FOUND, Code.COMMAND_REFUSED),
}


def _may_have_acted(row: log.LogRow) -> bool:
    return (
        row.kind == "command"
        and not row.text[4:].startswith((LOGGER_SERVICE_PREFIX, RELEASE))
        and row.code not in _NOT_RUN
    )


def read_trace(database: Database, number: int, address: str) -> dict[str, Any]:
    """In the form of a history."""
    names = [name for name, _, _ in read_post_mortem(database, number)["channels"]]
    if address not in names:
        raise UnknownNameError(f"Post-mortem {number} has nothing of {address[:60]}.{suggestion(address, names)}")
    statement = "SELECT type, unit, samples FROM traces WHERE post_mortem = ? AND channel = ?"
    kind, unit, packed = database.execute(statement, number, address).fetchone()
    trace = {
        "address": address,
        "units": [],
        "type": kind,
        "unit": unit,
        "reduced": False,
        "times": [],
        "quality": [],
        "values": [],
    }
    at = 0
    while at < len(packed):
        time_ns, quality, size = TRACE_SAMPLE.unpack_from(packed, at)
        at += TRACE_SAMPLE.size + size
        trace["times"].append(time_ns)
        trace["quality"].append(quality)
        trace["values"].append(unpack_value(kind, quality, packed[at - size : at]))
    return trace
