"""`connect`, and the console that it returns."""

import os
import weakref
from typing import Any, Self

from dante.client.exchange import Exchange, Message, Ticket
from dante.client.identity import Credentials
from dante.client.reader import Reader
from dante.client.record import Record
from dante.client.vector import Vector
from dante.mailbox.grants import Role
from dante.mailbox.messages import LATEST, RELEASE
from dante.plant.running import PlantArgument, find_folder, request


def connect(plant: PlantArgument = None, *, user: str | None = None, code: str | None = None) -> "Console":
    """Attach to a running plant as a console. Raises PlantError if it does not run.

    `plant` is its folder. Without it: the one in DANTE_PLANT, the current folder, or the user's only running plant.
    If the plant has users, sending takes a `user` and their `code`, which default to DANTE_USER and DANTE_CODE.
    """
    console = Console(Reader(find_folder(plant)))
    user = user or os.environ.get("DANTE_USER")
    if user and console._exchange.attachment.grant():
        try:
            console.login(user, os.environ.get("DANTE_CODE", "") if code is None else code)
        except BaseException:
            console.close()
            raise
    return console


class Console:
    """Made by `connect`. It is safe to use from several threads, stays Alive by itself, and outlives restarts of
    any part of the plant. The end of the program closes it too."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._exchange = Exchange(reader)
        self._finalizer = weakref.finalize(self, self._exchange.close)

    @property
    def number(self) -> int:
        """This console's CPU number, 100 to 199. It can change when the whole plant is started again."""
        return self._exchange.attachment.number

    def send(self, service: str, element: str, *parameters: object, latest: bool = False) -> Ticket:
        """Send a command. Whatever is wrong with it comes through the ticket.

        With `latest`, it replaces this console's earlier setting, waiting or running, which ends as `superseded`.
        """
        return self._exchange.send(service, element, parameters, LATEST if latest else 0)

    def get(self, address: str) -> Any:
        """One field, as in "QUATM001.current". Raises StaleError unless it is good."""
        return self._reader.get(address)

    def read(self, element: str) -> Record:
        """All of an element's fields at one moment, whatever their quality."""
        return self._reader.read(element)

    def vector(self, address: str) -> Vector:
        """One numeric reading of every element that matches a pattern, as in "QUA*.current"."""
        return Vector(self._reader, address)

    def names(self, pattern: str = "*") -> list[str]:
        """The elements that match a pattern, in the order of the element list."""
        return self._reader.names(pattern)

    def messages(self) -> list[Message]:
        """The errors and warnings that have come since the last call. The newest 1,000 are kept."""
        return self._exchange.messages()

    def login(self, user: str, code: str) -> None:
        """Raises AccessError, after a delay that grows with each wrong code."""
        self._exchange.identity.login(self._exchange.attachment, Credentials(user, code))

    def logout(self) -> None:
        self._exchange.identity.logout(self._exchange.attachment)

    @property
    def user(self) -> str | None:
        """Who is logged in."""
        grant = self._exchange.attachment.grant()
        return grant.user or None if grant else None

    @property
    def role(self) -> Role:
        """Expert if the plant has no users, and viewer if it has and nobody is logged in."""
        grant = self._exchange.attachment.grant()
        return grant.role if grant else "expert"

    def may(self, service: str, element: str, *parameters: object) -> bool:
        """Has the user the right to send this? Whether the element would take it is another matter."""
        grant, service, element = self._exchange.attachment.grant(), service.upper(), element.upper()
        if grant is None:
            return True
        view = self._reader.element(element)
        described = view.element_class.service(service) if view else None
        for_experts = (described is not None and described.expert) or (service == RELEASE and bool(parameters))
        return not grant.refusal(service, element, bool(parameters)) and (grant.role == "expert" or not for_experts)

    def reset(self, cpu: int) -> bool:
        """For experts: take a CPU out of BusError. False if it was not in it."""
        return bool(self._supervise("reset", cpu))

    def restart(self, cpu: int) -> None:
        """For experts: end a CPU's process in good order, and start it again."""
        self._supervise("restart", cpu)

    def _supervise(self, action: str, cpu: int) -> object:
        return request(self._reader.folder, {"do": action, "cpu": cpu, **self._exchange.identity.credentials._asdict()})

    def close(self) -> None:
        """Leave in good order. Commands that were sent still finish, and then their elements are released."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Console {self.number} of {self._reader.file.central.plant}>"
