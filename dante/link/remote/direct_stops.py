"""On a crate that cannot reach CARON: serves STOP from its own consoles to its own DEVILs, and the logins for that."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from dante.caron.rights import Rights
from dante.errors import AccessError, Code, CommandError, Location
from dante.link.known_users import KnownUsers
from dante.link.plan import LinkPlan
from dante.link.remote.local_devil import LocalDevil, OnStopEnd
from dante.link.remote.stop_journal import StopJournal
from dante.link.side import Reply
from dante.link.transport import wire
from dante.mailbox.central import Central
from dante.mailbox.grants import NOBODY, Grant
from dante.mailbox.layouts import SPARE_CONSOLES
from dante.mailbox.messages import COMMAND, DIRECT, STOP, Frame, command_text, element_of, is_stop, parse_command

_WRONG_CODE_DELAY = 0.5
_SPARE_CONSOLE = SPARE_CONSOLES[-1]  # the sender of a STOP that has no console
_NOT_KNOWN = "This crate is cut off, and has not been told by the centre who may command it"


class DirectStops:
    """Checks each STOP against the users that the centre sent last, passes it on, and keeps it for the centre's log."""

    def __init__(self, plan: LinkPlan, central: Central, devils: Mapping[int, LocalDevil]) -> None:
        self._central = central
        self._console_numbers = plan.consoles[plan.host]
        self._devils = {name: devils[cpu] for name, cpu in central.directory().elements.items() if cpu in devils}
        self._rights = Rights(central)
        self.known_users = KnownUsers(Path(plan.folder))
        self.journal = StopJournal(Path(plan.folder), plan.host)
        # By console: its incarnation, and its last login or logout, which the centre does not know of yet.
        self._unreported_logins: dict[int, tuple[int, bytes]] = {}

    def is_local_stop(self, text: bytes) -> bool:
        """Is this command a STOP for an element of this crate?"""
        return is_stop(text) and element_of(text).decode("latin-1") in self._devils

    def _grant_of(self, console: int, incarnation: int) -> Grant:
        if self.known_users.users:  # a map that was made while the link was down says that there are none
            self._central.has_users.store(1)
        return self._rights.grant(console, incarnation)

    def send(self, stop: Frame, on_end: OnStopEnd, grant: Grant | None = None) -> None:
        """Serve a STOP, with its console's grant unless one is given.

        Its `time_ns` is the monotonic time by which it must start. Its sender is sure to wait until then.
        """
        grant = grant or self._grant_of(stop.console, stop.incarnation)
        element = element_of(stop.text).decode("latin-1")
        entry = self.journal.begin(grant.user, f"{stop.console:03} {STOP} {element}")

        def end(error: CommandError | None) -> None:
            self.journal.end(entry, error.code if error else "")
            on_end(error)

        try:
            service, _, parameters = parse_command(stop.text, stop.console, Location.LINK_CARRY)
            if self.known_users.users is None and not self._central.has_users.load():
                raise CommandError(Code.ACCESS_DENIED, Location.LINK_CARRY, f"{_NOT_KNOWN}. Not run: STOP {element}")
            self._rights.check(grant, service, element, parameters)
            self._devils[element].stop(stop, end)
        except CommandError as error:
            end(error)

    def answer(self, request: bytes, reply: Reply) -> bool:
        """Answer a login, a logout or a request to stop in the centre's place. False for any other request."""
        try:
            match wire.read_json(request):
                case {"do": "login", "console": int(console), "incarnation": int(incarnation), **rest}:
                    if console not in self._console_numbers or not self.known_users.users:
                        return False
                    self._write_grant(console, incarnation, self._identify(rest), request)
                case {"do": "logout", "console": int(console), "incarnation": int(incarnation)}:
                    if console not in self._console_numbers or self._central.grants.holder(console) != incarnation:
                        return False
                    self._write_grant(console, incarnation, NOBODY, request)
                case {"do": "stop", "elements": list(elements), **rest} if elements:
                    is_named = self.known_users.users and rest.get("user")
                    grant = self._identify(rest) if is_named else self._grant_of(_SPARE_CONSOLE, 1)
                    self._stop_all([*dict.fromkeys(map(str, elements))], grant, reply)
                    return True
                case _:
                    return False
            reply(wire.json_body({"result": None}))
        except AccessError as error:
            reply(wire.json_body({"wait": _WRONG_CODE_DELAY, "denied": str(error)}))
        except wire.ProtocolError:
            return False
        return True

    def _identify(self, request: Mapping[str, Any]) -> Grant:
        return self.known_users.identify(str(request.get("user")), str(request.get("code")))

    def _write_grant(self, console: int, incarnation: int, grant: Grant, request: bytes) -> None:
        self._central.grants.write(console, incarnation % 2**64, grant)
        self._unreported_logins[console] = (incarnation, request)

    def _stop_all(self, elements: list[str], grant: Grant, reply: Reply) -> None:
        """Stop elements for a sender that has found no free console number, and reply when all STOPs have ended."""
        outcomes: dict[str, CommandError | None] = {}

        def end(element: str, error: CommandError | None) -> None:
            outcomes[element] = error
            if len(outcomes) == len(elements):
                reply(wire.stop_reply({name: outcomes[name] for name in elements}))

        start_by = time.monotonic_ns() + int(self._central.timeout / 2 * 1e9)
        for element in elements:
            if element in self._devils:
                text = command_text(_SPARE_CONSOLE, STOP, element, ())
                self.send(Frame(COMMAND, DIRECT, _SPARE_CONSOLE, 1, 0, 0, start_by, text), partial(end, element), grant)
            else:
                detail = f"The link to the centre is down. Not sent: STOP {element}"
                end(element, CommandError(Code.LINK_DOWN, Location.LINK_CARRY, detail))

    def repeat_logins(self, ask: Callable[[bytes, Reply], None]) -> None:
        """When the link is back: have the centre check the logins and logouts of the consoles that are still there."""
        logins, self._unreported_logins = self._unreported_logins, {}
        for console, (incarnation, request) in logins.items():
            if self._central.status(console).incarnation.load() == incarnation:
                ask(request, lambda _: None)
