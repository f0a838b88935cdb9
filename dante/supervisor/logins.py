"""Checking people's codes, and writing what each console may do into the map, where CARON finds it."""

import os
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from dante.errors import AccessError, PlantError
from dante.mailbox.central import Central
from dante.mailbox.grants import NOBODY, USER_BYTES, USERS_UNREADABLE, Grant
from dante.mailbox.layouts import CONSOLE_SLOTS
from dante.mailbox.messages import clip_utf8, printable
from dante.plant.running import DelayedAnswer
from dante.plant.users import User, code_matches, hash_code, read_users, users_file

_FIRST_DELAY = 0.5
_LONGEST_DELAY = 30.0
# An outside client may ask many times a second, so its refusal is logged only this often.
_REFUSALS_EVERY = 60.0


class LoginThrottle:
    """After each wrong code for a name, the next try waits twice as long as the last."""

    def __init__(self) -> None:
        self._wrong: dict[str, tuple[float, float]] = {}  # the delay, and when it ends

    def wait(self, name: str, now: float) -> float:
        return max(self._wrong.get(name, (0, 0))[1] - now, 0)

    def record(self, name: str, right: bool, now: float) -> None:
        delay, _ = self._wrong.pop(name, (_FIRST_DELAY / 2, 0))
        if not right:
            delay = min(2 * delay, _LONGEST_DELAY)
            self._wrong[name] = (delay, now + delay)


