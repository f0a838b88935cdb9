"""The data that a Logger has not stored when it ends, and how the next Logger learns of it.

Three things keep track of it, in case one of them is lost:

- `data/unstored.jsonl` has the data itself. It is on the disk, or else in memory.
- A note in the Logger's window says what would be lost if the Logger were killed.
- An empty file, the *run mark*, exists until all of a run's data is on the disk. It fits on a full disk, and it tells
  of the loss when a reboot has removed the other two.
"""

import contextlib
import json
import logging
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dante.errors import Code
from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import ALARM_BOARD_SIZE
from dante.mailbox.layouts import WINDOW, record_size
from dante.mailbox.window import Window
from dante.plant.memory_fallback import MEMORY_FOLDER, current_path, remove_with_fallback, write_memory_copy
from dante.store.batch import Batch, dump_batch, load_batch, salvage_batch
from dante.store.log import LogRow, format_time, gap_row, warning_row
from dante.system.atomic_files import write_durably

_log = logging.getLogger(__name__)
_NOTE_AT, _NOTE_SIZE = WINDOW.size + record_size(ALARM_BOARD_SIZE), 1024
# Values of `Batch.logger` that are no incarnation: for the batch that ends a run, and for one that no Logger made.
END_OF_RUN, _NO_LOGGER = 0, -1


def batch_of_rows(rows: list[LogRow]) -> Batch:
    """Make a batch for log rows that do not come from a Logger."""
    return Batch(rows[0].time, _NO_LOGGER, 1, rows=list(rows))


