"""Small files of `data/` that control cannot do without. While the disk refuses one, a copy in memory stands in for it.

The copy outlives every process of the plant, but not the host. It stands for one version of the file, so it no longer
counts once somebody has deleted or replaced that.
"""

import contextlib
import os
import stat
import zlib
from pathlib import Path

from dante.system.atomic_files import make_folder, write_durably

MEMORY_FOLDER = Path("/dev/shm")


def _copy_of(path: Path) -> tuple[Path, int]:
    """Where the copy of a file would be, and the account that owns the file's plant."""
    path = path.absolute()
    plant = next((folder.parent for folder in path.parents if folder.name == "data"), path.parent).stat()
    try:
        version = path.stat().st_ino
    except OSError:
        version = 0
    name = f"dante-{plant.st_dev}-{plant.st_ino}-{zlib.crc32(bytes(path)):08x}-{version}.fallback"
    return MEMORY_FOLDER / name, plant.st_uid


def current_path(path: Path) -> Path:
    """Where to read a file from: its copy in memory if it has one, or else the file itself."""
    with contextlib.suppress(OSError):
        copy, owner = _copy_of(path)
        found = copy.lstat()
        if stat.S_ISREG(found.st_mode) and found.st_uid in (0, owner, os.geteuid()):  # anybody can write there
            return copy
    return path


def write_with_fallback(path: Path, data: str | bytes, *, mode: int | None = None) -> None:
    """Write a file durably, or else its copy in memory. Raises OSError if neither can be written."""
    _copy_of(path)  # raises if the plant's folder has gone, which must not be made again
    outdated = current_path(path)
    try:
        make_folder(path.parent)
        write_durably(path, data, mode=mode)
    except OSError:
        write_memory_copy(path, data, mode=0o600 if mode is None else mode)
    else:
        if outdated != path:
            outdated.unlink(missing_ok=True)


def write_memory_copy(path: Path, data: str | bytes, *, mode: int = 0o600) -> Path:
    """Write a file's copy in memory, and return where that is. Raises OSError."""
    copy, owner = _copy_of(path)
    write_durably(copy, data, mode=mode)
    if os.geteuid() == 0:
        os.chown(copy, owner, -1, follow_symlinks=False)
    return copy


def remove_memory_copy(path: Path) -> None:
    """Let the file on the disk count again."""
    if (copy := current_path(path)) != path:
        copy.unlink(missing_ok=True)


def remove_with_fallback(path: Path) -> None:
    """Remove a file. If the disk refuses that, the file reads as empty. Raises OSError if neither can be done."""
    remove_memory_copy(path)
    try:
        path.unlink()
    except OSError:
        if os.path.exists(path):
            write_memory_copy(path, b"")
