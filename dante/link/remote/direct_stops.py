"""On a crate that cannot reach CARON: STOP from its own consoles to its own DEVILs, and the logins that it takes."""

import json
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from dante.caron.rights import Rights
from dante.errors import AccessError, Code, CommandError, Location
from dante.link.known_users import KnownUsers
from dante.link.plan import LinkPlan
from dante.link.remote.local_devil import Ending, LocalDevil
from dante.link.remote.stop_journal import StopJournal
from dante.link.side import Reply
from dante.link.transport import wire
from dante.mailbox.central import Central
from dante.mailbox.grants import NOBODY, Grant
from dante.mailbox.layouts import SPARE_CONSOLES
from dante.mailbox.messages import STOP, command_text, parse_command

_WRONG_CODE_DELAY = 0.5
_NOT_KNOWN = "This crate is cut off, and has not been told by the centre who may command it"


class DirectStops:
    """Judges each STOP by the rights that the centre last told, passes it on, and keeps it for the centre's log."""

    def __init__(self, plan: LinkPlan, central: Central, devils: Mapping[int, LocalDevil]) -> None:
        self._central = central
        self._numbers = plan.consoles[plan.host]
        self._devils = {name: devils[cpu] for name, cpu in central.directory().elements.items() if cpu in devils}
        self._rights = Rights(central)
        self.known = KnownUsers(Path(plan.folder))
        self.journal = StopJournal(Path(plan.folder), plan.host)
        # By console: its incarnation, and its last login or logout, of which the centre has yet to hear.
        self._untold: dict[int, tuple[int, bytes]] = {}

    def takes(self, text: bytes) -> bool:
        """Is this command a STOP for an element of this crate?"""
        return text[4:8] == STOP.encode() and text[9:17].decode("latin-1") in self._devils

    def send(self, console: int, incarnation: int, text: bytes, start_by: int, ending: Ending) -> None:
        """A console's STOP. `start_by` is the monotonic time until which its sender is sure to wait."""
        self._send(self._grant_of(console, incarnation), console, incarnation, text, start_by, ending)

    def _grant_of(self, console: int, incarnation: int) -> Grant:
        if self.known.users:  # a map that was made during the cut starts with none
            self._central.has_users.store(1)
        return self._rights.grant(console, incarnation)

    def _send(self, grant: Grant, console: int, incarnation: int, text: bytes, start_by: int, ending: Ending) -> None:
        element = text[9:17].decode("latin-1")
        entry = self.journal.begin(grant.user, f"{console:03} {STOP} {element}")

        def end(error: CommandError | None) -> None:
            self.journal.end(entry, error.code if error else "")
            ending(error)

        try:
            service, _, parameters = parse_command(text, console, Location.LINK_CARRY)
            if self.known.users is None and not self._central.has_users.load():
                raise CommandError(Code.ACCESS_DENIED, Location.LINK_CARRY, f"{_NOT_KNOWN}. Not run: STOP {element}")
            self._rights.check(grant, service, element, parameters)
            self._devils[element].stop(console, incarnation, text, start_by, end)
        except CommandError as error:
            end(error)

    def answer(self, question: bytes, reply: Reply) -> bool:
        """Answer a login, a logout or a request to stop in the centre's place. False for any other question."""
        try:
            match wire.json_object(question):
                case {"do": "login", "console": int(console), "incarnation": int(incarnation), **rest}:
                    if console not in self._numbers or not self.known.users:
                        return False
                    self._grant(console, incarnation, self._identify(rest), question)
                case {"do": "logout", "console": int(console), "incarnation": int(incarnation)}:
                    if console not in self._numbers or self._central.grants.holder(console) != incarnation:
                        return False
                    self._grant(console, incarnation, NOBODY, question)
                case {"do": "stop", "elements": list(elements), **rest} if elements:
                    is_named = self.known.users and rest.get("user")
                    grant = self._identify(rest) if is_named else self._grant_of(SPARE_CONSOLES[-1], 1)
                    self._stop_all([*dict.fromkeys(map(str, elements))], grant, reply)
                    return True
                case _:
                    return False
            reply(json.dumps({"result": None}).encode())
        except AccessError as error:
            reply(json.dumps({"wait": _WRONG_CODE_DELAY, "denied": str(error)}).encode())
        except wire.ProtocolError:
            return False
        return True

    def _identify(self, request: Mapping[str, Any]) -> Grant:
        return self.known.identify(str(request.get("user")), str(request.get("code")))

    def _grant(self, console: int, incarnation: int, grant: Grant, question: bytes) -> None:
        self._central.grants.write(console, incarnation % 2**64, grant)
        self._untold[console] = (incarnation, question)

    def _stop_all(self, elements: list[str], grant: Grant, reply: Reply) -> None:
        """For a sender that has found no free console number."""
        outcomes: dict[str, CommandError | None] = {}

        def end(element: str, error: CommandError | None) -> None:
            outcomes[element] = error
            if len(outcomes) == len(elements):
                reply(wire.stop_answer({name: outcomes[name] for name in elements}))

        number, start_by = SPARE_CONSOLES[-1], time.monotonic_ns() + int(self._central.timeout / 2 * 1e9)
        for element in elements:
            if element in self._devils:
                self._send(grant, number, 1, command_text(number, STOP, element, ()), start_by, partial(end, element))
            else:
                detail = f"The link to the centre is down. Not sent: STOP {element}"
                end(element, CommandError(Code.LINK_DOWN, Location.LINK_CARRY, detail))

    def tell_logins(self, ask: Callable[[bytes, Reply], None]) -> None:
        """The link is back. The centre judges anew the logins and logouts of the consoles that are still there."""
        untold, self._untold = self._untold, {}
        for console, (incarnation, question) in untold.items():
            if self._central.status(console).incarnation.load() == incarnation:
                ask(question, lambda _: None)
