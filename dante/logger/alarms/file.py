"""The Logger's small files beside the store. They must work while the store does not."""

import contextlib
import json
import logging
import os
import re
from pathlib import Path
from typing import Any

from dante.logger.alarms.book import AlarmBook
from dante.plant.memory_fallback import current_path, write_with_fallback
from dante.store.retention import ClockReading, read_clocks

_log = logging.getLogger(__name__)
_ALARMS_VERSION = _STATE_VERSION = 1
_SAVED_ALARM = re.compile(r'"([^"\\]+:\w+)": (?=\{)')
_UNREADABLE = (OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError)


def _checked_book(alarms: dict[str, Any]) -> AlarmBook:
    book = AlarmBook(alarms)
    for state in book.states():  # wrong values show here, and not in the main loop
        _ = state.status, state.since + 0.0
    return book


def _salvage_alarms(text: str) -> dict[str, Any]:
    """Those that can still be read out of a damaged file."""
    alarms: dict[str, Any] = {}
    for found in _SAVED_ALARM.finditer(text):
        with contextlib.suppress(*_UNREADABLE):
            alarm = {found[1]: json.JSONDecoder().raw_decode(text, found.end())[0]}
            _checked_book(alarm)
            alarms |= alarm
    return alarms


class AlarmFile:
    """Latches, acknowledgements and shelves. `trouble` says why it could not be read, or last be written."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "data" / "alarms.json"
        self.problem = ""
        self.is_in_memory = False  # has only a copy in memory the last change?
        self.is_unsaved = False  # does even its copy in memory lack the last change?

    def load(self) -> AlarmBook:
        path, text = current_path(self._path), ""
        try:
            text = path.read_text(encoding="ascii", errors="replace")
            saved = json.loads(text)
            if saved["version"] != _ALARMS_VERSION:
                text = ""
                raise ValueError(f"it has version {saved['version']}")
            return _checked_book(saved["alarms"])
        except (FileNotFoundError, NotADirectoryError):
            return AlarmBook()
        except _UNREADABLE as error:
            alarms, self.problem = _salvage_alarms(text), f"data/{self._path.name} cannot be read ({error})."
        with contextlib.suppress(OSError):
            os.replace(path, self._path.with_name(f"{self._path.name}.unreadable"))
            self.problem += f" It was renamed to {self._path.name}.unreadable."
        saved_part = f", except those of the {len(alarms)} alarms that could still be read" if alarms else ""
        self.problem += f" Acknowledgements and shelves are lost{saved_part}."
        _log.error("%s", self.problem)
        return AlarmBook(alarms)

    def save(self, book: AlarmBook) -> None:
        self.is_unsaved = True
        with contextlib.suppress(OSError):
            write_with_fallback(self._path, json.dumps({"version": _ALARMS_VERSION, "alarms": book.to_saved()}) + "\n")
            self.is_unsaved = False
        self.is_in_memory = current_path(self._path) != self._path
        is_on_disk = not (self.is_unsaved or self.is_in_memory)
        advice = "Free disk space, or make data/ writable."
        self.problem = "" if is_on_disk else f"data/{self._path.name} cannot be written. {advice}"


class LoggerStateFile:
    """What the last Logger knew of the clock and of the store, so that the next one notices a change of either."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "data" / "logger.json"
        self.clocks: ClockReading | None = None
        self.steady = 0  # the store's steady time, or 0 before any store was written
        with contextlib.suppress(*_UNREADABLE):
            saved = json.loads(current_path(self._path).read_bytes())
            if saved["version"] == _STATE_VERSION:
                self.clocks, self.steady = ClockReading(*map(int, saved["clocks"])), int(saved["steady"])

    def save(self, steady: int, clocks: ClockReading | None = None) -> None:
        self.clocks, self.steady = clocks or read_clocks(), steady
        with contextlib.suppress(OSError):
            saved = {"version": _STATE_VERSION, "clocks": self.clocks, "steady": steady}
            write_with_fallback(self._path, json.dumps(saved) + "\n")