class Authenticator:
    """Logs people in, and keeps each console's grant in step with `users.json`.

    Raises PlantError if that file is damaged: a plant is never opened to everybody by accident. `record` takes the
    user, the code and the text of an action for the log.
    """

    def __init__(self, folder: Path, record: Callable[[str, str, str], None] = lambda *_: None) -> None:
        self._folder = folder
        self._record = record
        self.file_error = ""  # why the file is not followed
        self._refusals_since = 0.0
        self._refused: set[tuple[str, str]] = set()
        self._stamp = self._file_stamp()
        self._users = read_users(folder)
        self._throttle = LoginThrottle()
        self._sessions: dict[int, tuple[int, User]] = {}
        self._outsiders: dict[int, tuple[int, str, str]] = {}

    def attach(self, central: Central) -> None:
        """Take charge of a new map, before any CPU runs on it."""
        self._central = central
        self._sessions.clear()
        self._outsiders.clear()
        central.has_users.store(self._has_users())

    def _has_users(self) -> int:
        return USERS_UNREADABLE if self.file_error and not self._users else bool(self._users)

    def _is_open(self) -> bool:
        """May everybody do everything? Not while there is a file that cannot be read."""
        return not self._users and not self.file_error

    def _file_stamp(self) -> object:
        path = users_file(self._folder)
        try:
            found = path.stat()
        except OSError as error:
            return error.errno, os.path.islink(path)
        return found.st_ino, found.st_mtime_ns, found.st_ctime_ns, found.st_size

    def reload_users(self) -> None:
        """Take up a change of the file. A user who was removed, or has a new code, is logged out at once."""
        stamp = self._file_stamp()
        if stamp == self._stamp and not self.file_error:
            return
        self._stamp, before = stamp, self.file_error
        try:
            users = read_users(self._folder)
            if self._users and not os.path.lexists(users_file(self._folder)):
                if not os.path.lexists(self._folder / "plant.toml"):  # as on a lost mount
                    raise PlantError(f"users.json has gone from {self._folder}, and so has plant.toml.")
                self._record("", "userRemoved", "users.json has been deleted, so the plant has no users.")
            self._users, self.file_error = users, ""
        except PlantError as error:
            outcome = (
                "The users stay as they were."
                if self._users
                else "Until it can be read, nobody can send any command but STOP."
            )
            self.file_error = f"{error} {outcome}"
            if self.file_error == before:
                return
            self._record("", "usersUnreadable", self.file_error)
        for console, (incarnation, name, rights_of) in self._outsiders.items():
            self._central.grants.write(console, incarnation, self._outsiders_grant(name, rights_of))
        self._central.has_users.store(self._has_users())
        for console, (incarnation, was) in list(self._sessions.items()):
            user = self._users.get(was.name)
            self._grant(console, incarnation, user if user and user.hash == was.hash else None)

    def login(self, console: int, incarnation: int, name: str, code: str) -> None:
        user = self._identify(name, code)
        self._grant(console, incarnation, user)
        self._record(user.name, "login", f"Logged in at console {console}.")

    def vouch(self, gateway: str, console: int, incarnation: int, name: str, rights_of: str) -> None:
        """Grant a console with no code, to somebody whom a gateway has identified. `name` is what the log shows."""
        self.reload_users()
        name = clip_utf8(printable(name), USER_BYTES).decode()
        grant = self._outsiders_grant(name, rights_of)
        if grant is NOBODY:
            refusal = f"{printable(rights_of[:64])} is no user of this plant. `dante user add` makes one."
            self._record_refusal(name, f"{gateway} asks for a console, but {refusal}")
            raise AccessError(refusal)
        self._grant(console, incarnation, None)
        self._central.grants.write(console, incarnation, grant)
        self._outsiders[console] = (incarnation, name, rights_of)

    def _record_refusal(self, name: str, text: str) -> None:
        if time.monotonic() - self._refusals_since > _REFUSALS_EVERY:
            self._refusals_since, self._refused = time.monotonic(), set()
        if (name, text) not in self._refused:
            self._refused.add((name, text))
            self._record(name, "loginRefused", text)

    def _outsiders_grant(self, name: str, rights_of: str) -> Grant:
        if self._is_open():
            return Grant(name, "expert")
        return self._users[rights_of].grant._replace(user=name) if rights_of in self._users else NOBODY

    def logout(self, console: int, incarnation: int) -> None:
        if self._sessions.get(console, (0,))[0] == incarnation:
            self._record(self._sessions[console][1].name, "logout", f"Logged out at console {console}.")
            self._grant(console, incarnation, None)

    def require_expert(self, name: str, code: str) -> str:
        """The expert's name, or nothing in a plant with no users. Raises AccessError."""
        self.reload_users()
        if self._is_open():
            return ""
        if not name or self._identify(name, code).role != "expert":
            raise AccessError(
                f"accessDenied: This is for experts, and {f'{name} is none' if name else 'nobody is logged in'}."
            )
        return name

    def _grant(self, console: int, incarnation: int, user: User | None) -> None:
        if console not in CONSOLE_SLOTS:
            raise PlantError(f"{console} is no console.")
        self._central.grants.write(console, incarnation, user.grant if user else NOBODY)
        self._sessions.pop(console, None)
        self._outsiders.pop(console, None)
        if user:
            self._sessions[console] = (incarnation, user)

    @cached_property
    def _stranger(self) -> str:
        return hash_code("no such user")

    def _identify(self, name: str, code: str) -> User:
        self.reload_users()
        if self._is_open():
            raise AccessError("This plant has no users, so there is no need to log in. `dante user add` makes one.")
        if not self._users:
            raise AccessError(f"accessDenied: {self.file_error}")
        user = self._users.get(name)
        # Unknown names count as one, and are not logged: such a name may be a code typed into the wrong field.
        key = name if user else ""
        if wait := self._throttle.wait(key, time.monotonic()):
            raise DelayedAnswer(wait)
        right = code_matches(user.hash if user else self._stranger, code)
        self._throttle.record(key, right and user is not None, time.monotonic())
        if user is None or not right:
            self._record(key, "loginRefused", f"A wrong code was given for {key or 'an unknown user'}.")
            raise DelayedAnswer(
                self._throttle.wait(key, time.monotonic()), "accessDenied: The name or the code is wrong."
            )
        return user
