"""Logins: checking people's personal codes, and writing each console's grant into the map, where CARON reads it."""

import os
import time
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dante.errors import AccessError, PlantError
from dante.mailbox.central import Central
from dante.mailbox.grants import NOBODY, USER_BYTES, USERS_UNREADABLE, Grant
from dante.mailbox.layouts import CONSOLE_SLOTS
from dante.mailbox.messages import clip_utf8, printable
from dante.plant.supervisor_requests import LoginRequest, LogoutRequest, VouchRequest
from dante.plant.supervisor_socket import DelayedAnswer
from dante.plant.users import User, code_matches, hash_code, read_users, users_file
from dante.system.backoff import Backoff

# After each wrong code for a name, the next try must wait twice as long as the last.
_FIRST_DELAY, _LONGEST_DELAY = 0.5, 30.0
# A gateway's client may ask many times a second, so the same refusal is logged only once in this many seconds.
_REFUSAL_LOG_INTERVAL = 60.0


class _Login(NamedTuple):
    """A user who is logged in at one incarnation of a console."""

    incarnation: int
    user: User


class Authenticator:
    """Logs people in, and keeps each console's grant in step with `users.json`.

    `record` logs an action, and takes its user, code and text. Creating one raises PlantError if `users.json` is
    damaged, so that a plant is never opened to everybody by accident.

    Attributes:
        file_error: Why the present `users.json` is not in force, or an empty string.
    """

    def __init__(self, folder: Path, record: Callable[[str, str, str], None] = lambda *_: None) -> None:
        self._folder, self._record = folder, record
        self.file_error = ""
        self._refusals_since = 0.0
        self._logged_refusals: set[tuple[str, str]] = set()
        self._file_version = self._read_file_version()
        self._users = read_users(folder)
        self._wrong_codes: dict[str, Backoff] = defaultdict(lambda: Backoff(_FIRST_DELAY, _LONGEST_DELAY))
        self._logins: dict[int, _Login] = {}  # by console
        self._vouched: dict[int, VouchRequest] = {}

    def attach(self, central: Central) -> None:
        """Use a new map, in which nobody is logged in. Call this before any CPU runs on it."""
        self._central, self._logins, self._vouched = central, {}, {}
        self._publish_has_users()

    def _publish_has_users(self) -> None:
        self._central.has_users.store(USERS_UNREADABLE if self.file_error and not self._users else bool(self._users))

    def _is_open(self) -> bool:
        """Whether everybody may do everything. That is never so while `users.json` exists and cannot be read."""
        return not self._users and not self.file_error

    def _read_file_version(self) -> object:
        """Return a value that changes whenever `users.json` does."""
        path = users_file(self._folder)
        try:
            status = path.stat()
        except OSError as error:
            return error.errno, os.path.islink(path)
        return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size

    def reload_users(self) -> None:
        """Apply `users.json` if it has changed. A user who was removed, or has a new code, is logged out at once."""
        version = self._read_file_version()
        if version == self._file_version and not self.file_error:
            return
        self._file_version, previous_error = version, self.file_error
        try:
            self._users, self.file_error = self._read_changed_users(), ""
        except PlantError as error:
            locked = "Until it can be read, nobody can send any command but STOP."
            self.file_error = f"{error} {'The users stay as they were.' if self._users else locked}"
            if self.file_error == previous_error:
                return
            self._record("", "usersUnreadable", self.file_error)
        for request in self._vouched.values():
            self._central.grants.write(request.console, request.incarnation, self._vouched_grant(request))
        self._publish_has_users()
        for console, login in list(self._logins.items()):
            user = self._users.get(login.user.name)
            self._grant(console, login.incarnation, user if user and user.hash == login.user.hash else None)

    def _read_changed_users(self) -> dict[str, User]:
        """Read `users.json`. Raises PlantError if it is damaged, or if the whole folder has gone."""
        users = read_users(self._folder)
        if self._users and not os.path.lexists(users_file(self._folder)):
            if not os.path.lexists(self._folder / "plant.toml"):  # as on a lost mount
                raise PlantError(f"users.json has gone from {self._folder}, and so has plant.toml.")
            self._record("", "userRemoved", "users.json has been deleted, so the plant has no users.")
        return users

    def login(self, request: LoginRequest) -> None:
        """Grant a console its user's rights. Raises DelayedAnswer for a wrong code, and AccessError."""
        user = self._identify(request.user, request.code)
        self._grant(request.console, request.incarnation, user)
        self._record(user.name, "login", f"Logged in at console {request.console}.")

    def logout(self, request: LogoutRequest) -> None:
        if (login := self._logins.get(request.console)) and login.incarnation == request.incarnation:
            self._record(login.user.name, "logout", f"Logged out at console {request.console}.")
            self._grant(request.console, request.incarnation, None)

    def vouch(self, gateway: str, request: VouchRequest) -> None:
        """Grant a console, with no code, to somebody whom `gateway` has identified. Raises AccessError."""
        self.reload_users()
        request.name = clip_utf8(printable(request.name), USER_BYTES).decode()
        grant = self._vouched_grant(request)
        if grant is NOBODY:
            refusal = f"{printable(request.rights_of[:64])} is no user of this plant. `dante user add` makes one."
            self._record_refusal(request.name, f"{gateway} asks for a console, but {refusal}")
            raise AccessError(refusal)
        self._grant(request.console, request.incarnation, None)
        self._central.grants.write(request.console, request.incarnation, grant)
        self._vouched[request.console] = request

    def _record_refusal(self, name: str, text: str) -> None:
        if time.monotonic() - self._refusals_since > _REFUSAL_LOG_INTERVAL:
            self._refusals_since, self._logged_refusals = time.monotonic(), set()
        if (name, text) not in self._logged_refusals:
            self._logged_refusals.add((name, text))
            self._record(name, "loginRefused", text)

    def _vouched_grant(self, request: VouchRequest) -> Grant:
        if self._is_open():
            return Grant(request.name, "expert")
        user = self._users.get(request.rights_of)
        return user.grant._replace(user=request.name) if user else NOBODY

    def require_expert(self, name: str, code: str) -> str:
        """Return the expert's name, or an empty string in a plant with no users. Raises as `login` does."""
        self.reload_users()
        if self._is_open():
            return ""
        if not name or self._identify(name, code).role != "expert":
            reason = f"{name} is none" if name else "nobody is logged in"
            raise AccessError(f"accessDenied: This is for experts, and {reason}.")
        return name

    def _grant(self, console: int, incarnation: int, user: User | None) -> None:
        """Give a console the rights of `user`, or of nobody, in place of those that it had."""
        if console not in CONSOLE_SLOTS:
            raise PlantError(f"{console} is no console.")
        self._central.grants.write(console, incarnation, user.grant if user else NOBODY)
        self._logins.pop(console, None)
        self._vouched.pop(console, None)
        if user:
            self._logins[console] = _Login(incarnation, user)

    @cached_property
    def _dummy_hash(self) -> str:
        """A hash to check the code of an unknown name against, so that the time taken reveals nothing."""
        return hash_code("no such user")

    def _identify(self, name: str, code: str) -> User:
        """Return the user with this name and code. Raises DelayedAnswer if the code is wrong or comes too early."""
        self.reload_users()
        if self._is_open():
            raise AccessError("This plant has no users, so there is no need to log in. `dante user add` makes one.")
        if not self._users:
            raise AccessError(f"accessDenied: {self.file_error}")
        user = self._users.get(name)
        # Unknown names count as one, and are not logged: such a name may be a code typed into the wrong field.
        known_name = name if user else ""
        backoff = self._wrong_codes[known_name]
        if (wait := backoff.retry_at - time.monotonic()) > 0:
            raise DelayedAnswer(wait)
        if not code_matches(user.hash if user else self._dummy_hash, code) or user is None:
            delay = backoff.fail(time.monotonic())
            self._record(known_name, "loginRefused", f"A wrong code was given for {known_name or 'an unknown user'}.")
            raise DelayedAnswer(delay, "accessDenied: The name or the code is wrong.")
        backoff.reset()
        return user
