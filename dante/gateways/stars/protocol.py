"""STARS's lines. Their text is Latin-1 here, so that every byte passes through as it came."""

import re
from typing import NamedTuple

DEFAULT_PORT = 6057
# What KEK's C client can take.
MAX_LINE = 100_000
NAME = re.compile(r"[A-Za-z0-9_.-]+")
_MESSAGE = re.compile(rf"(?:({NAME.pattern})>)?+({NAME.pattern})?\s*(.*)", re.ASCII | re.DOTALL)
_WORD = re.compile(r"\S+", re.ASCII)


class StarsMessage(NamedTuple):
    """`sender` is empty if the line names none, and `to` if it has no usable destination."""

    sender: str
    to: str
    body: str

    @property
    def is_command(self) -> bool:
        return not self.body.startswith(("@", "_"))

    def __str__(self) -> str:
        return f"{self.sender}>{self.to} {self.body}"


def parse_line(line: str) -> StarsMessage:
    found = _MESSAGE.fullmatch(line)
    assert found is not None  # each of its parts may be empty
    return StarsMessage(*found.groups(""))


def split_words(text: str) -> list[str]:
    """Unlike `str.split`, this takes no byte above 127 for a space."""
    return _WORD.findall(text)


def node_of(name: str) -> str:
    return name.partition(".")[0]


class LineSplitter:
    """From bytes, in whatever pieces they come, to lines. After one that is too long it gives no more."""

    def __init__(self, longest: int = MAX_LINE) -> None:
        self._longest = longest
        self._rest = bytearray()
        self.overflowed = False

    def feed(self, data: bytes) -> list[str]:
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
