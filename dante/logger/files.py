"""The Logger's two files beside the store. Both must work while the store does not."""

import contextlib
import json
import logging
import os
from collections.abc import Iterable
from pathlib import Path

from dante.logger.alarms import AlarmBook
from dante.store.batch import Batch, dump_batch, load_batch

_log = logging.getLogger(__name__)
_ALARMS_VERSION = 1


def _replace(path: Path, lines: Iterable[str]) -> None:
    new = path.with_name(f"{path.name}.new")
    with new.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines)
    os.replace(new, path)


def _set_aside(path: Path, error: Exception) -> str:
    with contextlib.suppress(OSError):
        os.replace(path, path.with_name(f"{path.name}.unreadable"))
    said = f"data/{path.name} cannot be read ({error}), and was renamed to {path.name}.unreadable."
    _log.error("%s", said)
    return said


class AlarmFile:
    """Latches, acknowledgements and shelves. `trouble` says why it could not be read, or last be written."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "data" / "alarms.json"
        self.trouble = ""

    def load(self) -> AlarmBook:
        try:
            saved = json.loads(self._path.read_bytes())
            if saved["version"] != _ALARMS_VERSION:
                raise ValueError(f"it has version {saved['version']}")
            book = AlarmBook(saved["alarms"])
            book.states()  # wrong values show here, and not in the main loop
        except FileNotFoundError:
            return AlarmBook()
        except (OSError, ValueError, TypeError, LookupError, AttributeError) as error:
            self.trouble = f"{_set_aside(self._path, error)} Acknowledgements and shelves are lost."
            return AlarmBook()
        return book

    def save(self, book: AlarmBook) -> None:
        try:
            _replace(self._path, [json.dumps({"version": _ALARMS_VERSION, "alarms": book.saved()})])
            self.trouble = ""
        except OSError as error:
            self.trouble = f"data/{self._path.name} cannot be written: {error.strerror}."


class UnstoredFile:
    """What the store could not take before the Logger had to stop. The next Logger delivers it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "data" / "unstored.jsonl"

    def load(self) -> list[Batch]:
        try:
            with self._path.open(encoding="ascii") as file:
                return [load_batch(line) for line in file]
        except FileNotFoundError:
            return []
        except (OSError, ValueError) as error:
            _set_aside(self._path, error)
            return []

    def save(self, batches: list[Batch]) -> None:
        try:
            if batches:
                _replace(self._path, map(dump_batch, batches))
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            _log.error("what the store has not taken is lost: %s cannot be written: %s.", self._path, error.strerror)
