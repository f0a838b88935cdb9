"""The operating system's accounts: who runs this process, and who owns a plant."""

import contextlib
import os
import pwd
from collections.abc import Iterable
from pathlib import Path


def account_name(uid: int | None = None) -> str:
    """Return the name of the account `uid`, or of this process's account."""
    uid = os.getuid() if uid is None else uid
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:  # as in a container
        return f"uid{uid}"


def person_name() -> str:
    """Return the account of the person behind this process. Under `sudo`, that is the one who typed it."""
    return os.environ.get("SUDO_USER") or account_name()


def plant_owner(folder: Path) -> int:
    """Return the uid that a plant belongs to: its folder's owner or, if that is root, the owner of `data/`."""
    for path in (folder, folder / "data"):
        with contextlib.suppress(OSError):
            if uid := path.stat().st_uid:
                return uid
    return 0


def give_to_plant_owner(folder: Path, paths: Iterable[Path]) -> None:
    """If this process is root's, give private files that the plant must read to its owner. Raises OSError."""
    if os.geteuid() == 0 and (owner := plant_owner(folder)):
        for path in paths:
            if path.lstat().st_uid == 0:
                os.chown(path, owner, -1, follow_symlinks=False)
