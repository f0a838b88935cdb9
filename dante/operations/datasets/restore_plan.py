"""What a restore would send, and what is in its way. It is made from the comparison, and sends nothing."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dante.client import Console
from dante.errors import Code, CommandError
from dante.mailbox.descriptions import Field, Service
from dante.mailbox.messages import MAX_TEXT, command_text
from dante.operations.datasets.comparison import NOT_READ, Difference, compare
from dante.operations.datasets.dataset import Dataset, read_machine


@dataclass(frozen=True, slots=True)
class SettingChange:
    """One setting that a restore moves, and the service that it is sent with."""

    name: str
    field: str
    present: Any
    wanted: Any
    service: str


class _UnavailableError(Exception):
    """An element that a partial restore leaves out."""


class _ObstacleError(Exception):
    """Something that stops even a partial restore."""


class _UnsendableError(Exception):
    """A value that a reading can hold and no command can carry. The restore goes on without it."""


class RestorePlan:
    """Each difference between the dataset and the machine is among `changes`, or its element has a reason in
    `obstacles`, `away` or `skipped`. A skipped element may have changes too, for its other settings."""

    def __init__(self, console: Console, dataset: Dataset, names: Iterable[str] | None = None) -> None:
        self._console = console
        if names is not None:
            settings = {name: dataset.settings[name] for name in names}
            dataset = Dataset(settings, unipolar=dataset.unipolar, spellings=dataset.spellings)
        self._dataset = dataset
        self.machine = read_machine(console.__dante__.reader, {**dataset.settings, **dataset.unreadable})
        self.comparison = compare(dataset, self.machine)
        self.changes: list[SettingChange] = []
        # What a supply shows in standby need not be what it has once it is on, so its equal settings are sent too.
        self.repeats: list[SettingChange] = []
        self.obstacles: dict[str, str] = {}
        self.unavailable = dict(dataset.unreadable)
        self.skipped: dict[str, str] = {}
        unequal, equal = _by_element(self.comparison), _by_element(self.comparison.equal)
        for name in (name for name in dataset.settings if name in unequal):
            try:
                self._add_element(name, unequal[name], equal.get(name, []))
            except _UnavailableError as reason:
                self.unavailable[name] = str(reason)
            except _ObstacleError as reason:
                self.obstacles[name] = str(reason)

    def _add_element(self, name: str, unequal: list[Difference], equal: list[Difference]) -> None:
        described = self.machine.described.get(name)
        is_supply = described is not None and described.is_supply
        unread = [entry.field for entry in unequal if entry.first is None]
        if unread and (is_supply or len(unread) == len(unequal) + len(equal)):  # a supply's settings go together
            self.skipped[name] = NOT_READ
            return
        if described is None or described.why_unreadable:
            raise _UnavailableError(described.why_unreadable if described else self.machine.unreadable[name])
        for entry in unequal:
            if entry.not_compared and entry.first is not None:
                raise _ObstacleError(entry.not_compared)
        state = next((entry.first for entry in (*unequal, *equal) if entry.field == "state"), None)
        present_state = self.machine.settings[name].get("state")
        if state == "fault":
            raise _UnavailableError("it was in fault when the dataset was saved")
        if is_supply and present_state == "fault":
            raise _UnavailableError("it is in fault")
        is_off = is_supply and present_state not in (None, "on")
        if is_off and state is None and any(entry.field == "setpoint" for entry in unequal):
            raise _ObstacleError(f"its state is {present_state}, and the dataset does not switch it on")
        changes, reasons = [], [f"{column}: {NOT_READ}" for column in unread]
        for entry in (entry for entry in unequal if not entry.not_compared):
            if is_supply and entry.field == "setpoint" and state not in (None, "on"):  # switching takes it to zero
                changes.append(
                    SettingChange(name, "setpoint", entry.second, 0.0, described.settings["state"].service.code)
                )
                continue
            try:
                changes.append(self._checked(entry))
            except _UnsendableError as reason:
                reasons.append(f"{entry.field}: {reason}")
        if is_off and state == "on":
            with contextlib.suppress(_UnsendableError):
                self.repeats += [self._checked(entry) for entry in equal if entry.field == "setpoint"]
        self.changes += changes
        if reasons:
            self.skipped[name] = "; ".join(reasons)

    def _checked(self, entry: Difference) -> SettingChange:
        console, name = self._console, entry.name
        setting = self.machine.described[name].settings[entry.field]
        service, record = setting.service, console.read(name)
        value = _argument(setting.reading, service, entry)
        try:
            command_text(console.number, service.code, name, [value])
        except CommandError:
            raise _UnsendableError(f"it is too long for a command, which has up to {MAX_TEXT} bytes") from None
        low, high = service.limits(service.parameters[0], vars(record))
        for number in _items(value):
            if (low is not None and number < low) or (high is not None and number > high):
                raise _ObstacleError(f"{Code.OUT_OF_LIMITS}: {entry.field} {number} is outside {low} to {high}")
        if not record.online or not record.remote:
            raise _UnavailableError("it is under local control" if record.online else "it is offline")
        if not console.may(service.code, name):
            cause = f"{console.user} may not send {service.code} to it" if console.user else "nobody is logged in"
            raise _ObstacleError(f"{Code.ACCESS_DENIED}: {cause}")
        if record.owner not in (None, console.number):
            raise _ObstacleError(f"{Code.ELEMENT_RESERVED}: console {record.owner} holds it")
        return SettingChange(name, entry.field, entry.second, value, service.code)


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _by_element(entries: Iterable[Difference]) -> dict[str, list[Difference]]:
    found: dict[str, list[Difference]] = {}
    for entry in entries:
        found.setdefault(entry.name, []).append(entry)
    return found


def _argument(reading: Field, service: Service, entry: Difference) -> Any:
    """The dataset's value as the service takes it. The type of a parameter need not be that of its reading."""
    value, parameter = entry.first, service.parameters[0]
    if any(isinstance(item, float) and not math.isfinite(item) for item in _items(value)):
        raise _UnsendableError("no command takes NaN or infinity")
    if reading.type == "enum" and value == "":
        raise _UnsendableError("it had no value when the dataset was saved")
    if reading.is_array and isinstance(value, list):
        if not parameter.is_array:
            raise _UnsendableError(f"{service.code} takes no array")
        if len(value) > reading.length:
            raise _ObstacleError(f"{entry.field} has {len(value)} items, and the reading holds {reading.length}")
    if reading.type == "str" and isinstance(value, str) and len(value.encode(errors="replace")) > reading.length:
        raise _ObstacleError(f"{entry.field} is longer than the {reading.length} bytes that the reading holds")
    if isinstance(value, int) and parameter.type == "float" and abs(value) < 2**64 and float(value) != value:
        raise _UnsendableError(f"{service.code} takes a float, which cannot be exactly {value}")
    spellings = [str(value)]
    if isinstance(value, bool) and reading.type == "bool":
        spellings += ["on" if value else "off", str(int(value))]
    elif isinstance(value, float) and value.is_integer():
        spellings.append(str(int(value)))
    for spelling in spellings:
        with contextlib.suppress(ValueError):
            return parameter.parse(spelling)
    raise _ObstacleError(f"{entry.field} {spellings[0][:40]!r} is not {parameter.wanted}")
