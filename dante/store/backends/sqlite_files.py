"""Examining the files of an SQLite store: its write-ahead log (WAL), its last page, and the disk that it is on.

Nothing here opens the database file except through SQLite, because closing a file drops the process's locks on it.
"""

import contextlib
import os
import re
import sqlite3
import struct
import time
from collections.abc import Generator, Iterator
from pathlib import Path

# Each commit adds 1 to `user_version` in the file's header, modulo this number.
COMMIT_NUMBERS = 1 << 31
_WAL_HEADER = struct.Struct(">8xI4x8s8x")  # the page's size, the salt
_FRAME = struct.Struct(">I4x8s8x40xI16xI")  # the page's number, the salt; in page 1, schema_version and user_version
_FRAME_HEADER_SIZE = 24
_NETWORK_FILE_SYSTEMS = re.compile(r"nfs4?|cifs|smb3|smbfs|afs|ceph|lustre|gpfs|9p|fuse\.(sshfs|glusterfs|ceph-fuse)")


def store_file(folder: Path) -> Path:
    return folder / "data" / "store.sqlite"


def wal_file(path: Path) -> Path:
    return Path(f"{path}-wal")


def _wal_has_content(path: Path) -> bool:
    """Whether there is a write-ahead log that is not empty. A writer that finds no room leaves an empty one."""
    try:
        return wal_file(path).stat().st_size > 0
    except FileNotFoundError:
        return False


def needs_wal(path: Path) -> bool:
    """Whether a reader must read the write-ahead log too, because it holds part of this database."""
    return _wal_has_content(path) and not has_foreign_wal(path)


def connect_immutable(path: Path) -> sqlite3.Connection:
    """Open a read-only connection that takes no lock, makes no file and ignores any write-ahead log."""
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True, isolation_level=None)


def has_foreign_wal(path: Path) -> bool:
    """Whether the write-ahead log belongs to another database, as when a backup was restored after a crash.

    SQLite would apply that log, and so ruin the backup. A log belongs to the file if the file is at the commit before
    the log's first, or at one of the log's own commits.
    """
    try:
        before = (_header_of(path), _salt_of(path))
        (schema, commit), is_foreign = before[0], False
        with contextlib.closing(_headers_in_wal(path)) as headers:
            for logged_schema, logged_commit in headers:
                # A copy by VACUUM INTO has the same commit but other pages, and a greater schema_version.
                if (logged_commit - commit) % COMMIT_NUMBERS <= 1 and logged_schema >= schema:
                    return False
                is_foreign = True
        return is_foreign and before == (_header_of(path), _salt_of(path))  # or a Logger is writing them now
    except (OSError, sqlite3.Error, struct.error):
        return False


def _header_of(path: Path) -> tuple[int, int]:
    """Return the `schema_version` and the commit number in the database file itself."""
    with contextlib.closing(connect_immutable(path)) as connection:
        schema, commit = (connection.execute(f"PRAGMA {name}_version").fetchone()[0] for name in ("schema", "user"))
    return schema, commit


def _salt_of(path: Path) -> bytes:
    """Return the random number that SQLite changes each time it starts the write-ahead log again."""
    with wal_file(path).open("rb") as file:
        return bytes(_WAL_HEADER.unpack(file.read(_WAL_HEADER.size))[1])


def _headers_in_wal(path: Path) -> Generator[tuple[int, int], None, None]:
    """Yield what `_header_of` would return after each commit in the write-ahead log.

    See "The Write-Ahead Log" in SQLite's file format.
    """
    with wal_file(path).open("rb", buffering=0) as file:
        page_size, salt = _WAL_HEADER.unpack(file.read(_WAL_HEADER.size))
        while len(frame := file.read(_FRAME.size)) == _FRAME.size:
            page, frame_salt, schema, commit = _FRAME.unpack(frame)
            if frame_salt != salt:  # left over from before the log started again
                return
            if page == 1:
                yield schema, commit
            file.seek(_FRAME_HEADER_SIZE + page_size - _FRAME.size, os.SEEK_CUR)


def torn_bytes(path: Path) -> int:
    """Return the size of the file's last page if that is incomplete, or else 0.

    SQLite would fill such a page with zeros, and not notice the damage.
    """
    try:
        if _wal_has_content(path):  # it may have that page
            return 0
        with contextlib.closing(connect_immutable(path)) as connection:
            connection.execute("PRAGMA writable_schema = ON")  # or it refuses a file that lacks pages
            connection.execute("PRAGMA schema_version")  # fails for a file that is no database
            return int(path.stat().st_size % connection.execute("PRAGMA page_size").fetchone()[0])
    except (OSError, sqlite3.Error):
        return 0


def set_aside(path: Path, reason: str) -> Path:
    """Rename a database or a write-ahead log to an unused name, and return the new path. Raises OSError."""
    stem = f"{path.name}.{reason}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
    while (aside := path.with_name(stem)).exists():
        stem += "+"
    path.rename(aside)
    with contextlib.suppress(FileNotFoundError):
        wal_file(path).rename(wal_file(aside))
    Path(f"{str(path).removesuffix('-wal')}-shm").unlink(missing_ok=True)
    return aside


def network_disk_warnings(folder: Path, mounts: Path = Path("/proc/self/mounts")) -> Iterator[str]:
    """Yield a warning if the plant's store.sqlite is on a network file system, where SQLite's locks do not hold."""
    path, deepest, kind = store_file(folder).resolve(), 0, ""
    with contextlib.suppress(OSError):
        for line in os.fsdecode(mounts.read_bytes()).splitlines():
            _, point, mount_kind, *_ = line.split(" ")
            point = re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), point)
            if path.is_relative_to(point) and len(point) >= deepest:
                deepest, kind = len(point), mount_kind
    if _NETWORK_FILE_SYSTEMS.fullmatch(kind):
        yield (
            f"{path} is on a network file system ({kind}), where SQLite can damage it, above all if another computer "
            "reads it. Make data/ a link to a folder on a local disk, or set store under [logger] to PostgreSQL."
        )
