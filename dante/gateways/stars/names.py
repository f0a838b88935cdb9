"""How the plant's names and values are written in STARS."""

from typing import Any, NamedTuple

from dante.client.reading.reader import Reader
from dante.gateways.channels import ChannelDirectory, GatewayChannel
from dante.mailbox.central import Directory
from dante.mailbox.descriptions import Service
from dante.mailbox.messages import printable


class StarsTarget(NamedTuple):
    """The element, or the field of it, that a STARS name addresses. Both are empty for the plant's node itself."""

    element: str
    field: str  # empty for the element as a whole

    def channel(self, channels: ChannelDirectory) -> GatewayChannel:
        """Return its channel. That of a whole element is its first reading. Raises UnknownNameError or StaleError."""
        return channels.find(self.element, self.field or next(iter(channels.of_element(self.element))))

    def setter(self, channels: ChannelDirectory) -> Service:
        """Return the service that `SetValue` sends. Raises CommandError if there is none."""
        main = None if self.field else channels.service(self.element, "SETT")
        return main or self.channel(channels).required_setter()


def spell_name(element: str) -> str:
    """Write an element's name for STARS, whose names cannot have `*`, `:` or `/`."""
    return element.replace("*", "_").replace(":", "_").replace("/", "_")


def spell_text(text: str) -> str:
    """Write a text as one line of ASCII with no `>`, which every server and client passes on unchanged."""
    return printable(text).encode("ascii", "backslashreplace").decode().replace(">", r"\x3e")


def spell_value(value: Any) -> str:
    """Write a value as STARS devices do: an array as words, and a Boolean as 0 or 1."""
    if hasattr(value, "tolist"):
        return " ".join(map(repr, value.tolist()))
    if isinstance(value, bool):
        return str(int(value))
    return "none" if value is None else spell_text(str(value))


class StarsNames:
    """Finds the element that a STARS name stands for."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._directory: Directory | None = None
        self._elements: dict[str, str] = {}

    def elements(self) -> dict[str, str]:
        """Return the elements' real names, by their STARS spelling. It is the same object until a reload."""
        if (directory := self._reader.directory()) is not self._directory:
            self._directory, self._elements = directory, {spell_name(name): name for name in directory.elements}
        return self._elements

    def target(self, name: str) -> StarsTarget | None:
        """Return what a name such as dante.QUATM001.current stands for, or None if there is no such element."""
        element, dot, field = name.partition(".")[2].partition(".")
        real = self.elements().get(element)
        return StarsTarget(real, field) if real and (field or not dot) else None
