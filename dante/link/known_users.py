"""What a crate knows of the plant's users, so that it can judge a STOP while it is cut off.

A crate never gets a code's hash, from which a code could be guessed at leisure. It gets the first two bytes of it.
These let one wrong code in 65,536 pass, and all that such a code gains is a STOP on that crate.
"""

import base64
import json
import logging
from pathlib import Path
from typing import Any

from dante.errors import AccessError, PlantError
from dante.mailbox.grants import ROLES, Grant
from dante.plant.users import read_users, users_file
from dante.system.atomic_files import make_folder, write_durably

_log = logging.getLogger(__name__)
KNOWN_USERS_FORMAT = 1
_CHECK_BYTES = 2


def _decoded(text: str) -> bytes:
    return base64.b64decode(text + "=" * (-len(text) % 4))


class UsersForCrates:
    """At the centre: `users.json` in the form that crates get."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stamp: object = None
        self.body = b""  # empty until the file has been read

    def has_changed(self) -> bool:
        """Read the file again if it is new. While it is unreadable the users stay as they were."""
        try:
            found = users_file(self._folder).stat()
            stamp: object = (found.st_ino, found.st_mtime_ns, found.st_ctime_ns)
        except OSError:
            stamp = ()
        if stamp == self._stamp:
            return False
        self._stamp, rows = stamp, {}
        try:
            for user in read_users(self._folder).values():
                recipe, _, digest = user.hash.rpartition("$")
                check = _decoded(digest)[:_CHECK_BYTES].hex()
                rights = {"role": user.role, "elements": user.patterns}
                rows[user.name] = {**rights, "recipe": recipe, "digest_length": len(digest), "check": check}
        except (PlantError, ValueError):
            return False
        self.body = json.dumps({"format": KNOWN_USERS_FORMAT, "users": rows}).encode()
        return True


class KnownUsers:
    """On a crate: the users as the centre last told them. They are kept in a file, to outlast a restart."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / "data" / "known-users.json"
        self._body = b""
        self.users: dict[str, Any] | None = None  # None if they are not known; empty if the plant has none
        try:
            self._take(self._file.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValueError) as error:
            _log.error("%s cannot be read (%s). The users are not known until the link is up.", self._file, error)

    def _take(self, body: bytes) -> None:
        match json.loads(body):
            case {"format": format, "users": dict(users)} if format == KNOWN_USERS_FORMAT:
                self._body, self.users = body, users
            case _:
                raise ValueError(f"it is no list of users in format {KNOWN_USERS_FORMAT}")

    def learn(self, body: bytes) -> None:
        """Raises ValueError if this is not what `UsersForCrates` makes."""
        if body == self._body:
            return
        self._take(body)
        try:
            make_folder(self._file.parent)
            self._file.unlink(missing_ok=True)  # on a full disk, no rights are better than outdated ones
            write_durably(self._file, body, mode=0o600)
        except OSError as error:
            _log.error("%s cannot be written: %s. The users are kept in memory only.", self._file, error.strerror)

    def identify(self, name: str, code: str) -> Grant:
        """Raises AccessError."""
        from argon2 import PasswordHasher, extract_parameters
        from argon2.exceptions import Argon2Error

        try:
            row = (self.users or {})[name]
            hasher = PasswordHasher.from_parameters(extract_parameters(f"{row['recipe']}${'A' * row['digest_length']}"))
            hashed = hasher.hash(code.encode(errors="surrogatepass"), salt=_decoded(row["recipe"].rpartition("$")[2]))
            if _decoded(hashed.rpartition("$")[2])[:_CHECK_BYTES].hex() == row["check"] and row["role"] in ROLES:
                return Grant(name, row["role"], tuple(map(str, row["elements"])))
        except (KeyError, TypeError, ValueError, AttributeError, Argon2Error):
            pass
        raise AccessError("accessDenied: The name or the code is wrong.")
