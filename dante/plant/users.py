"""`users.json`: the people who may command a plant. It holds argon2 hashes of their personal codes."""

import contextlib
import fcntl
import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from dante.errors import AccessError, PlantError
from dante.mailbox.grants import PATTERN_BYTES, ROLES, USER_BYTES, Grant, Role
from dante.mailbox.selector import words_of
from dante.plant.accounts import give_to_plant_owner
from dante.plant.text_files import read_text
from dante.system.atomic_files import write_durably

USERS_FORMAT = 1
MIN_CODE_LENGTH = 4
_NAME = re.compile(r"\w[\w.@-]*")


class User(NamedTuple):
    """One person who may log in.

    Attributes:
        name: Their name.
        role: What they may do.
        patterns: The names, patterns, ranges and groups of the elements that they may command. Empty means all.
        hash: The argon2 hash of their personal code.
    """

    name: str
    role: Role
    patterns: Sequence[str]
    hash: str

    @property
    def grant(self) -> Grant:
        return Grant(self.name, self.role, self.patterns)


def users_file(folder: Path) -> Path:
    """Return the path of `users.json`.

    It is not in `data/`, so that clearing out the data never opens the plant to everybody.
    """
    return folder / "users.json"


def checked_user(user: User) -> User:
    """Return the user unchanged. Raises AccessError if the name, the role or a pattern is not valid."""
    if not _NAME.fullmatch(user.name) or len(user.name.encode()) > USER_BYTES:
        raise AccessError(f"A user's name is up to {USER_BYTES} bytes of letters, digits and . @ - _")
    if user.role not in ROLES:
        raise AccessError(f"A role is one of {', '.join(ROLES)}; not {user.role!r}.")
    for pattern in user.patterns:
        if words_of(pattern) != [pattern] or not pattern.isprintable():
            raise AccessError(f"{pattern!r} is no name, pattern, range or group; write one like QUA* or CHHTM001.")
    if len(" ".join(user.patterns).encode()) > PATTERN_BYTES:
        raise AccessError(
            f"A user's patterns may have {PATTERN_BYTES} bytes in all. Use * or a group to make them shorter."
        )
    return user


def read_users(folder: Path) -> dict[str, User]:
    """Return the plant's users by name. There are none only if the file is missing or lists none.

    Raises PlantError if the file is unreadable or damaged.
    """
    path = users_file(folder)
    try:
        path.lstat()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise PlantError(f"{path} cannot be read: {error.strerror}.") from None
    try:
        stored = json.loads(read_text(path))
        if stored["format"] != USERS_FORMAT:
            raise PlantError(f"users.json has format {stored['format']}; this DANTE reads format {USERS_FORMAT}.")
        rows = stored["users"]
        if not isinstance(rows, list) or any(not isinstance(row["elements"], list) for row in rows):
            raise TypeError("users and elements should be lists")
        users = [User(row["name"], row["role"], tuple(row["elements"]), str(row["hash"])) for row in rows]
        return {user.name: checked_user(user) for user in users}
    except (ValueError, KeyError, TypeError, RecursionError, AccessError) as error:
        raise PlantError(
            f"users.json is damaged ({error}). Restore it, or delete it and add the users again."
        ) from None


@contextlib.contextmanager
def editing_users(folder: Path) -> Iterator[dict[str, User]]:
    """Yield the users for the caller to change, and then save them. Raises PlantError.

    There is one editor at a time, and the file is replaced whole or not at all.
    """
    path, directory = users_file(folder), os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # NFS has no locks on folders
            fcntl.flock(directory, fcntl.LOCK_EX)
        users = read_users(folder)
        yield users
        rows = [
            {"name": user.name, "role": user.role, "elements": list(user.patterns), "hash": user.hash}
            for user in users.values()
        ]
        text = json.dumps({"format": USERS_FORMAT, "users": rows}, indent=2, ensure_ascii=False)
        write_durably(path, text, mode=0o600)
        give_to_plant_owner(folder, [path])
    except OSError as error:
        raise PlantError(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        os.close(directory)


def _encode(code: str) -> bytes:
    return code.encode(errors="surrogatepass")


def hash_code(code: str) -> str:
    """Return the hash to store for a personal code. Raises AccessError if the code is too short."""
    from argon2 import PasswordHasher

    if len(code) < MIN_CODE_LENGTH:
        raise AccessError(f"A personal code has at least {MIN_CODE_LENGTH} characters.")
    return PasswordHasher().hash(_encode(code))


def code_matches(hashed: str, code: str) -> bool:
    from argon2 import PasswordHasher
    from argon2.exceptions import VerificationError

    try:
        return PasswordHasher().verify(hashed, _encode(code))
    except (VerificationError, ValueError):
        return False
