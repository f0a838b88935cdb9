"""The one way to read the store. Questions and answers are plain data, as JSON has it, so a link can forward them."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dante.errors import Code, PlantError, UnknownNameError
from dante.mailbox._core import MapFault
from dante.mailbox.central import Central
from dante.mailbox.layouts import LOGGER
from dante.mailbox.mapfile import MapFile
from dante.plant.hosts import host_of
from dante.plant.running import ask_centre, open_map
from dante.plant.settings.store import read_store_setting
from dante.store import log, post_mortems
from dante.store.backends.sqlite_files import store_file, torn_bytes
from dante.store.database import Database, SqliteDatabase, StoreChangedError, open_database
from dante.store.element_filter import ElementFilter
from dante.store.schema import migrate, version_of
from dante.store.unstored import LoggerNote, UnstoredFile

_NEAR_FUTURE_NS = 2 * 10**9


def query_store(folder: Path, question: str, **arguments: Any) -> Any:
    """It needs neither the Logger nor a running plant. Times are nanoseconds since 1970. Raises DanteError."""
    if host_of(folder):
        return ask_centre(folder, {"do": "query", "question": question, "arguments": arguments})
    with contextlib.suppress(StoreChangedError):
        return _answer(folder, question, arguments)
    return _answer(folder, question, arguments)


def _answer(folder: Path, question: str, arguments: dict[str, Any]) -> Any:
    if question == "log":
        return _read_log(folder, **arguments)
    if question == "backlog":
        return _describe_backlog(folder, _running_map(folder))
    if question == "addresses":
        return _expand_address(folder, **arguments)
    with _read_transaction(folder) as database:
        return _DATABASE_QUERIES[question](database, **arguments)


@contextlib.contextmanager
def _empty_database() -> Iterator[Database]:
    with contextlib.closing(SqliteDatabase()) as database:
        migrate(database)
        yield database


@contextlib.contextmanager
def _read_transaction(folder: Path) -> Iterator[Database]:
    with contextlib.closing(open_database(folder, read_store_setting(folder))) as database, database.transaction():
        version = version_of(database)  # the queries read every earlier version as it is
        with contextlib.nullcontext(database) if version else _empty_database() as usable:
            yield usable


def _running_map(folder: Path) -> MapFile | None:
    try:
        return open_map(folder)
    except PlantError:
        return None


def _describe_backlog(folder: Path, file: MapFile | None) -> str:
    """A sentence if it is known that some of what has happened has not reached the store."""
    if file is None:
        if UnstoredFile(folder).is_waiting():
            return "The end of the plant's last run is not in the store yet. `dante down` or `dante up` delivers it."
        if torn_bytes(store_file(folder)):
            return "The end of data/store.sqlite is cut off, so its last rows may be wrong. `dante up` rebuilds it."
        return ""
    with contextlib.suppress(MapFault, KeyError):
        if trouble := LoggerNote.read(file.window(file.central.directory().places[LOGGER])).unstored_since:
            return f"The Logger has stored no sample, alarm or post-mortem since {trouble}. `dante alarms` says why."
    return ""


def _describe_gaps(database: Database, wanted: log.LogFilter, rows: list[log.LogRow]) -> str:
    """A sentence if the time that the rows stand for has a `logGap`."""
    since, until = wanted.after[0] if wanted.after else wanted.since or 0, wanted.until or 1 << 62
    if len(rows) == wanted.limit:
        since, until = (rows[0].time, until) if wanted.newest else (since, rows[-1].time)
    statement = "SELECT 1 FROM log WHERE element IS NULL AND time BETWEEN ? AND ? AND code = ? LIMIT 1"
    if database.value(statement, since, until, Code.LOG_GAP.value):
        return "Something of this time was not stored. `dante log --code logGap` says what."
    return ""


def _expand_address(folder: Path, address: str, number: int | None = None) -> list[str]:
    """The readings of the archive, or of a post-mortem, that an address with a selection of elements stands for."""
    file, (selection, _, field) = _running_map(folder), address.rpartition(".")
    with _read_transaction(folder) as database:
        if number is None:
            names = [name for (name,) in database.execute("SELECT name FROM channels")]
        else:
            names = [name for name, _, _ in post_mortems.read_post_mortem(database, number)["channels"]]
    having = {element for element, _, own in (name.partition(".") for name in names) if own == field}
    if selection.upper() in having:
        return [f"{selection.upper()}.{field}"]
    chosen = ElementFilter(folder, file.central if file else None, selection)
    found = chosen.filter_names(having)
    if chosen.doubt and found:
        raise UnknownNameError(chosen.doubt)
    return [f"{element}.{field}" for element in found] or [address]  # whose own error says the most


def _read_log(folder: Path, element: str = "", **selection: Any) -> dict[str, Any]:
    """`rows` are `log.LogRow`s, oldest first. `trouble` says why they come from the log areas alone, if they do.

    `element` is a selection of elements. `doubt` says why it may be mistyped, if it may.
    """
    wanted = log.LogFilter(**selection)
    file = _running_map(folder)
    central = file.central if file else None
    chosen = ElementFilter(folder, central, element)
    try:
        with _read_transaction(folder) as database:
            rows = _stored_and_pending_rows(database, central, wanted, chosen)
            hides_gaps = element or wanted.user or (wanted.code and wanted.code.lower() != Code.LOG_GAP.lower())
            hides_gaps = hides_gaps or "warning" not in wanted.kinds
            doubts = (
                chosen.doubt,
                _describe_backlog(folder, file),
                _describe_gaps(database, wanted, rows) if hides_gaps else "",
            )
            return {"rows": rows, "trouble": "", "doubt": " ".join(filter(None, doubts))}
    except PlantError as error:
        if central is None or isinstance(error, StoreChangedError):
            raise
        with _empty_database() as database:
            rows = _stored_and_pending_rows(database, central, wanted, chosen)
            return {"rows": rows, "trouble": str(error), "doubt": chosen.doubt}


def _stored_and_pending_rows(
    database: Database, central: Central | None, wanted: log.LogFilter, chosen: ElementFilter
) -> list[log.LogRow]:
    """The store's rows, and those that the Logger will make of what is still in the log areas."""
    run = central.run.load() if central else 0
    with _empty_database() as coming:
        coming.insert("log", log.unfinished_commands(database))
        log.close_other_runs(coming, run)
        for kind, area in central.logs.by_kind.items() if central else ():
            number, place = log.read_cursor(database, run, kind)
            log.write_cursor(coming, run, kind, number)
            with contextlib.suppress(MapFault):
                log.write_entries(coming, run, kind, area.read(place)[1], 0, "are not in the store")
        wanted = wanted._replace(elements=chosen.names_in(database, coming))
        soon = time.time_ns() + _NEAR_FUTURE_NS
        if not wanted.newest or wanted.until is not None:
            return _merged_rows((database, coming), wanted)
        # A row that is dated in the future is from before the clock was set back, and so not among the newest.
        rows = _merged_rows((database, coming), wanted._replace(until=soon))
        future = wanted._replace(since=max(wanted.since or 0, soon + 1), limit=wanted.limit - len(rows))
        return rows + _merged_rows((database, coming), future) if future.limit else rows


def _merged_rows(sources: tuple[Database, ...], wanted: log.LogFilter) -> list[log.LogRow]:
    rows = {row.key: row for source in sources for row in log.select(source, wanted)}
    ordered = [rows[key] for key in sorted(rows)]
    return ordered[-wanted.limit :] if wanted.newest else ordered[: wanted.limit]


def _read_history(database: Database, **arguments: Any) -> dict[str, Any]:
    from dante.store.history import read_history  # it needs numpy

    return read_history(database, **arguments)


_DATABASE_QUERIES: dict[str, Callable[..., Any]] = {
    "history": _read_history,
    "post_mortems": post_mortems.list_post_mortems,
    "post_mortem": post_mortems.read_post_mortem,
    "trace": post_mortems.read_trace,
}
