"""What there is to find: the plant's elements by kind, location and group, and the typed search."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from dante.client.reading.reader import Reader
from dante.client.reading.selection import select_names
from dante.errors import DanteError, UnknownNameError
from dante.mailbox.messages import ELEMENT_NAME
from dante.mailbox.selector import is_pattern
from dante.operations.logical.members import parse_monitors, parse_weights

_KIND_NAMES = {
    "QUA": "Quadrupoles",
    "QSK": "Skew quadrupoles",
    "SXP": "Sextupoles",
    "OCT": "Octupoles",
    "CHH": "Horizontal correctors",
    "CVV": "Vertical correctors",
    "DHP": "Pulsed dipoles",
    "DHR": "Rectangular dipoles",
    "DHS": "Sector dipoles",
    "DVR": "Vertical dipoles",
    "SOL": "Solenoids",
    "WGL": "Wigglers",
    "KCK": "Kickers",
    "RFS": "RF stations",
    "BPM": "Position monitors",
    "BCM": "Current monitors",
    "DCT": "Current monitors",
    "VUG": "Vacuum gauges",
    "KNB": "Knobs",
    "ORB": "Global orbits",
}
# A logical element has no address. It is as simulated as its members.
_MEMBERS: dict[str, Callable[[str], Iterable[str]]] = {"KNB": parse_weights, "ORB": parse_monitors}


class IndexEntry(NamedTuple):
    name: str
    code: str = ""  # its class; empty until its DEVIL has described it
    groups: tuple[str, ...] = ()
    description: str = ""
    simulated: bool = False


FACETS: dict[str, Callable[[IndexEntry], Iterable[str]]] = {
    "kind": lambda entry: (entry.name[:3],),
    "location": lambda entry: (entry.name[3:5],),
    "group": lambda entry: entry.groups,
}


class ElementIndex:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._texts: dict[str, str] = {}
        self._kind_names = dict(_KIND_NAMES)
        self.entries: dict[str, IndexEntry] = {}
        self.edition = 0  # moves on whenever the entries change
        self.signature: object = None  # changes whenever any description may have
        self.follow()

    def follow(self) -> None:
        """Take in a reload, or a DEVIL that has described itself since. Cheap when there is neither."""
        try:
            windows = self._reader.windows()
            signature = [(window, window.incarnation.load()) for window in windows.values()]
            if signature == self.signature:
                return
            entries = {name: self._entry(name) for name in self._reader.names()}
            for name in [name for name, entry in entries.items() if entry.code in _MEMBERS]:
                members = (entries.get(member, IndexEntry(member)) for member in self._members(name))
                entries[name] = entries[name]._replace(simulated=any(member.simulated for member in members))
        except DanteError:  # the map is unusable or changing; the last list stands
            return
        self.signature = signature
        if list(entries.values()) != list(self.entries.values()):
            self.entries, self.edition = entries, self.edition + 1
            self._texts = {
                name: " ".join((name, self._kind_names.get(name[:3], ""), *entry.groups, entry.description)).lower()
                for name, entry in entries.items()
            }

    def _entry(self, name: str) -> IndexEntry:
        view = self._reader.element(name)
        if view is None:
            return IndexEntry(name)
        static = view.static
        self._kind_names.setdefault(name[:3], re.split("[.:;,]", view.element_class.description)[0][:40])
        return IndexEntry(
            name, static["class"], tuple(static["groups"]), static["description"], static["address"] == "sim"
        )

    def _members(self, name: str) -> list[str]:
        view = self._reader.element(name)
        try:
            return (
                select_names(self._reader, list(_MEMBERS[view.static["class"]](view.static["members"]))) if view else []
            )
        except (KeyError, ValueError, UnknownNameError):  # a plant's own class with the same code
            return []

    def is_simulated(self, name: str) -> bool:
        return name in self.entries and self.entries[name].simulated

    def title(self, facet: str, value: str) -> str:
        return f"{value}  {self._kind_names.get(value, '')}".rstrip() if facet == "kind" else value

    def of_class(self, code: str) -> list[str]:
        return [name for name, entry in self.entries.items() if entry.code == code]

    def simulated_among(self, names: Iterable[str]) -> list[str]:
        return list(filter(self.is_simulated, names))

    def grouped(self, facet: str) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for name, entry in self.entries.items():
            for value in FACETS[facet](entry):
                groups.setdefault(value, []).append(name)
        return dict(sorted(groups.items(), key=lambda item: item[0].lower()))

    def search(self, query: str) -> list[str]:
        """The elements that match every word: a selection, `kind=`, `location=`, `group=`, or part of their text."""
        if query.strip().upper() in self.entries:
            return [query.strip().upper()]
        names = list(self.entries)
        for word in query.split():
            names = list(filter(self._test(word), names))
        return names

    def _test(self, word: str) -> Callable[[str], object]:
        facet, _, value = word.lower().partition("=")
        if value and facet in FACETS:
            return lambda name: value in map(str.lower, FACETS[facet](self.entries[name]))
        selected = self.selected(word)
        return lambda name: name in selected or (not is_pattern(word) and word.lower() in self._texts[name])

    def selected(self, selection: str) -> set[str]:
        """The elements that a name, a pattern, a range or a group stands for. None while the map is unusable."""
        try:
            return set(self._reader.names(selection))
        except DanteError:
            return set()

    def text_filter(self, query: str) -> Callable[[str], bool]:
        """A test for a line about elements: each word must be in the line, or stand for an element that is."""
        words = [(word.lower(), self.selected(word)) for word in query.split()]
        return lambda line: all(
            word in line.lower() or not selected.isdisjoint(ELEMENT_NAME.findall(line)) for word, selected in words
        )
