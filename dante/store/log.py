"""The log in the store: one row for each command, error, warning, action and change of an alarm.

An entry is identified by its map (`run`), its log area and its number. Each area has a cursor, which is written in the
same transaction as the entries. So writing the same entries again, after any kind of failure, adds nothing.
"""

import time
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

from dante.errors import Code, CommandError, Location
from dante.mailbox.layouts import LOGGER
from dante.mailbox.logs import LogEntry
from dante.mailbox.messages import (
    WARN,
    Notice,
    element_of,
    line_of_notice,
    notice_text,
    parse_notice,
    printable,
    sender_of,
)
from dante.store.database import Database, SqlRow

ACTION = "action"
KINDS = ("command", "error", "warning", ACTION)
ALARM = "alarm"
_UNFINISHED = "kind = 'command' AND duration IS NULL"

# SQLite takes 32,766 in one statement.
_MAX_PARAMETERS = 30_000
_ROWS_PER_PRUNE = 20_000


class LogRow(NamedTuple):
    """One row of the table `log`. `time` and `duration` are nanoseconds."""

    time: int
    run: int
    kind: str
    number: int  # 0 and below for the Logger's own rows
    cpu: int | None
    who: str | None
    element: str | None
    text: str
    code: str | None  # for a command: done, or its error's code, or None while it is under way
    duration: int | None = None

    @property
    def key(self) -> tuple[int, int, str, int]:
        """The fields that identify and sort it."""
        return self[:4]


def read_cursor(database: Database, run: int, stream: str) -> SqlRow:
    """Return the number of the last entry that was stored from a stream, and the position that follows it."""
    found = database.execute("SELECT number, place FROM cursors WHERE run = ? AND stream = ?", run, stream).fetchone()
    return found or (0, 0)


def write_cursor(database: Database, run: int, stream: str, number: int, position: int = 0) -> None:
    database.execute(
        "INSERT INTO cursors VALUES (?, ?, ?, ?) "
        "ON CONFLICT (run, stream) DO UPDATE SET number = excluded.number, place = excluded.place",
        *(run, stream, number, position),
    )


def write_entries(
    database: Database, run: int, kind: str, entries: Sequence[LogEntry], position: int, fate: str = "were lost"
) -> None:
    """Store the new entries of one log area, and a `logGap` row that counts any that are missing before them.

    `position` is the one that follows the entries in the area. `fate` says what became of the missing entries.
    """
    last, _ = read_cursor(database, run, kind)
    entries = entries[bisect_right(entries, last, key=lambda entry: entry.number) :]
    if not entries:
        return
    if missing := entries[0].number - last - 1:
        detail = f"{missing} entries of the {kind} log {fate}{'; a command has two' if kind == 'command' else ''}."
        database.insert("log", [gap_row(entries[0].time_ns - 1, run, detail)])
        if kind == "command":  # Their ends may be among the missing entries. An end that still comes corrects this.
            database.execute(f"UPDATE log SET code = ? WHERE {_UNFINISHED}", Code.OUTCOME_UNKNOWN.value)
    if kind == "command":
        _write_commands(database, run, entries)
    elif kind == ACTION:
        database.insert("log", [_action_row(run, entry) for entry in entries])
    else:
        database.insert("log", [_notice_row(run, kind, entry) for entry in entries])
    write_cursor(database, run, kind, entries[-1].number, position)


def warning_row(time_ns: int, run: int, code: Code, detail: str) -> LogRow:
    """Make a row for a warning that the Logger stores directly, without CARON."""
    text = notice_text(Notice(WARN, LOGGER, code, Location.LOGGER_STORE, detail), time_ns).decode()
    return LogRow(time_ns, run, "warning", 0, LOGGER, None, None, text, code.value)


def gap_row(time_ns: int, run: int, detail: str) -> LogRow:
    """Make a `logGap` warning, which says that something was not stored."""
    return warning_row(time_ns, run, Code.LOG_GAP, detail)


