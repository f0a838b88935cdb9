"""The check of rights, made behind the mailbox so that it holds for every kind of console."""

from dante.errors import Code, CommandError, Location
from dante.mailbox.central import Central
from dante.mailbox.grants import USERS_UNREADABLE, Grant
from dante.mailbox.messages import STOP
from dante.plant.accounts import account_name


class Rights:
    def __init__(self, central: Central) -> None:
        self._has_users = central.has_users
        self._grants = central.grants
        self._selector = central.selector
        # With no users, only the plant's owner can write to the map, and may do everything.
        self._open = Grant(account_name(), "expert")
        self._known: dict[int, tuple[tuple[int, int], Grant]] = {}

    def grant(self, console: int, incarnation: int) -> Grant:
        key, known = (incarnation, self._grants.version(console)), self._known.get(console)
        if known is None or known[0] != key:
            known = self._known[console] = (key, self._grants.read(console, incarnation))
        # In a plant with no users, only a gateway's consoles have a name of their own.
        return known[1] if known[1].user or self._has_users.load() else self._open

    def check(self, grant: Grant, service: str, element: str, parameters: str) -> None:
        if grant is not self._open and (refusal := grant.refusal(service, element, bool(parameters), self._selector)):
            if service == STOP and self._has_users.load() == USERS_UNREADABLE:
                return
            raise CommandError(
                Code.ACCESS_DENIED, Location.CARON_READ_CONSOLE, f"{refusal}. Not run: {service} {element}"
            )
