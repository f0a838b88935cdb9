"""How the plant's names and values are written in STARS."""

from typing import Any, NamedTuple

from dante.client.reading.reader import Reader
from dante.errors import Code
from dante.gateways.channels import ChannelDirectory, GatewayChannel
from dante.gateways.writers import refusal
from dante.mailbox.central import Directory
from dante.mailbox.descriptions import Service
from dante.mailbox.messages import printable


class StarsTarget(NamedTuple):
    element: str
    field: str  # empty for the element as a whole

    def channel(self, channels: ChannelDirectory) -> GatewayChannel:
        """An element's value is its first reading. Raises UnknownNameError or StaleError."""
        return channels.find(self.element, self.field or next(iter(channels.of_element(self.element))))

    def setter(self, channels: ChannelDirectory) -> Service:
        """The service that `SetValue` sends. Raises CommandError if there is none."""
        main = None if self.field else channels.view(self.element).element_class.service("SETT")
        if setter := main or self.channel(channels).setter:
            return setter
        raise refusal(Code.SERVICE_NOT_FOUND, f"No service sets {self.channel(channels).name}.")


def spell_name(element: str) -> str:
    return element.replace("*", "_")


def spell_text(text: str) -> str:
    """One line of ASCII with no `>`, which every server and client passes on whole."""
    return printable(text).encode("ascii", "backslashreplace").decode().replace(">", r"\x3e")


def spell_value(value: Any) -> str:
    if hasattr(value, "tolist"):
        return " ".join(map(repr, value.tolist()))
    return "none" if value is None else str(int(value)) if isinstance(value, bool) else spell_text(str(value))


class StarsNames:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._directory: Directory | None = None
        self._elements: dict[str, str] = {}

    def elements(self) -> dict[str, str]:
        """The real names, by their spelling. It is the same object until a reload."""
        if (directory := self._reader.directory()) is not self._directory:
            self._directory, self._elements = directory, {spell_name(name): name for name in directory.elements}
        return self._elements

    def target(self, name: str) -> StarsTarget | None:
        """What a name such as dante.QUATM001.current stands for, if the element exists."""
        element, dot, field = name.partition(".")[2].partition(".")
        real = self.elements().get(element)
        return StarsTarget(real, field) if real and (field or not dot) else None