def format_time(time_ns: int) -> str:
    """Format a time for a message, in a form that `--since` accepts."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time_ns // 10**9))


def _write_commands(database: Database, run: int, entries: Sequence[LogEntry]) -> None:
    """Store entries of the command log. A command has two, its start and its end, which become one row."""
    endings = {ends: (outcome.decode() or "done", time_ns) for _, time_ns, ends, outcome in entries if ends}
    rows: list[SqlRow] = []
    for number, time_ns, ends, entry in entries:
        if not ends:
            user, _, text = entry.decode(errors="replace").partition("\n")
            text = text if text.isprintable() else printable(text)
            sender, element = sender_of(text), element_of(text)
            console = int(sender) if sender.isdecimal() else None
            code, ended_at = endings.pop(number, (None, None))
            duration = None if ended_at is None else ended_at - time_ns
            rows.append((time_ns, run, "command", number, console, user or None, element, text, code, duration))
    database.insert("log", rows)
    updates = [(code, ended_at, run, number) for number, (code, ended_at) in endings.items()]
    statement = f"UPDATE log SET code = ?, duration = ? - time WHERE {_UNFINISHED} AND run = ? AND number = ?"
    database.execute_many(statement, updates)


def _action_row(run: int, entry: LogEntry) -> LogRow:
    """Make a row from an entry of the action log, whose three lines are the user, the code and the text."""
    user, code, text = map(printable, [*entry.text.decode(errors="replace").split("\n", 2), "", ""][:3])
    return LogRow(entry.time_ns, run, ACTION, entry.number, None, user or None, None, text, code)


def _notice_row(run: int, kind: str, entry: LogEntry) -> LogRow:
    """Make a row from an error or a warning."""
    text = printable(line_of_notice(entry.text).decode(errors="replace"))
    try:
        notice = parse_notice(entry.text)
    except CommandError:
        return LogRow(entry.time_ns, run, kind, entry.number, None, None, None, text, None)
    return LogRow(entry.time_ns, run, kind, entry.number, notice.cpu, None, notice.element, text, notice.code)


def unfinished_commands(database: Database) -> list[SqlRow]:
    return list(database.execute(f"SELECT * FROM log WHERE {_UNFINISHED} AND code IS NULL"))


def close_other_runs(database: Database, run: int) -> None:
    """End the unfinished commands of all other runs with `outcomeUnknown`. Their maps are gone, so no end can come."""
    statement = f"UPDATE log SET code = ? WHERE {_UNFINISHED} AND code IS NULL AND run <> ?"
    database.execute(statement, Code.OUTCOME_UNKNOWN.value, run)


def prune(database: Database, run: int, since: int, before: int) -> bool:
    """Delete the oldest rows in a range of time, a limited number at once. Returns True if there may be more."""
    oldest = f"SELECT time FROM log WHERE time >= ? AND time < ? ORDER BY time LIMIT {_ROWS_PER_PRUNE}"
    count, last = database.execute(f"SELECT count(*), max(time) FROM ({oldest}) AS oldest", since, before).fetchone()
    if count:
        database.execute("DELETE FROM log WHERE time BETWEEN ? AND ?", since, last)
        database.execute("DELETE FROM cursors WHERE run BETWEEN ? AND ? AND run <> ?", since, last, run)
    return bool(count == _ROWS_PER_PRUNE)


class LogFilter(NamedTuple):
    """Which rows of the log are wanted. `after` is the key of the last row of the previous page."""

    since: int | None = None
    until: int | None = None
    elements: Sequence[str] | None = None  # their names
    user: str = ""
    kinds: Sequence[str] = KINDS
    code: str = ""
    after: Sequence[Any] | None = None
    newest: bool = False  # take the limit from the end
    limit: int = 20_000


def logged_elements(database: Database) -> list[str]:
    """Return every element that the log has a row about. It takes one look-up in the index for each."""
    walk = """
        WITH RECURSIVE named (element) AS (
            SELECT min(element) FROM log UNION ALL
            SELECT (SELECT min(element) FROM log WHERE element > named.element) FROM named WHERE element IS NOT NULL
        ) SELECT element FROM named WHERE element IS NOT NULL"""
    return [name for (name,) in database.execute(walk)]


def select(database: Database, wanted: LogFilter) -> list[LogRow]:
    """Return the wanted rows: the oldest first, or with `newest` the newest first."""
    if wanted.elements is None:
        return _select(database, wanted, ())
    starts = range(0, len(wanted.elements), _MAX_PARAMETERS)
    parts = (wanted.elements[start : start + _MAX_PARAMETERS] for start in starts)
    rows = [row for names in parts for row in _select(database, wanted, names)]
    return sorted(rows, key=lambda row: row.key, reverse=wanted.newest)[: wanted.limit]


def _select(database: Database, wanted: LogFilter, names: Sequence[str]) -> list[LogRow]:
    terms: list[tuple[Any, ...]] = [(f"kind IN ({', '.join('?' * len(wanted.kinds))})", *wanted.kinds)]
    if wanted.since is not None:
        terms.append(("time >= ?", wanted.since))
    if wanted.until is not None:
        terms.append(("time <= ?", wanted.until))
    if names:
        # `|| ''` turns off the index by element, which would sort all their rows. A scan by time stops at the limit.
        column = "element" if len(names) == 1 else "element || ''"
        terms.append((f"{column} IN ({', '.join('?' * len(names))})", *names))
    if wanted.user:
        terms.append(("who = ?", wanted.user))
    if wanted.code:
        terms.append(("lower(code) = ?", wanted.code.lower()))
    if wanted.after:
        terms.append(("time >= ? AND (time, run, kind, number) > (?, ?, ?, ?)", wanted.after[0], *wanted.after))
    order = ", ".join(f"{column} DESC" if wanted.newest else column for column in LogRow._fields[:4])
    statement = f"SELECT * FROM log WHERE {' AND '.join(term[0] for term in terms)} ORDER BY {order} LIMIT ?"
    values = [printable(value) if isinstance(value, str) else value for term in terms for value in term[1:]]
    return list(map(LogRow._make, database.execute(statement, *values, wanted.limit)))
