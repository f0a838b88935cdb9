"""Reading the words of an EPICS database or substitution file, one after another."""

import re
from collections.abc import Iterable, Iterator

from dante.errors import PlantError, odd_character
from dante.importing.macros import why_undefined
from dante.importing.report import FilePlace

QUOTED = r""" "(?:[^"\\]|\\.)*+" | '(?:[^'\\]|\\.)*+' """
MACRO = r"\$\([^()]{0,200}\) | \$\{[^{}]{0,200}\}"
_PUNCTUATION = frozenset("(){},=")


class Tokens:
    """The words of a file. Its methods raise PlantError, with the place of the last word that was looked at.

    Args:
        lines: The lines. The next one is not asked for before it is needed.
        word: What a word is. One that starts with # ends its line.
        file: The file's name.

    Attributes:
        place: Where the last word that was looked at stands.
    """

    def __init__(self, lines: Iterable[tuple[FilePlace, str]], word: re.Pattern[str], file: str) -> None:
        self.place = FilePlace(file, 1)
        self._words = self._split(lines, word)
        self._next: str | None = None

    def _split(self, lines: Iterable[tuple[FilePlace, str]], pattern: re.Pattern[str]) -> Iterator[str]:
        for self.place, line in lines:
            for found in pattern.finditer(line):
                if (word := found[0])[0] == "#":
                    break
                if word in "\"'":
                    raise PlantError(f"{self.place}: a quotation mark is not closed on this line.")
                yield word

    def peek(self) -> str:
        """Return the next word without taking it. It is empty at the end of the file."""
        if self._next is None:
            self._next = next(self._words, "")
        return self._next

    def take(self) -> str:
        word, self._next = self.peek(), None
        return word

    def accept(self, word: str) -> bool:
        """Take the next word if it is this one."""
        return self.peek() == word and bool(self.take())

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.unexpected(repr(word))

    def value(self, wanted: str) -> str:
        """Take a name or a value, with its quotation marks. `wanted` says what it is, for an error."""
        if not self.peek() or self.peek() in _PUNCTUATION:
            raise self.unexpected(wanted)
        return self.take()

    def unexpected(self, wanted: str) -> PlantError:
        """Return the error for a next word that is not what is `wanted`."""
        if not (word := self.peek()):
            return PlantError(f"{self.place}: the file ends where {wanted} should follow. Has it been cut short?")
        if why := why_undefined(word):
            return PlantError(f"{self.place}: {why}.")
        return PlantError(f"{self.place}: {word[:40]!r} stands where {wanted} should.{odd_character(word)}")


def unquoted(word: str) -> str:
    return word[1:-1] if word.startswith(('"', "'")) else word
