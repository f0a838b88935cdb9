"""The map as a file: making it, growing it and mapping it."""

import errno
import mmap
import os
import time
import weakref
from pathlib import Path
from typing import Self

from dante.errors import PlantError
from dante.mailbox._core import Bell, MapFault
from dante.mailbox.central import Central, CpuState, WindowPlace
from dante.mailbox.layouts import CENTRAL, CONSOLE_SLOTS, MIB
from dante.mailbox.locks import is_claimed
from dante.mailbox.mapping import map_whole
from dante.mailbox.window import Window

_HOW_TO_MOVE = 'Move the map with directory = "..." under [map] in plant.toml.'


class MapFile:
    """The whole map, as CARON, the supervisor and consoles see it. It owns the descriptor that it is given."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._finalizer = weakref.finalize(self, os.close, descriptor)
        self._finalizer.atexit = False
        status = os.fstat(descriptor)
        self.inode = (status.st_dev, status.st_ino)
        self._memory = self._map()
        self.central = Central(self._memory)

    @classmethod
    def create(
        cls, path: Path, plant: str, timeout: float, least_size: int, elements: int, text_bytes: int = 0
    ) -> Self:
        """Make a new file with CARON's part alone. Only its owner may read or write it."""
        identity, size = Central.identity(plant, timeout, least_size, elements, text_bytes)
        try:
            path.unlink(missing_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except OSError as error:
            raise PlantError(f"The map {path} cannot be made: {error.strerror}. {_HOW_TO_MOVE}") from None
        try:
            _reserve(descriptor, path, size)
        except PlantError:
            os.close(descriptor)
            path.unlink()
            raise
        os.pwrite(descriptor, identity, 0)
        made = cls(descriptor)
        made.central.run.store(time.time_ns())
        for console in CONSOLE_SLOTS:
            made.central.slot(console).initialise()
            made.central.status(console).state = CpuState.DEAD
        return made

    def _map(self) -> memoryview:
        try:
            return map_whole(self.descriptor)
        except ValueError:
            raise MapFault("the map is empty") from None

    def close(self) -> None:
        """Close the descriptor. What has been mapped can still be read."""
        self.descriptor = -1
        self._finalizer()

    def grow(self, path: Path, size: int) -> None:
        """Make the file at least `size` bytes long. Raises PlantError if there is no room."""
        _reserve(self.descriptor, path, size)

    def window(self, place: WindowPlace) -> Window:
        """Return the window at a place. Raises MapFault if the place is impossible."""
        if place.offset + place.size > len(self._memory):
            self._memory = self._map()
        end = place.offset + place.size
        if (place.offset | place.size) % MIB or not self.central.size <= place.offset < end <= len(self._memory):
            raise MapFault(f"impossible place for the window of DEVIL {place.cpu}")
        return Window(place.cpu, self._memory[place.offset : end], self.central.bell)

    def is_removed(self) -> bool:
        """Has the file's name been deleted?"""
        return os.fstat(self.descriptor).st_nlink == 0

    def is_slot_claimed(self, console: int) -> bool:
        """Is a console in this slot? It keeps its claim for as long as its process exists, frozen or not."""
        return is_claimed(self.descriptor, self.central.slot_offset(console))

    def reopen(self) -> int:
        """Open the file again, to get a descriptor with its own claims. This works after the file's name has gone."""
        return os.open(f"/proc/self/fd/{self.descriptor}", os.O_RDWR)


def map_own_window(descriptor: int, place: WindowPlace) -> Window:
    """Map what a DEVIL needs: its window, and the one page that holds only CARON's bell."""
    bell = Bell(memoryview(mmap.mmap(descriptor, mmap.PAGESIZE, offset=CENTRAL.offset("bell"))))
    return Window(place.cpu, memoryview(mmap.mmap(descriptor, place.size, offset=place.offset)), bell)


def _reserve(descriptor: int, path: Path, size: int) -> None:
    """Allocate the space now: a process that touches a mapped page with no space behind it dies of SIGBUS."""
    present = os.fstat(descriptor).st_size
    if size <= present:
        return
    space = os.fstatvfs(descriptor)
    free = space.f_bavail * space.f_frsize + present
    try:
        if space.f_blocks and size > free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        os.posix_fallocate(descriptor, present, size - present)
    except OSError as error:
        raise PlantError(
            f"The map needs {size} bytes in {path.parent}, where {free} are free ({error.strerror}). {_HOW_TO_MOVE}"
        ) from None
