"""`users.json`: the people who may command a plant. It holds argon2 hashes, never codes."""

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
    name: str
    role: Role
    patterns: Sequence[str]
    hash: str

    @property
    def grant(self) -> Grant:
        return Grant(self.name, self.role, self.patterns)


def users_file(folder: Path) -> Path:
    """Beside plant.toml and not in data/, so that clearing out the data never opens the plant to everybody."""
    return folder / "users.json"


def checked_user(user: User) -> User:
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
    """The plant's users. Raises PlantError for a file that is unreadable or damaged, which never means none."""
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
        if not isinstance(stored["users"], list) or any(
            not isinstance(row["elements"], list) for row in stored["users"]
        ):
            raise TypeError("users and elements should be lists")
        users = [User(row["name"], row["role"], tuple(row["elements"]), str(row["hash"])) for row in stored["users"]]
        return {user.name: checked_user(user) for user in users}
    except (ValueError, KeyError, TypeError, RecursionError, AccessError) as error:
        raise PlantError(
            f"users.json is damaged ({error}). Restore it, or delete it and add the users again."
        ) from None


@contextlib.contextmanager
def editing_users(folder: Path) -> Iterator[dict[str, User]]:
    """Yields the users to change. One editor at a time, and the file is replaced whole or not at all."""
    path, directory = users_file(folder), os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # NFS has no locks on folders
            fcntl.flock(directory, fcntl.LOCK_EX)
        users = read_users(folder)
        yield users
        rows = [
            {"name": name, "role": role, "elements": list(only), "hash": hashed}
            for name, role, only, hashed in users.values()
        ]
        write_durably(
            path, json.dumps({"format": USERS_FORMAT, "users": rows}, indent=2, ensure_ascii=False), mode=0o600
        )
        give_to_plant_owner(folder, [path])
    except OSError as error:
        raise PlantError(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        os.close(directory)


def _bytes_of(code: str) -> bytes:
    return code.encode(errors="surrogatepass")


def hash_code(code: str) -> str:
    from argon2 import PasswordHasher

    if len(code) < MIN_CODE_LENGTH:
        raise AccessError(f"A personal code has at least {MIN_CODE_LENGTH} characters.")
    return PasswordHasher().hash(_bytes_of(code))


def code_matches(hashed: str, code: str) -> bool:
    from argon2 import PasswordHasher
    from argon2.exceptions import VerificationError

    try:
        return PasswordHasher().verify(hashed, _bytes_of(code))
    except (VerificationError, ValueError):
        return False
