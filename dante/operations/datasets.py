"""Datasets: the machine's settings at one moment, and how two such moments differ."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from dante.client import Console
from dante.client.reader import Reader
from dante.client.selection import Selection, select
from dante.errors import DanteError
from dante.mailbox.descriptions import ElementClass, Service
from dante.plant.account import account_name

# A value is a number, a word or a truth; or None, if the element could not be read when the dataset was taken.
Settings = dict[str, Any]


@dataclass
class Dataset:
    """`settings` has the fields of each element. `unreadable` has the rows whose meaning is not known, with why."""

    settings: dict[str, Settings]
    author: str = ""
    time: datetime | None = None
    comment: str = ""
    name: str = ""
    unreadable: dict[str, str] = field(default_factory=dict)
    # The supplies whose sign comes from a switch. Only DAΦNE's format has a use for this.
    unipolar: frozenset[str] = frozenset()

    @property
    def missing(self) -> list[str]:
        """The elements that could not be read. Nothing is ever written back to them."""
        return [name for name, values in self.settings.items() if None in values.values()]


def setters(described: ElementClass) -> dict[str, Service]:
    """The fields of a class that belong in a dataset, each with the service that sets it."""
    found: dict[str, Service] = {}
    for service in described.services:
        takes_one = service.parameters and not any(each.required for each in service.parameters[1:])
        if service.sets and service.saved and takes_one:
            found.setdefault(service.sets, service)
    return found


def snapshot(console: Console, selection: Selection | None = None, comment: str = "") -> Dataset:
    """The present settings of the chosen elements, or of all that have any."""
    return read_machine(console._reader, selection, console.user, comment)


def read_machine(reader: Reader, selection: Selection | None, author: str | None = None, comment: str = "") -> Dataset:
    settings: dict[str, Settings] = {}
    unipolar = set()
    for name in reader.names() if selection is None else select(reader, selection):
        record, view = vars(reader.read(name)), reader.element(name)
        # An element that its DEVIL has not described may have settings, so it is not left out.
        for column in setters(view.element_class) if view else ["setpoint"]:
            value = record.get(column) if record["quality"] == "good" else None
            unset = value == "" or (isinstance(value, float) and not math.isfinite(value))
            settings.setdefault(name, {})[column] = None if unset else value
        if record.get("unipolar"):
            unipolar.add(name)
    if not settings:
        raise DanteError("None of these elements has a setting, so there is nothing to put in a dataset.")
    now = datetime.now(UTC).replace(microsecond=0)
    return Dataset(settings, author or account_name(), now, comment, "live", unipolar=frozenset(unipolar))


@dataclass(frozen=True, slots=True)
class Difference:
    """`first` or `second` is None where that side has no value."""

    name: str
    field: str
    first: Any
    second: Any


def same(one: Any, other: Any) -> bool:
    """Numbers may have lost their last digits in a spreadsheet, and words their letter case."""
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-12)
    return (one is None) == (other is None) and str(one).lower() == str(other).lower()


def compare(first: Dataset, second: Dataset) -> list[Difference]:
    """The settings that differ. A field that only one side stores for an element of both is no difference."""
    return list(_differences(first.settings, second.settings))


def _differences(first: Mapping[str, Settings], second: Mapping[str, Settings]) -> Iterator[Difference]:
    for name in {**first, **second}:
        ones, others = first.get(name, {}), second.get(name, {})
        for column in [each for each in ones if each in others] or {**ones, **others}:
            if not same(ones.get(column), others.get(column)):
                yield Difference(name, column, ones.get(column), others.get(column))


def live_counterpart(reader: Reader, dataset: Dataset) -> Dataset:
    """The machine's present settings, for just the elements that the dataset has."""
    known = reader.directory().elements
    views = {name: reader.element(name) for name in dataset.settings if name in known}
    names = [name for name, view in views.items() if view is None or setters(view.element_class)]
    return read_machine(reader, names) if names else Dataset({}, name="live")
