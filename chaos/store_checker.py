"""Looking into the store after each storm, for what has gone from it and for what it says was lost."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chaos import checker
from chaos.evidence import WRITING_SERVICES, Finding
from dante.errors import Code, DanteError
from dante.mailbox.messages import service_of
from dante.store.queries import query_store

_WATCHED_READING = "MAGD0000.current"
_END_OF_TIME = 1 << 62


class StoreChecker:
    """Remembers what the store has held. A trial is far too short for anything to reach its age limit."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._seen: dict[str, set[Any]] = {}
        self._gaps: set[Any] = set()

    @property
    def path(self) -> Path:
        return self._folder / "data" / "store.sqlite"

    def _rows(self, query: str, *values: object) -> list[Any]:
        with contextlib.closing(sqlite3.connect(f"{self.path.as_uri()}?mode=rw", uri=True, timeout=10)) as database:
            return database.execute(query, values).fetchall()

    def newest_values(self) -> list[float]:
        """The values of the commands that were stored last. None while the store cannot be read."""
        with contextlib.suppress(sqlite3.Error):
            texts = self._rows("SELECT text FROM log WHERE kind = 'command' ORDER BY rowid DESC LIMIT 100")
            return [float(text.split()[3]) for (text,) in texts if service_of(text) in WRITING_SERVICES]
        return []

    def deletions(self) -> Iterator[Finding]:
        """What it held at the last look, and holds no more."""
        held = {
            "rows of the log": set(self._rows("SELECT time, run, kind, number FROM log")),
            "archived arrays": set(self._rows("SELECT channel, time FROM items")),
            f"samples of {_WATCHED_READING}": set(self._samples()),
        }
        for what, keys in held.items():
            if gone := self._seen.get(what, set()) - keys:
                yield Finding(checker.DELETED, f"{len(gone)} {what}, the first being {min(gone)}")
        self._seen = held

    def _samples(self) -> Iterator[tuple[int, float]]:
        wanted = {"address": _WATCHED_READING, "since": 0, "until": _END_OF_TIME, "points": None, "carry": False}
        with contextlib.suppress(DanteError):  # it has not been archived yet, or has gone altogether
            while True:
                page = query_store(self._folder, "history", **wanted)
                yield from (
                    sample for sample in zip(page["times"], page["values"], strict=True) if sample[1] is not None
                )
                if not page["more"]:
                    return
                wanted |= page["next"]

    def new_gaps(self) -> list[str]:
        """The texts of the warnings `logGap` that have come since the last look."""
        gaps = set(
            self._rows("SELECT time, run, text FROM log WHERE kind = 'warning' AND code = ?", Code.LOG_GAP.value)
        )
        new, self._gaps = gaps - self._gaps, gaps
        return [text for *_, text in sorted(new)]
