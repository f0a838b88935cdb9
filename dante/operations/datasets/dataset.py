"""Datasets: the machine's settings at one moment."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from dante.client import Console
from dante.client.reading.reader import Reader
from dante.client.reading.selection import Selection, select_names
from dante.client.reading.views import ElementView
from dante.errors import DanteError
from dante.mailbox.descriptions import ElementClass, Field, Service
from dante.mailbox.messages import SYNCHRONOUS_RAMP
from dante.mailbox.watch_options import watch_options_of
from dante.plant.accounts import account_name

# A value is a number, text, a Boolean or a list of numbers; or None, if the element could not be read.
SettingValues = dict[str, Any]

# The reading of a unipolar supply's polarity switch. A dataset holds it only where the current's sign does not tell it.
POLARITY_SWITCH = "polarity_switch"
SIGNS = ("+", "-")


class Setting(NamedTuple):
    """A reading of one element that a service sets, and how far apart two of its values may be and count as equal."""

    reading: Field
    service: Service
    tolerance: float
    relative_tolerance: float


class LiveElement(NamedTuple):
    """What the running plant says of an element."""

    settings: Mapping[str, Setting]
    is_supply: bool
    why_unreadable: str  # why it cannot be read; empty if it can


@dataclass
class Dataset:
    """The settings of many elements.

    `settings` has the fields of each element. `unreadable` has the rows whose meaning is not known, with why.
    `warnings` has what a person should know of how it was taken or read.
    """

    settings: dict[str, SettingValues]
    author: str = ""
    time: datetime | None = None
    comment: str = ""
    name: str = ""
    unreadable: dict[str, str] = field(default_factory=dict)
    # The supplies whose sign comes from a switch.
    unipolar: frozenset[str] = frozenset()
    warnings: list[str] = field(default_factory=list, compare=False)
    # The last two are for this package alone. A snapshot has the description of each element.
    described: dict[str, LiveElement] = field(default_factory=dict, compare=False, repr=False)
    # A file has, by element and column, a value and how it was written: 007 is a number, but also text.
    spellings: dict[str, dict[str, tuple[Any, str]]] = field(default_factory=dict, compare=False, repr=False)

    @property
    def missing(self) -> list[str]:
        """The elements with a setting that could not be read. Such a setting is never written back."""
        return [name for name, values in self.settings.items() if any(value is None for value in values.values())]


def without_numpy(value: Any) -> Any:
    """A value without numpy's types. Every NaN is the same object, so that two dicts which hold it are equal."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [math.nan if item != item else item for item in value]
    return math.nan if value != value else value


def saved_services(described: ElementClass) -> dict[str, Service]:
    """The fields of a class that belong in a dataset, each with the service that sets it."""
    found: dict[str, Service] = {}
    for service in described.services:
        takes_one = service.parameters and not any(parameter.required for parameter in service.parameters[1:])
        if service.sets and service.saved and takes_one:
            found.setdefault(service.sets, service)
    return found


def _settings_of(view: ElementView, record: Mapping[str, Any]) -> dict[str, Setting]:
    services = saved_services(view.element_class)
    if record.get(POLARITY_SWITCH) in SIGNS and (throw := view.element_class.service("POLA")):
        services[POLARITY_SWITCH] = throw
    settings = {}
    for name, service in services.items():
        reading, column = view.reading(name), f"{name}.tolerance"
        if reading is not None:
            own = {"tolerance": view.static[column]} if column in view.static else {}
            tolerance = watch_options_of(reading, view.static, own).tolerance
            settings[name] = Setting(reading, service, tolerance, view.static.get(f"{name}.relative_tolerance", 0.0))
    return settings


def snapshot(console: Console, selection: Selection | None = None, comment: str = "") -> Dataset:
    """The present settings of the chosen elements, or of all that have any."""
    reader = console.__dante__.reader
    names = reader.names() if selection is None else select_names(reader, selection)
    dataset = read_machine(reader, names)
    if not dataset.settings:
        raise DanteError("None of these elements has a setting, so there is nothing to put in a dataset.")
    dataset.author, dataset.comment = console.user or account_name(), comment
    if selection is not None and (without := [name for name in names if name not in dataset.settings]):
        dataset.warnings.append(f"These have no setting, and are not in the dataset: {join_names(without)}.")
    return dataset


def join_names(names: Iterable[str], most: int = 10) -> str:
    names = list(names)
    return " ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def read_machine(reader: Reader, names: Iterable[str]) -> Dataset:
    """The present settings of those of these elements that have any. An unknown name is `unreadable`."""
    dataset = Dataset({}, time=datetime.now(UTC).replace(microsecond=0), name="live")
    known, unipolar, moving = reader.directory().elements, set(), []
    unsaved: dict[str, list[str]] = {}
    for name in names:
        if name not in known:
            dataset.unreadable[name] = "there is no such element"
            continue
        record, view = vars(reader.read(name)), reader.element(name)
        absence = "" if record["quality"] == "good" else record["quality_reason"] or record["quality"]
        if view is None:  # it may have settings, so it is not left out
            dataset.settings[name], dataset.described[name] = {"setpoint": None}, LiveElement({}, False, absence)
            continue
        settings = _settings_of(view, record)
        dataset.described[name] = LiveElement(
            settings, view.element_class.service(SYNCHRONOUS_RAMP) is not None, absence
        )
        values = {column: None if absence else without_numpy(record.get(column)) for column in settings}
        if absence or (values.get("setpoint") and values.get("state") == "on"):
            values.pop(POLARITY_SWITCH, None)
        if values:
            dataset.settings[name] = values
        if values and record["busy"] and not absence:
            moving.append(name)
        if record.get("unipolar"):
            unipolar.add(name)
        for service in view.element_class.services:
            if service.sets and service.saved and service.sets not in settings:
                unsaved.setdefault(f"{service.sets}, as {service.code} does not take just one value", []).append(name)
    dataset.unipolar = frozenset(unipolar)
    dataset.warnings += [
        f"A dataset cannot hold the reading {why}: {join_names(which)}." for why, which in unsaved.items()
    ]
    if moving:
        dataset.warnings.append(f"A command was running, so the values may be from halfway: {join_names(moving)}.")
    return dataset


def live_counterpart(reader: Reader, dataset: Dataset) -> Dataset:
    """The machine's present settings, for just the elements that the dataset has."""
    return read_machine(reader, {**dataset.settings, **dataset.unreadable})
