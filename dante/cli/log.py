"""`dante log`."""

import contextlib
import sys
import time
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dante.cli.shared.options import JsonOption, PlantOption, plant_folder
from dante.cli.shared.output import print_json, utc_text
from dante.errors import DanteError, PlantError

if TYPE_CHECKING:
    from dante.store.log import LogRow

SinceOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="From this long ago (90s, 15m, 2h, 7d), or from an ISO date in UTC.")
]
UntilOption = Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time, written like --since.")]

_PAGE = 20_000
_FOLLOW_EVERY = 0.25
_FOLLOW_FROM_LAST = 10
# An alarm's row may reach the store this many nanoseconds after a newer command has been shown.
_OVERLAP = 2_000_000_000


class LogKindChoice(StrEnum):
    COMMAND = "command"
    ERROR = "error"
    WARNING = "warning"
    ACTION = "action"
    ALARM = "alarm"


def time_range(since: str | None, until: str | None) -> tuple[int | None, int | None]:
    from dante.client.times import to_nanoseconds

    start, end = (None if each is None else to_nanoseconds(each) for each in (since, until))
    if start is not None and end is not None and start > end:
        raise DanteError(f"--since ({utc_text(start / 1e9)}) is after --until ({utc_text(end / 1e9)}).")
    return start, end


def log(
    since: SinceOption = None,
    until: UntilOption = None,
    element: Annotated[str, typer.Option(metavar="ELEMENTS", help="Only this name, pattern, range or group.")] = "",
    user: Annotated[str, typer.Option(metavar="NAME", help="Only what this user did.")] = "",
    kind: Annotated[
        list[LogKindChoice] | None,
        typer.Option(case_sensitive=False, help="May be repeated. Without it: all but alarm."),
    ] = None,
    code: Annotated[str, typer.Option("--code", metavar="CODE", help="Only this error code or outcome.")] = "",
    last: Annotated[int | None, typer.Option(metavar="N", min=1, max=10**9, help="Only the newest N.")] = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on printing what comes, until Ctrl-C.")] = False,
    json: JsonOption = False,
    plant: PlantOption = None,
) -> None:
    """Print the commands, errors, warnings and actions, oldest first. The plant need not be running."""
    start, end = time_range(since, until)
    wanted: dict[str, Any] = {"until": end, "element": element, "user": user, "code": code}
    if kind:
        wanted["kinds"] = [each.value for each in kind]
    source = _LogQuery(plant_folder(plant), wanted)
    if follow and since is None:
        last = last or _FOLLOW_FROM_LAST
    rows = iter(source.page(since=start, newest=True, limit=last)) if last else source.rows(since=start)
    with contextlib.suppress(*[KeyboardInterrupt] * follow):
        for row in _following(source, rows, start or 0) if follow else rows:
            if json:
                print_json(row_as_json(row))
            else:
                print(utc_text(row.time / 1e9), row_as_line(row))


class _LogQuery:
    def __init__(self, folder: Path, wanted: dict[str, Any]) -> None:
        self._folder = folder
        self._wanted = wanted
        self._told = ""
        self._has_doubted = False

    def page(self, **more: Any) -> list["LogRow"]:
        from dante.store.log import LogRow
        from dante.store.queries import query_store

        answer = query_store(self._folder, "log", **self._wanted | more)
        self.tell(answer["trouble"] and f"{answer['trouble']} Only what CARON's log areas still hold is shown.")
        if answer["doubt"] and not self._has_doubted:
            print(f"Warning: {answer['doubt']}", file=sys.stderr)
            self._has_doubted = True
        return list(map(LogRow._make, answer["rows"]))

    def rows(self, **more: Any) -> Iterator["LogRow"]:
        page = self.page(**more, limit=_PAGE)
        yield from page
        while len(page) == _PAGE:
            page = self.page(**more, limit=_PAGE, after=page[-1].key)
            yield from page

    def tell(self, trouble: str) -> None:
        if trouble and trouble != self._told:
            print(trouble, file=sys.stderr)
        self._told = trouble


def _following(source: _LogQuery, first: Iterator["LogRow"], since: int) -> Iterator["LogRow"]:
    """A command that is shown while under way is shown again when it has ended."""
    began, start = time.time_ns(), since
    shown: dict[object, LogRow] = {}
    for row in first:
        if row.code is None or row.time >= began - _OVERLAP:
            shown[row.key] = row
        yield row
    since = max(since, min([began, *(row.time for row in shown.values() if row.time >= began - _OVERLAP)]))
    while True:
        time.sleep(_FOLLOW_EVERY)
        now = time.time_ns()  # rows that are dated later are from before the clock was set back
        older = [row.time for row in shown.values() if row.code is None and row.time < since]
        try:
            rows = [*(source.rows(since=min(older), until=max(older)) if older else ()), *source.rows(since=since)]
            rows = [row for row in rows if row.time <= time.time_ns() + _OVERLAP]
        except PlantError as error:
            source.tell(str(error))
            continue
        for row in rows:
            if shown.get(row.key) != row and (row.time >= since or row.key in shown):
                shown[row.key] = row
                yield row
        since = min(max([since, *(row.time - _OVERLAP for row in rows[-1:])]), max(now - _OVERLAP, start))
        shown = {key: row for key, row in shown.items() if row.time >= since or row.code is None}


def row_as_json(row: "LogRow") -> dict[str, Any]:
    common = {"time": utc_text(row.time / 1e9), "kind": row.kind, "text": row.text, "element": row.element}
    if row.kind == "command":
        duration = None if row.duration is None else row.duration / 1e9
        return common | {"console": row.cpu, "user": row.who, "outcome": row.code, "duration": duration}
    return (
        common
        | {"code": row.code}
        | ({"user": row.who} if row.kind in (LogKindChoice.ALARM, LogKindChoice.ACTION) else {})
    )


def row_as_line(row: "LogRow") -> str:
    if row.kind == "command":
        took = "" if row.duration is None else f" after {row.duration / 1e9:.3f} s"
        return f"command {row.text}  ({row.who or 'nobody'}, {row.code or 'under way'}{took})"
    if row.kind == LogKindChoice.ACTION:
        return f"action  {row.text}  ({row.who or 'nobody'})"
    return f"{row.kind:7} {row.text if row.kind == 'alarm' else row.text.partition(' • ')[2][5:]}"
