"""Copies in memory of the small files in `data/` that control cannot do without.

While the disk refuses to write such a file, its copy is used in its place. The copy outlives every process of the
plant, but not a reboot. It belongs to one version of the file, so it stops counting when somebody deletes or replaces
the file.
"""

import contextlib
import os
import stat
import zlib
from pathlib import Path

from dante.system.atomic_files import make_folder, write_durably

MEMORY_FOLDER = Path("/dev/shm")


def _locate_copy(path: Path) -> tuple[Path, int]:
    """Return where the copy of a file would be, and the uid that owns the file's plant."""
    path = path.absolute()
    plant = next((folder.parent for folder in path.parents if folder.name == "data"), path.parent).stat()
    try:
        version = path.stat().st_ino
    except OSError:
        version = 0
    name = f"dante-{plant.st_dev}-{plant.st_ino}-{zlib.crc32(bytes(path)):08x}-{version}.fallback"
    return MEMORY_FOLDER / name, plant.st_uid


def current_path(path: Path) -> Path:
    """Return where to read a file from: its copy in memory if it has one, or else the file itself."""
    with contextlib.suppress(OSError):
        copy, owner = _locate_copy(path)
        status = copy.lstat()
        if stat.S_ISREG(status.st_mode) and status.st_uid in (0, owner, os.geteuid()):  # anybody can write there
            return copy
    return path


def read_or_empty(path: Path) -> str:
    """Return the text of a file or of its copy in memory, or an empty string if that cannot be read."""
    try:
        return current_path(path).read_text(errors="replace")
    except OSError:
        return ""


def write_with_fallback(path: Path, data: str | bytes, *, mode: int | None = None) -> None:
    """Write a file durably, or else its copy in memory. Raises OSError if neither can be written."""
    _locate_copy(path)  # raises if the plant's folder has gone, as that must not be made again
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
    copy, owner = _locate_copy(path)
    write_durably(copy, data, mode=mode)
    if os.geteuid() == 0:
        os.chown(copy, owner, -1, follow_symlinks=False)
    return copy


def remove_memory_copy(path: Path) -> None:
    """Remove a file's copy in memory, so that the file on the disk counts again."""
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
