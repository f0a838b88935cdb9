"""What a crate knows of the plant's users, so that it can judge a STOP while it is cut off.

A crate never gets a code's hash, because a thief could search for the code with it. It gets the hash's first two bytes.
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


def _last_field(text: str) -> bytes:
    """Decode what follows the last $ in an Argon2 hash or in its recipe. That is Base64 with no padding."""
    _, _, field = text.rpartition("$")
    return base64.b64decode(field + "=" * (-len(field) % 4))


class UsersForCrates:
    """At the centre: follows `users.json`, and keeps it in `body` in the form that crates get."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file_version: object = None
        self.body = b""  # empty until the file has been read

    def has_changed(self) -> bool:
        """Read the file again if it has changed, and say whether it has. While it is unreadable, `body` stays."""
        try:
            found = users_file(self._folder).stat()
            file_version: object = (found.st_ino, found.st_mtime_ns, found.st_ctime_ns)
        except OSError:
            file_version = ()
        if file_version == self._file_version:
            return False
        self._file_version, rows = file_version, {}
        try:
            for user in read_users(self._folder).values():
                recipe, _, digest = user.hash.rpartition("$")
                check = _last_field(user.hash)[:_CHECK_BYTES].hex()
                rights = {"role": user.role, "elements": user.patterns}
                rows[user.name] = {**rights, "recipe": recipe, "digest_length": len(digest), "check": check}
        except (PlantError, ValueError):
            return False
        self.body = json.dumps({"format": KNOWN_USERS_FORMAT, "users": rows}).encode()
        return True


class KnownUsers:
    """On a crate: the users that the centre sent last. They are kept in a file, so that they survive a restart."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / "data" / "known-users.json"
        self._body = b""
        self.users: dict[str, Any] | None = None  # None if they are not known; empty if the plant has none
        try:
            self._parse(self._file.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValueError) as error:
            _log.error("%s cannot be read (%s). The users are not known until the link is up.", self._file, error)

    def _parse(self, body: bytes) -> None:
        match json.loads(body):
            case {"format": format, "users": dict(users)} if format == KNOWN_USERS_FORMAT:
                self._body, self.users = body, users
            case _:
                raise ValueError(f"it is no list of users in format {KNOWN_USERS_FORMAT}")

    def learn(self, body: bytes) -> None:
        """Take and save a list from the centre. Raises ValueError if it is not what `UsersForCrates` makes."""
        if body == self._body:
            return
        self._parse(body)
        try:
            make_folder(self._file.parent)
            self._file.unlink(missing_ok=True)  # on a full disk, it is safer to have no rights than outdated ones
            write_durably(self._file, body, mode=0o600)
        except OSError as error:
            _log.error("%s cannot be written: %s. The users are kept in memory only.", self._file, error.strerror)

    def identify(self, name: str, code: str) -> Grant:
        """Check a name and a personal code, and return that user's rights. Raises AccessError."""
        from argon2 import PasswordHasher, extract_parameters
        from argon2.exceptions import Argon2Error

        try:
            row = (self.users or {})[name]
            hasher = PasswordHasher.from_parameters(extract_parameters(f"{row['recipe']}${'A' * row['digest_length']}"))
            hashed = hasher.hash(code.encode(errors="surrogatepass"), salt=_last_field(row["recipe"]))
            if _last_field(hashed)[:_CHECK_BYTES].hex() == row["check"] and row["role"] in ROLES:
                return Grant(name, row["role"], tuple(map(str, row["elements"])))
        except (KeyError, TypeError, ValueError, AttributeError, Argon2Error):
            pass
        raise AccessError("accessDenied: The name or the code is wrong.")
