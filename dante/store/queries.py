"""The one way to read the store. Questions and answers are plain data, as JSON has it, so a link can forward them."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dante.errors import PlantError
from dante.mailbox._core import MapFault
from dante.mailbox.central import Central
from dante.plant.hosts import host_of
from dante.plant.running import ask_centre, open_map
from dante.plant.store_setting import read_store
from dante.store import log, post_mortems
from dante.store.chosen_elements import ChosenElements
from dante.store.database import Database, Sqlite, StoreChangedError, open_database
from dante.store.schema import migrate, version_of

_NEAR_FUTURE_NS = 2 * 10**9


def ask(folder: Path, question: str, **arguments: Any) -> Any:
    """It needs neither the Logger nor a running plant. Times are nanoseconds since 1970. Raises DanteError."""
    if host_of(folder):
        return ask_centre(folder, {"do": "query", "question": question, "arguments": arguments})
    with contextlib.suppress(StoreChangedError):
        return _answer(folder, question, arguments)
    return _answer(folder, question, arguments)


def _answer(folder: Path, question: str, arguments: dict[str, Any]) -> Any:
    if question == "log":
        return _log(folder, **arguments)
    with _reading(folder) as database:
        return _ANSWERS[question](database, **arguments)


@contextlib.contextmanager
def _blank() -> Iterator[Database]:
    with contextlib.closing(Sqlite()) as database:
        migrate(database)
        yield database


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[Database]:
    with contextlib.closing(open_database(folder, read_store(folder))) as database, database.transaction():
        version = version_of(database)  # the queries read every earlier version as it is
        with contextlib.nullcontext(database) if version else _blank() as usable:
            yield usable


def _log(folder: Path, element: str = "", **selection: Any) -> dict[str, Any]:
    """`rows` are `log.LogRow`s, oldest first. `trouble` says why they come from the log areas alone, if they do.

    `element` is a selection of elements. `doubt` says why it may be mistyped, if it may.
    """
    wanted = log.Selection(**selection)
    try:
        central = open_map(folder).central
    except PlantError:
        central = None
    chosen = ChosenElements(folder, central, element)
    try:
        with _reading(folder) as database:
            return {"rows": _up_to_the_moment(database, central, wanted, chosen), "trouble": "", "doubt": chosen.doubt}
    except PlantError as error:
        if central is None or isinstance(error, StoreChangedError):
            raise
        with _blank() as database:
            rows = _up_to_the_moment(database, central, wanted, chosen)
            return {"rows": rows, "trouble": str(error), "doubt": chosen.doubt}


def _up_to_the_moment(
    database: Database, central: Central | None, wanted: log.Selection, chosen: ChosenElements
) -> list[log.LogRow]:
    """The store's rows, and those that the Logger will make of what is still in the log areas."""
    run = central.run.load() if central else 0
    with _blank() as coming:
        coming.insert("log", log.under_way(database))
        log.close_other_runs(coming, run)
        for kind, area in central.logs.by_kind.items() if central else ():
            number, place = log.cursor(database, run, kind)
            log.set_cursor(coming, run, kind, number)
            with contextlib.suppress(MapFault):
                log.keep_entries(coming, run, kind, area.read(place)[1], 0, "are not in the store")
        wanted = wanted._replace(elements=chosen.among(database, coming))
        soon = time.time_ns() + _NEAR_FUTURE_NS
        if not wanted.newest or wanted.until is not None:
            return _select((database, coming), wanted)
        # A row that is dated in the future is from before the clock was set back, and so not among the newest.
        rows = _select((database, coming), wanted._replace(until=soon))
        future = wanted._replace(since=max(wanted.since or 0, soon + 1), limit=wanted.limit - len(rows))
        return rows + _select((database, coming), future) if future.limit else rows


def _select(sources: tuple[Database, ...], wanted: log.Selection) -> list[log.LogRow]:
    rows = {row.key: row for source in sources for row in log.select(source, wanted)}
    ordered = [rows[key] for key in sorted(rows)]
    return ordered[-wanted.limit :] if wanted.newest else ordered[: wanted.limit]


def _history(database: Database, **arguments: Any) -> dict[str, Any]:
    from dante.store.history import read_history  # it needs numpy

    return read_history(database, **arguments)


_ANSWERS: dict[str, Callable[..., Any]] = {
    "history": _history,
    "post_mortems": post_mortems.list_post_mortems,
    "post_mortem": post_mortems.read_post_mortem,
    "trace": post_mortems.read_trace,
}
