"""The file `data/simulation.bin`, in which the simulated hardware of the shipped classes keeps its state.

Each simulated element has a slot there with two records of plain numbers. Only the element's class writes its
*settings*, as it would write to a device. A model of the machine, if one runs, writes its *environment*. While the disk
refuses the file, a copy in memory is used.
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
from dante.mailbox.names import MAX_NAME
from dante.plant.addresses import SIMULATED
from dante.plant.memory_fallback import current_path, write_memory_copy, write_with_fallback

SIMULATION_FORMAT = 3
_NUMBERS_PER_RECORD = 12
_BODY = struct.Struct(f"={_NUMBERS_PER_RECORD}d")
_HEAD = Layout("magic" / Bytes(8), "version" / Int64un)
_SLOT = Layout(
    "name" / Bytes(MAX_NAME),
    "class" / Bytes(8),
    "settings" / Bytes(record_size(_BODY.size)),
    "environment" / Bytes(record_size(_BODY.size)),
)
_MAGIC = b"DANTESIM"
_IDENTITY = _HEAD.codec.pack(_MAGIC, SIMULATION_FORMAT)
# The room for a name in each format that can be read. The formats differ in nothing else.
_NAME_BYTES = {2: 8, SIMULATION_FORMAT: MAX_NAME}
_KEY_BYTES = _SLOT.offset("settings")
_REMEDY = "Delete it to start the simulation afresh."
# How `statfs` names btrfs, ZFS and bcachefs, which need free space even to change a file in place.
_COPY_ON_WRITE = (0x9123683E, 0x2FC12FC1, 0xCA451A4E)


class NumberRecord:
    """One record of up to 12 numbers. They are all zero until it is first written."""

    def __init__(self, records: Records, offset: int) -> None:
        self._records = records
        self._offset = offset

    def read(self, count: int) -> tuple[float, ...]:
        return _BODY.unpack(self._records.read(self._offset, _BODY.size))[:count]

    def write(self, numbers: Sequence[float]) -> None:
        self._records.publish(self._offset, _BODY.pack(*numbers, *[0.0] * (_NUMBERS_PER_RECORD - len(numbers))))

    def write_count(self) -> int:
        """How often the record has been written."""
        return self._records.writes(self._offset)


class SimulationFilePort(Port):
    """The port of a simulated element whose class has no `Simulator`. It offers the two records of its slot."""

    def __init__(self, records: Records, slot: int) -> None:
        super().__init__(SIMULATED)
        self.settings = NumberRecord(records, slot + _SLOT.offset("settings"))
        self.environment = NumberRecord(records, slot + _SLOT.offset("environment"))

    def _unsupported(self, wanted: str) -> DeviceError:
        remedy = "give it one with simulator=, or give the element a real address"
        return DeviceError(f"its class has no simulator; {remedy}")


def _slot_key(name: str, code: str) -> bytes:
    """The start of an element's slot, which has its name and its class's code."""
    return name.encode().ljust(MAX_NAME, b"\0") + code.encode().ljust(8, b"\0")


def _read(path: Path) -> bytes:
    """The file's content, or no bytes if there is no file yet."""
    try:
        return current_path(path).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return b""
    except OSError as error:
        if not os.access(path.parent, os.X_OK):  # this account cannot enter the folder, so nothing can be overwritten
            return b""
        raise PlantError(f"{path} cannot be read: {error.strerror}. {_REMEDY}") from None


