"""Crash recovery: saving the part of the log that a stopped or killed plant has not stored."""

import contextlib
import os
import time
from pathlib import Path

from dante.errors import PlantError
from dante.logger.state_files import LoggerStateFile
from dante.logger.storage.writer import StoreWriter
from dante.mailbox._core import MapFault
from dante.mailbox.layouts import LOGGER
from dante.mailbox.mapfile import MapFile
from dante.plant.hosts import host_of
from dante.plant.settings.store import SQLITE, read_store_setting
from dante.store.backends.sqlite_files import store_file, wal_file
from dante.store.batch import Batch
from dante.store.database import StoreDamagedError
from dante.store.log import LogRow, gap_row
from dante.store.unstored import END_OF_RUN, LoggerNote, UnstoredFile, batch_of_rows
from dante.system.atomic_files import make_folder


def salvage_map(folder: Path, map_path: Path, was_killed: bool = True) -> None:
    """Save the log entries that are only in a map, and make its values look dead.

    Call this when none of the plant's processes uses the map any more, and before it is removed. If the plant
    `was_killed` and the map is unreadable, the log gets a row that says so.
    """
    try:
        file = MapFile(os.open(map_path, os.O_RDWR | os.O_NOFOLLOW))
    except (OSError, MapFault):
        if was_killed and not host_of(folder):
            _log_the_loss(folder)
        return
    if os.fstat(file.descriptor).st_uid in (os.getuid(), folder.stat().st_uid):
        _mark_windows_dead(file)
        if not host_of(folder):  # only the centre has a Logger
            _save_logs(folder, file)


def close_store(folder: Path) -> str:
    """Write what is still unstored to the store of a plant that is down, and leave an SQLite store as one file.

    Returns an empty string, or a sentence that says why the store is not complete.
    """
    unstored = UnstoredFile(folder)
    if host_of(folder) or not (unstored.is_waiting() or os.path.exists(wal_file(store_file(folder)))):
        return ""
    try:
        if (store := read_store_setting(folder)) == SQLITE or unstored.is_waiting():
            _write_to_store(folder, store, unstored, unstored.load())
    except PlantError as error:
        if unstored.is_waiting():
            return f"{error} The store lacks what the Logger held; {unstored.describe_fate()}"
        return f"{error} Part of the store is in data/store.sqlite-wal. Run `dante down` again before you copy it."
    return ""


def store_rows(folder: Path, rows: list[LogRow]) -> str:
    """Add rows to the log of a plant that is down, or leave them for its next Logger.

    Returns an empty string, or why the rows are lost.
    """
    unstored = UnstoredFile(folder)
    batches = [*unstored.load(), batch_of_rows(rows)]
    try:
        with contextlib.suppress(OSError):
            make_folder(folder / "data")
        _write_to_store(folder, read_store_setting(folder), unstored, batches)
    except PlantError as error:
        return "" if unstored.save(batches) else str(error)
    return ""


def _write_to_store(folder: Path, store: str, unstored: UnstoredFile, batches: list[Batch]) -> None:
    """Write batches as the Logger would, and then discard the file of unstored batches. Raises StoreError."""
    state = LoggerStateFile(folder)
    writer = StoreWriter(folder, store, 0, state.steady)
    try:
        writer.write(batches)
    except StoreDamagedError:
        writer.rebuild()
        writer.write(batches)
    unstored.discard()
    try:
        writer.finish()
    finally:
        state.save(writer.steady, state.clocks)  # the next Logger still has to learn of a step of the clock


def _mark_windows_dead(file: MapFile) -> None:
    """Clear each window's beat, or consoles would trust the old values until the time-out, beside a new plant.

    CARON's beat is left to age: consoles must not give up on their commands while a lease may last on another host.
    """
    with contextlib.suppress(MapFault):
        for place in file.central.directory().places.values():
            file.window(place).beat.store(0)


def _save_logs(folder: Path, file: MapFile) -> None:
    """Save the map's log areas for the next Logger. The store knows which of the entries it already has."""
    run, note, unstored = file.central.run.load(), LoggerNote(), UnstoredFile(folder)
    with contextlib.suppress(MapFault, KeyError):
        note = LoggerNote.read(file.window(file.central.directory().places[LOGGER]))
    if note.steady:
        state = LoggerStateFile(folder)
        state.save(note.steady, state.clocks)
    batch = Batch(run, END_OF_RUN, serial=1, rows=list(note.loss_warnings(run)))
    for kind, area in file.central.logs.by_kind.items():
        try:
            batch.places[kind], batch.entries[kind] = area.read()
        except MapFault:
            if note.log_positions_sum < 0:
                batch.rows.append(gap_row(time.time_ns(), run, f"The end of the {kind} log was damaged in the map."))
    is_needed = batch.rows or sum(batch.places.values()) > note.log_positions_sum
    if is_needed and not unstored.save([*unstored.load(run), batch]):
        unstored.mark_run(run)


def _log_the_loss(folder: Path) -> None:
    """Leave a row for the next Logger, which says that the end of the log may be lost."""
    unstored = UnstoredFile(folder)
    if not unstored.has_run_marks():  # a mark already tells the next Logger of the loss
        detail = (
            "The plant was killed, and its map has gone or is from another version of DANTE, "
            "so the last entries of its log may be lost."
        )
        if not unstored.save([*unstored.load(), batch_of_rows([gap_row(time.time_ns(), 0, detail)])]):
            unstored.mark_run(time.time_ns())
