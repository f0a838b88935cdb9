"""What a selection of elements stands for. Every command, file, right and panel asks here.

A selection is one word, or several with spaces, commas or semicolons between them. Letter case does not matter. A word
is the first of these that fits:

1. an element's name, even if it has a * in it;
2. a range like QUATM001..QUATM012: the names that sort between two elements, and those two. Numbers
   in names sort by their value, so QF1..QF12 includes QF2;
3. a pattern with *, ? or [12];
4. a group.
"""

import fnmatch
import glob
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache

from dante.errors import UnknownNameError, suggestion
from dante.mailbox.names import MAX_NAME, STRUCTURED_NAME
from dante.mailbox.watch_options import LOST

Groups = Mapping[str, Sequence[str]]

# Between brackets, a comma is one of the pattern's characters.
_WORD = re.compile(r"(?:\[[^\]\s]*\]|[^\s,;])+")
# Where an alarm's reading begins, as in VUGSR001.pressure:limit. The two dots of a range are no such place.
_ALARM_PARTS = re.compile(r"((?:\.\.|[^.])*)(.*)", re.DOTALL)
_DIGITS = re.compile("[0-9]+")
_LONGEST_WORD = 2 * MAX_NAME + len("..")  # of those that a message quotes in full


def words_of(selection: str) -> list[str]:
    """Split a selection into its words."""
    return _WORD.findall(selection)


def is_pattern(word: str) -> bool:
    return bool(set(word) & set("*?["))


@lru_cache(maxsize=4096)  # CARON checks every command against its sender's ranges
def _by_number(name: str) -> tuple[str, str]:
    """A key that sorts the numbers in names by their value."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(MAX_NAME), name), name


def _is_between(name: str, first: str, last: str) -> bool:
    """Is a name in a range? Names like QUAL1001 have fields of fixed width, so they compare character by character."""
    if all(map(STRUCTURED_NAME.fullmatch, (name, first, last))):
        return first <= name <= last or last <= name <= first
    return sorted((first, name, last), key=_by_number)[1] == name or name in (first, last)


def members_by_group(memberships: Iterable[tuple[str, Iterable[str]]]) -> dict[str, list[str]]:
    """Turn each element's name and groups into the members of each group. A group keeps its first spelling."""
    spellings: dict[str, str] = {}
    members: dict[str, list[str]] = {}
    for name, groups in memberships:
        for group in dict.fromkeys(spellings.setdefault(group.upper(), group) for group in groups):
            members.setdefault(group, []).append(name)
    return members


class Selector:
    """Finds elements among `names`, which keep their order. `groups` is as `members_by_group` gives it."""

    def __init__(self, names: Collection[str], groups: Groups) -> None:
        self._names = names
        self._group_names = list(groups)
        self._groups = {group.upper(): members for group, members in groups.items()}

    def matching(self, selection: str) -> list[str]:
        """Return the selected names, each once. There are none if any word matches nothing, so a typing error shows."""
        found = [self._matching_word(word.upper()) for word in words_of(selection)]
        return list(dict.fromkeys(name for names in found for name in names)) if all(found) else []

    def select(self, selection: str) -> list[str]:
        """Like `matching`, but raises UnknownNameError where that gives nothing."""
        if names := self.matching(selection):
            return names
        raise UnknownNameError(f"badElementName: {self.why_empty(selection)}")

    def covers(self, selection: str, name: str) -> bool:
        """Does any word stand for this name? It need not be an element's: alarms and the log also have DEVIL300."""
        return any(self._word_covers(word.upper(), name) for word in words_of(selection))

    def alarm_patterns(self, selection: str) -> list[str]:
        """Turn a choice of alarms, like quads.state:fault, into plain patterns for `watch_options.alarm_matches`."""
        patterns = []
        for word in words_of(selection):
            elements, rest = self._split_alarm(word)
            is_plain = is_pattern(elements) and elements.upper() not in self._names
            names = [] if is_plain else self.matching(elements)
            patterns += [glob.escape(name) + rest for name in names] or [elements + rest]
        return patterns

    def _split_alarm(self, word: str) -> tuple[str, str]:
        """Split a word into its elements, and the reading or the kind of alarm that may follow them.

        A colon may be part of a name. So without a reading, the whole word stands for elements if it matches any.
        """
        elements, rest = _ALARM_PARTS.findall(word)[0]
        if rest or (not word.endswith(LOST) and self.matching(word)):
            return elements, rest
        elements, colon, kind = word.rpartition(":")
        if not colon:
            return word, ""
        if word.upper() in self._names and not self.matching(elements):
            return word, ""
        return elements, colon + kind.lower()

    def unmatched(self, selection: str) -> tuple[str, str]:
        """Return the first word that matches nothing, and a hint to append to an error if the cause can be guessed."""
        word = next((word for word in words_of(selection) if not self._matching_word(word.upper())), "")
        if is_pattern(word):
            return word[:_LONGEST_WORD], ""
        if ".." in word:
            first, _, last = word.upper().partition("..")
            missing = last if first in self._names else first
            hint = f" There is no element {missing[:_LONGEST_WORD]} to end the range.{suggestion(missing, self._names)}"
            return word[:_LONGEST_WORD], hint
        return word[:_LONGEST_WORD], suggestion(word, [*self._names, *self._group_names])

    def why_empty(self, selection: str) -> str:
        """Say in a sentence which word matches nothing."""
        word, hint = self.unmatched(selection)
        if not word:
            return "No element is named."
        if is_pattern(word) or ".." in word:
            return f"No element matches {word}.{hint}"
        return f"There is no element {word.upper()}.{hint or ' No group has that name either.'}"

    def _matching_word(self, word: str) -> Sequence[str]:
        if word in self._names:
            return [word]
        if ends := self._range(word):
            return self._between(*ends)
        return (is_pattern(word) and fnmatch.filter(self._names, word)) or self._groups.get(word, ())

    def _word_covers(self, word: str, name: str) -> bool:
        if word in self._names or word == name:
            return word == name
        if ends := self._range(word):
            return name in self._names and _is_between(name, *ends)
        if word in self._groups and not (is_pattern(word) and fnmatch.filter(self._names, word)):
            return name in self._member_sets[word]
        return fnmatch.fnmatchcase(name, word)

    def _between(self, first: str, last: str) -> list[str]:
        """Return the names of a range, in order from `first` to `last`."""
        names = sorted(name for name in self._names if _is_between(name, first, last))
        if not all(map(STRUCTURED_NAME.fullmatch, names)):
            names.sort(key=_by_number)
        return names if names.index(first) <= names.index(last) else names[::-1]

    def _range(self, word: str) -> tuple[str, str] | None:
        """Return the two ends of a range, if the word is one."""
        first, _, last = word.partition("..")
        return (first, last) if first in self._names and last in self._names else None

    @cached_property
    def _member_sets(self) -> dict[str, set[str]]:
        return {group: set(members) for group, members in self._groups.items()}
