"""Where simulated hardware keeps its state: a file in the plant's `data/`, which outlives every DEVIL.

Each simulated element has a slot with two records of plain numbers. Its *settings* are written by the element's
class alone, as it would write to a device. Its *surroundings* are written by a model of the machine, if one runs.
While the disk refuses the file, its copy in memory is used.
"""

import contextlib
import ctypes
import os
import struct
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from construct import Bytes, Int64un

from dante.devil.ports.port import Port
from dante.errors import DeviceError, PlantError
from dante.mailbox._core import Records
from dante.mailbox.layouts import Layout, record_size
from dante.mailbox.mapping import map_whole
from dante.plant.addresses import SIMULATED
from dante.plant.memory_fallback import current_path, write_memory_copy, write_with_fallback

SIMULATION_FORMAT = 2
_NUMBERS = 12
_BODY = struct.Struct(f"={_NUMBERS}d")
_HEAD = Layout("magic" / Bytes(8), "version" / Int64un)
_SLOT = Layout(
    "name" / Bytes(8),
    "class" / Bytes(8),
    "settings" / Bytes(record_size(_BODY.size)),
    "surroundings" / Bytes(record_size(_BODY.size)),
)
_IDENTITY = _HEAD.codec.pack(b"DANTESIM", SIMULATION_FORMAT)
# How `statfs` names btrfs, ZFS and bcachefs, which need free space even to change a file in place.
_COPY_ON_WRITE = (0x9123683E, 0x2FC12FC1, 0xCA451A4E)


class NumberRecord:
    """One record. All its numbers are zero until they are first written."""

    def __init__(self, records: Records, offset: int) -> None:
        self._records = records
        self._offset = offset

    def read(self, count: int) -> tuple[float, ...]:
        return _BODY.unpack(self._records.read(self._offset, _BODY.size))[:count]

    def write(self, numbers: Sequence[float]) -> None:
        self._records.publish(self._offset, _BODY.pack(*numbers, *[0.0] * (_NUMBERS - len(numbers))))

    def write_count(self) -> int:
        return self._records.writes(self._offset)


class SimulationFilePort(Port):
    def __init__(self, records: Records, slot: int) -> None:
        super().__init__(SIMULATED)
        self.settings = NumberRecord(records, slot + _SLOT.offset("settings"))
        self.environment = NumberRecord(records, slot + _SLOT.offset("surroundings"))

    def _absent(self, wanted: str) -> DeviceError:
        return DeviceError(
            "its class has no simulator; give it one with simulator=, or give the element a real address"
        )


def _key(name: str, code: str) -> bytes:
    return name.encode().ljust(8, b"\0") + code.encode().ljust(8, b"\0")


def _read(path: Path) -> bytes:
    try:
        return current_path(path).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return b""
    except OSError as error:
        if not os.access(path.parent, os.X_OK):  # the folder is closed to this account, so nothing is overwritten
            return b""
        raise PlantError(
            f"{path} cannot be read: {error.strerror}. Delete it to start the simulation afresh."
        ) from None


def _is_copy_on_write(path: Path) -> bool:
    status = (ctypes.c_ulong * 32)()  # room for a `struct statfs`, which starts with the type
    return ctypes.CDLL(None).statfs(bytes(path), status) == 0 and status[0] in _COPY_ON_WRITE


def _append(path: Path, end: int, data: bytearray) -> bool:
    """Add to the file in place, because running DEVILs have it mapped. False if the disk refuses."""
    try:
        with path.open("r+b") as file:
            file.seek(end)
            file.write(data)
            file.truncate()
            if data:
                os.fsync(file.fileno())
    except OSError:
        return False
    return True


class SimulationFile:
    def __init__(self, folder: Path) -> None:
        with current_path(self.path(folder)).open("r+b") as file:
            memory = map_whole(file.fileno())
        self._records = Records(memory)
        self._slots = {bytes(memory[at : at + 16]): at for at in range(_HEAD.size, len(memory), _SLOT.size)}

    @staticmethod
    def path(folder: Path) -> Path:
        return folder / "data" / "simulation.bin"

    @classmethod
    def add_slots(
        cls, folder: Path, elements: Iterable[tuple[str, str]], presets: Mapping[str, Sequence[float]]
    ) -> bool:
        """Add a slot for each (name, class) that has none. Only the supervisor does this.

        Returns True if the state has moved to another file, which the processes that use it have yet to open.
        """
        path = cls.path(folder)
        stored = _read(path)
        if stored and not stored.startswith(_IDENTITY):
            raise PlantError(f"{path} is damaged or from another DANTE. Delete it to start the simulation afresh.")
        slots = stored[_HEAD.size :]
        slots = slots[: len(slots) // _SLOT.size * _SLOT.size]  # a supervisor killed in the middle left the rest
        present = {slots[at : at + 16] for at in range(0, len(slots), _SLOT.size)}
        added = bytearray()
        for name, code in elements:
            if _key(name, code) not in present:
                slot = bytearray(_key(name, code).ljust(_SLOT.size, b"\0"))
                if name in presets:
                    SimulationFilePort(Records(memoryview(slot)), 0).settings.write(presets[name])
                added += slot
        if stored and _append(current_path(path), _HEAD.size + len(slots), added):
            return False
        try:
            write_with_fallback(path, _IDENTITY + slots + added, mode=0o600)
        except OSError as error:
            raise PlantError(f"{path} cannot be written, nor {error.filename}: {error.strerror}.") from None
        return True

    @classmethod
    def avoid_copy_on_write(cls, folder: Path) -> bool:
        """Move to memory on a file system that, once full, kills whoever writes to a mapped file. True if it moved."""
        return _is_copy_on_write(cls.path(folder)) and cls.move_to_memory(folder)

    @classmethod
    def move_to_memory(cls, folder: Path) -> bool:
        """For a disk that refuses changes to a mapped file. False if nothing moved."""
        path = cls.path(folder)
        with contextlib.suppress(OSError):
            if current_path(path) == path:
                write_memory_copy(path, path.read_bytes())
                return True
        return False

    @classmethod
    def move_to_disk(cls, folder: Path) -> None:
        """Save the copy in memory, if there is one and the disk takes it. No process may be using it."""
        path = cls.path(folder)
        with contextlib.suppress(OSError):
            if current_path(path) != path:
                write_with_fallback(path, current_path(path).read_bytes(), mode=0o600)

    def port(self, name: str, code: str) -> SimulationFilePort:
        return SimulationFilePort(self._records, self._slots[_key(name, code)])