def _present_slots(stored: bytes, path: Path) -> bytes:
    """The slots in the file's content, in the present format. Raises PlantError if its format cannot be read."""
    magic, version = _HEAD.codec.unpack_from(stored.ljust(_HEAD.size, b"\0"))
    if magic == _MAGIC and version > SIMULATION_FORMAT:
        formats = f"it has format {version}, and this DANTE reads up to format {SIMULATION_FORMAT}"
        raise PlantError(f"{path} is damaged or from a newer DANTE: {formats}. {_REMEDY}")
    if magic != _MAGIC or version not in _NAME_BYTES:
        raise PlantError(f"{path} is damaged or from another DANTE. {_REMEDY}")
    name_bytes = _NAME_BYTES[version]
    size = _SLOT.size - MAX_NAME + name_bytes
    starts = range(_HEAD.size, len(stored) - size + 1, size)  # a killed supervisor may have left part of a slot
    slots = (stored[at : at + size] for at in starts)
    return b"".join(slot[:name_bytes].ljust(MAX_NAME, b"\0") + slot[name_bytes:] for slot in slots)


def _is_copy_on_write(path: Path) -> bool:
    status = (ctypes.c_ulong * 32)()  # room for a `struct statfs`, which starts with the type
    return ctypes.CDLL(None).statfs(bytes(path), status) == 0 and status[0] in _COPY_ON_WRITE


def _append(path: Path, end: int, data: bytearray) -> bool:
    """Add to the file in place, because running DEVILs have it mapped. Return False if the disk refuses."""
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
    """The simulation file of the plant in a folder, mapped into memory. The class methods are for the supervisor."""

    def __init__(self, folder: Path) -> None:
        with current_path(self.path(folder)).open("r+b") as file:
            memory = map_whole(file.fileno())
        self._records = Records(memory)
        self._slots = {bytes(memory[at : at + _KEY_BYTES]): at for at in range(_HEAD.size, len(memory), _SLOT.size)}

    @staticmethod
    def path(folder: Path) -> Path:
        return folder / "data" / "simulation.bin"

    @classmethod
    def add_slots(
        cls, folder: Path, elements: Iterable[tuple[str, str]], presets: Mapping[str, Sequence[float]]
    ) -> bool:
        """Add a slot for each (name, class code) that has none. `presets` has the first settings, by name.

        Return True if the state has moved to another file. The processes that use it must then open it again.
        """
        path = cls.path(folder)
        stored = _read(path)
        slots = _present_slots(stored, path) if stored else b""
        present = {slots[at : at + _KEY_BYTES] for at in range(0, len(slots), _SLOT.size)}
        added = bytearray()
        for name, code in elements:
            if _slot_key(name, code) not in present:
                slot = bytearray(_slot_key(name, code).ljust(_SLOT.size, b"\0"))
                if name in presets:
                    SimulationFilePort(Records(memoryview(slot)), 0).settings.write(presets[name])
                added += slot
        if stored.startswith(_IDENTITY) and _append(current_path(path), _HEAD.size + len(slots), added):
            return False
        try:
            write_with_fallback(path, _IDENTITY + slots + added, mode=0o600)
        except OSError as error:
            raise PlantError(f"{path} cannot be written, nor {error.filename}: {error.strerror}.") from None
        return True

    @classmethod
    def avoid_copy_on_write(cls, folder: Path) -> bool:
        """Move the state to memory if the file system is copy-on-write. Return True if it has moved.

        When such a file system is full, it kills a process that writes to a mapped file.
        """
        return _is_copy_on_write(cls.path(folder)) and cls.move_to_memory(folder)

    @classmethod
    def move_to_memory(cls, folder: Path) -> bool:
        """Copy the state to memory, for a disk that refuses changes to a mapped file. Return True if it has moved."""
        path = cls.path(folder)
        with contextlib.suppress(OSError):
            if current_path(path) == path:
                write_memory_copy(path, path.read_bytes())
                return True
        return False

    @classmethod
    def move_to_disk(cls, folder: Path) -> None:
        """Save the copy in memory, if there is one and the disk takes it. No process may be using the copy."""
        path = cls.path(folder)
        with contextlib.suppress(OSError):
            if current_path(path) != path:
                write_with_fallback(path, current_path(path).read_bytes(), mode=0o600)

    def port(self, name: str, code: str) -> SimulationFilePort:
        """The port of the element with this name and class code."""
        return SimulationFilePort(self._records, self._slots[_slot_key(name, code)])
