"""Accounts of the host: who runs this process, and who runs a plant."""

import contextlib
import os
import pwd
from collections.abc import Iterable
from pathlib import Path


def account_name(uid: int | None = None) -> str:
    """The name of an account, or of this process's."""
    uid = os.getuid() if uid is None else uid
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:  # as in a container
        return f"uid{uid}"


def person_name() -> str:
    """The account of the person behind this process, which under `sudo` is the one who typed that."""
    return os.environ.get("SUDO_USER") or account_name()


def plant_owner(folder: Path) -> int:
    """The account that a plant belongs to: the owner of its folder, or, if that is root, the owner of `data/`."""
    for path in (folder, folder / "data"):
        with contextlib.suppress(OSError):
            if uid := path.stat().st_uid:
                return uid
    return 0


def give_to_plant_owner(folder: Path, paths: Iterable[Path]) -> None:
    """If this is root, let the plant's owner have private files that the plant must read. Raises OSError."""
    if os.geteuid() == 0 and (owner := plant_owner(folder)):
        for path in paths:
            if path.lstat().st_uid == 0:
                os.chown(path, owner, -1, follow_symlinks=False)
