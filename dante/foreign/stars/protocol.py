"""The lines of the STARS protocol. Their text is read as Latin-1, so that every byte passes through unchanged."""

import re
from typing import NamedTuple

DEFAULT_PORT = 6057
SYSTEM = "System"  # the name of the server itself
# The longest line that KEK's C client can take, in bytes.
MAX_LINE = 100_000
NAME = re.compile(r"[A-Za-z0-9_.-]+")
_MESSAGE = re.compile(rf"(?:({NAME.pattern})>)?+({NAME.pattern})?\s*(.*)", re.ASCII | re.DOTALL)
_WORD = re.compile(r"\S+", re.ASCII)


class StarsMessage(NamedTuple):
    """One line: `sender>to body`.

    `sender` is empty if the line names none, and `to` is empty if it has no usable destination.
    """

    sender: str
    to: str
    body: str

    @property
    def is_command(self) -> bool:
        """Whether it is a command. A reply starts with `@`, and an event with `_`."""
        return not self.body.startswith(("@", "_"))

    def __str__(self) -> str:
        return f"{self.sender}>{self.to} {self.body}"


def parse_line(line: str) -> StarsMessage:
    found = _MESSAGE.fullmatch(line)
    assert found is not None  # each of its parts may be empty
    return StarsMessage(*found.groups(""))


def split_words(text: str) -> list[str]:
    """Split at ASCII white space. Unlike `str.split`, it treats no byte above 127 as a space."""
    return _WORD.findall(text)


def node_of(name: str) -> str:
    """Return the node that a name belongs to: `dante` for `dante.QUATM001`."""
    return name.partition(".")[0]


class LineSplitter:
    """Turns bytes, in whatever pieces they come, into lines.

    After a line that is too long, it sets `overflowed` and gives no more lines.
    """

    def __init__(self, longest: int = MAX_LINE) -> None:
        self._longest = longest
        self._rest = bytearray()
        self.overflowed = False

    def feed(self, data: bytes) -> list[str]:
        """Take more bytes, and return the lines that they complete."""
        lines: list[str] = []
        *ended, begun = data.split(b"\n")
        for part in ended:
            if not self._append(part):
                return lines
            lines.append(self._rest.rstrip(b"\r").rpartition(b"\r")[2].decode("latin-1"))
            self._rest.clear()
        self._append(begun)
        return lines

    def _append(self, part: bytes) -> bool:
        self.overflowed |= len(self._rest) + len(part) > self._longest
        if not self.overflowed:
            self._rest += part
        return not self.overflowed
