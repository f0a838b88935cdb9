"""`connect`, and the console that it returns."""

import weakref
from typing import Any, Self

from dante.client.exchange import Exchange, Message, Ticket
from dante.client.reader import Reader
from dante.client.record import Record
from dante.client.vector import Vector
from dante.plant.running import PlantArgument, find_folder


def connect(plant: PlantArgument = None) -> "Console":
    """Attach to a running plant as a console. Raises PlantError if it does not run.

    `plant` is its folder. Without it: the one in DANTE_PLANT, the current folder, or the user's only running plant.
    """
    return Console(Reader(find_folder(plant)))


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

    def send(self, service: str, element: str, *parameters: object) -> Ticket:
        """Send a command. Whatever is wrong with it comes through the ticket."""
        return self._exchange.send(service, element, parameters)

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

    def close(self) -> None:
        """Leave in good order. Commands that were sent still finish, and then their elements are released."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Console {self.number} of {self._reader.file.central.plant}>"