class LoggerNote(NamedTuple):
    """The Logger's note about itself, which it keeps in its window as a JSON list."""

    is_running: bool = False
    held: str = ""  # in words, what is only in its memory, besides the last moment's samples
    unstored_since: str = ""  # since when the store fails, if it does
    log_positions_sum: int = -1  # once it has ended: the sum of the positions up to which it read the log areas
    steady: int = 0  # while it runs: the store's steady time at the last commit

    def publish(self, window: Window) -> None:
        note = self._replace(held=self.held[: _NOTE_SIZE // 8])
        window.records.publish(_NOTE_AT, json.dumps(note, ensure_ascii=False).encode().ljust(_NOTE_SIZE))

    @classmethod
    def read(cls, window: Window) -> "LoggerNote":
        try:
            return cls(*json.loads(window.records.read(_NOTE_AT, _NOTE_SIZE)))
        except (MapFault, ValueError, TypeError):  # no Logger has run in this window
            return cls()

    def loss_warnings(self, run: int) -> list[LogRow]:
        """Return the warnings to log, given that the Logger which wrote this note has gone."""
        now, fate = time.time_ns(), "was killed while it held" if self.is_running else "found no place to save"
        if self.held:
            return [gap_row(now, run, f"The Logger {fate} {self.held}, which may be lost.")]
        detail = "The Logger was killed. The archive lacks its last second, and the time until the next one started."
        return [warning_row(now, run, Code.ARCHIVE_GAP, detail)] if self.is_running else []


class UnstoredFile:
    """The file `data/unstored.jsonl` and the run marks. The file has one line for each batch that waits for the store.

    Its first line is an empty batch whose `serial` counts the others.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "data" / "unstored.jsonl"
        self._loaded: set[int] = set()  # the `id` of each batch that `load` returned

    def _run_marks(self) -> dict[int, Path]:
        with contextlib.suppress(OSError):
            paths = self._path.parent.glob("run-*.open")
            return {int(run): path for path in paths if (run := path.stem.removeprefix("run-")).isdecimal()}
        return {}

    def mark_run(self, run: int) -> None:
        """Make a run's mark. It stays until all of that run's data is on the disk."""
        with contextlib.suppress(OSError):
            write_durably(self._path.with_name(f"run-{run}.open"), b"")

    def _remove_marks(self, keep: int = 0) -> None:
        for run, path in self._run_marks().items():
            if run != keep:
                with contextlib.suppress(OSError):
                    path.unlink()

    def is_waiting(self) -> bool:
        """Whether `load` would return anything."""
        with contextlib.suppress(OSError):
            path = current_path(self._path)
            if path.stat().st_size or path == self._path:
                return True
        return self.has_run_marks()

    def describe_fate(self) -> str:
        """Return the end of a sentence that says what will become of the waiting data."""
        if current_path(self._path) != self._path:
            return f"it waits in {MEMORY_FOLDER} for the next `dante up` or `dante down`, and a reboot loses it."
        if os.path.exists(self._path):
            return f"it waits in data/{self._path.name} for the next `dante up` or `dante down`."
        return "it is lost, and the log will say so."

    def has_run_marks(self) -> bool:
        return bool(self._run_marks())

    def load(self, present_run: int = 0) -> list[Batch]:
        """Return the waiting batches. Add a `logGap` for damage, and for each earlier run whose end is missing."""
        batches = self._read()
        self._loaded = set(map(id, batches))
        ended = {batch.run for batch in batches if batch.logger == END_OF_RUN}
        for run in sorted(self._run_marks().keys() - ended - {present_run}):
            detail = (
                f"The plant that was started at {format_time(run)} was killed, or could not write before it stopped. "
                "Its last commands, errors, alarms, acknowledgements, post-mortems and samples may be lost."
            )
            batches.append(Batch(run, _NO_LOGGER, 1, rows=[gap_row(time.time_ns(), run, detail)]))
        return batches

    def _read(self) -> list[Batch]:
        """Read the file, and save what can be saved from its damaged lines."""
        path, batches, damaged, expected, follows_damage = current_path(self._path), list[Batch](), 0, 1, False
        try:
            lines = 0
            with path.open("rb") as file:
                for lines, line in enumerate(file, start=1):
                    try:
                        batch = load_batch(line)
                    except ValueError:
                        damaged, follows_damage = damaged + 1, True
                        batches += filter(None, [salvage_batch(line)])
                        continue
                    if lines == 1 and not batch.run:
                        expected += batch.serial
                        continue
                    if follows_damage and batch.covered:
                        batch.after_gap, follows_damage = True, False
                    batches.append(batch)
            damaged += max(expected - lines, 0) if lines or path == self._path else 0
            loss = f"{damaged} of its {max(lines, expected)} lines are cut, damaged or missing" if damaged else ""
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            loss = f"it cannot be read ({error.strerror})"
        if loss:
            batches.append(batch_of_rows([gap_row(time.time_ns(), 0, self._set_aside(path, loss))]))
        return batches

    def _set_aside(self, path: Path, loss: str) -> str:
        """Give a damaged file a second name, and return a message about it.

        The file keeps its own name too, until what is left of it has been stored.
        """
        message = f"Part of what data/{self._path.name} held for the store is lost: {loss}."
        with contextlib.suppress(OSError):
            aside = self._path.with_name(f"{self._path.name}.unreadable")
            aside.unlink(missing_ok=True)
            os.link(path, aside)
            message += f" The file is kept as {aside.name}."
        _log.error("%s", message)
        return message

    def discard(self, present_run: int = 0) -> None:
        """Remove the file and the marks of earlier runs. Call it when all that `load` returned is in the store."""
        with contextlib.suppress(OSError):
            remove_with_fallback(self._path)
        self._remove_marks(keep=present_run)

    def save(self, batches: list[Batch], run: int = 0, in_memory: bool = False) -> bool:
        """Replace the file's content at the end of a run. Returns False if the batches are lost.

        `batches` must include those from `load` that are not stored yet. `in_memory` says that other data of the run is
        only in memory, so its mark must stay.
        """
        if not batches and not in_memory:
            self.discard()
            return True
        batches = [*batches, Batch(run, END_OF_RUN, 0)] if run else batches
        if self._write(batches, in_memory) or self._write(self._without_samples(batches), in_memory):
            return True
        _log.error("What the store has not taken is lost: %s cannot be written, nor a copy in memory.", self._path)
        return False

    def _without_samples(self, batches: list[Batch]) -> list[Batch]:
        """Drop the new samples, so that the log may still fit. The samples that the file had already stay."""
        new = {id(batch) for batch in batches if batch.covered} - self._loaded
        if not new:
            return batches
        since = format_time(next(batch.covered for batch in batches if id(batch) in new))
        loss = gap_row(time.time_ns(), 0, f"The samples from {since} until the Logger stopped found no room.")
        rest = [replace(batch, numbers=b"", items=[], covered=0) if id(batch) in new else batch for batch in batches]
        return [*rest, batch_of_rows([loss])]

    def _write(self, batches: list[Batch], in_memory: bool) -> bool:
        """Write the batches to the disk, or else to a copy in memory. Returns False if both fail."""
        lines = [f"{dump_batch(batch)}\n".encode() for batch in (Batch(0, _NO_LOGGER, len(batches)), *batches)]
        if not in_memory:
            with contextlib.suppress(OSError):
                outdated = current_path(self._path)
                write_durably(self._path, lines)
                if outdated != self._path:
                    outdated.unlink()
                self._remove_marks()
                return True
        with contextlib.suppress(OSError):
            if sum(map(len, lines)) <= shutil.disk_usage(MEMORY_FOLDER).free // 2:  # the next map needs room there
                write_memory_copy(self._path, b"".join(lines))
                return True
        return False
