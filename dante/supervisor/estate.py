"""What a plant that was killed leaves in its map."""

import contextlib
import os
import time
from pathlib import Path

from dante.logger.files import UnstoredFile
from dante.mailbox._core import MapFault
from dante.mailbox.mapfile import MapFile
from dante.plant.hosts import host_file
from dante.store.batch import Batch
from dante.store.log import gap_row


def settle(folder: Path, map_path: Path, was_killed: bool = True) -> None:
    """Before the map is removed, and once none of the plant's processes uses it."""
    try:
        file = MapFile(os.open(map_path, os.O_RDWR | os.O_NOFOLLOW))
    except (OSError, MapFault):
        if was_killed:
            _tell_the_loss(folder)
        return
    if os.fstat(file.descriptor).st_uid == os.getuid():
        _show_the_deaths(file)
        _save_the_logs(folder, file)


def _show_the_deaths(file: MapFile) -> None:
    """Or consoles would take its values for good, beside a new plant, until the time-out.

    CARON's beat is left to age: consoles must not give up on their commands while a lease may last on another host.
    """
    with contextlib.suppress(MapFault):
        for place in file.central.directory().places.values():
            file.window(place).beat.store(0)


def _save_the_logs(folder: Path, file: MapFile) -> None:
    """For the next Logger. The store knows which of the entries it has."""
    batch = Batch(file.central.run.load(), logger=0, serial=0)
    for kind, area in file.central.logs.by_kind.items():
        with contextlib.suppress(MapFault):
            batch.places[kind], batch.entries[kind] = area.read()
    _leave_for_the_logger(folder, batch)


def _tell_the_loss(folder: Path) -> None:
    now, detail = (
        time.time_ns(),
        "The plant was killed and its map has gone, so the last entries of its log may be lost.",
    )
    _leave_for_the_logger(folder, Batch(now, logger=0, serial=1, rows=[gap_row(now, now, detail)]))


def _leave_for_the_logger(folder: Path, batch: Batch) -> None:
    if host_file(folder).exists():  # only the centre has one
        return
    unstored = UnstoredFile(folder)
    unstored.save([*unstored.load(), batch])
