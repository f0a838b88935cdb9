"""The one comparison of two datasets, which `diff`, the panel, a restore's plan and its final check all use."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dante.errors import suggestion
from dante.mailbox.descriptions import Field
from dante.operations.datasets.csv_format import format_cell
from dante.operations.datasets.dataset import (
    POLARITY_SWITCH,
    SIGNS,
    Dataset,
    LiveElement,
    Setting,
    SettingValues,
    join_names,
    without_numpy,
)

NOT_READ = "it could not be read when the dataset was saved"
_ITEMS_SHOWN, _CHARACTERS_SHOWN = 4, 64
_STATES = ("on", "standby", "off", "fault")


@dataclass(frozen=True, slots=True)
class Difference:
    """One setting on the two sides of a comparison. `first` or `second` is None where that side has no value.

    `not_compared` says why the two could not be compared, and is empty if they were.
    """

    name: str
    field: str
    first: Any
    second: Any
    not_compared: str = dataclasses.field(default="", compare=False)


class Comparison(list[Difference]):
    """The settings that differ, and those that could not be compared and so may differ.

    `differing`, `equal` and `not_compared` have each setting once. `not_compared` also has the settings that one
    dataset just does not hold of an element, which the list itself lacks. `incomplete` is true if anything was not
    compared for another reason than that only one dataset holds it. `notes` tell which unequal values count as equal.
    """

    def __init__(self) -> None:
        self.differing: list[Difference] = []
        self.equal: list[Difference] = []
        self.not_compared: list[Difference] = []
        self.incomplete = False
        self.notes: list[str] = []

    @property
    def verdict(self) -> str:
        """One sentence, which counts what was not compared."""
        if not self.differing and not self.not_compared:
            return "No differences."
        said = f"{len(self.differing)} of {len(self.differing) + len(self.equal)} settings differ"
        return f"{said}, and {len(self.not_compared)} more NOT compared." if self.not_compared else f"{said}."


def compare(first: Dataset, second: Dataset) -> Comparison:
    """How two datasets differ. Values are equal if they are the same to the last bit.

    If one side is a snapshot, the other is taken as a restore would take it: with each reading's type and tolerance,
    and without the current that it notes for a supply which is not on.
    """
    comparer = _Comparer(first, second)
    for name in {**first.settings, **first.unreadable, **second.settings, **second.unreadable}:
        comparer.add_element(name)
    comparer.result.notes = [f"{note}: {join_names(names)}." for note, names in comparer.noted.items()]
    return comparer.result


class _Comparer:
    def __init__(self, first: Dataset, second: Dataset) -> None:
        # The stored side is compared with the machine's side, whichever of the two comes first.
        self._is_swapped = bool(first.described) and not second.described
        self._stored, self._machine = (second, first) if self._is_swapped else (first, second)
        self.result = Comparison()
        self.noted: dict[str, list[str]] = {}

    def add_element(self, name: str) -> None:
        described = self._machine.described.get(name)
        known = described.settings if described else {}
        present = _typed_settings(self._machine, name, known, ())
        wanted = _typed_settings(self._stored, name, known, present)
        if why := self._stored.unreadable.get(name) or self._machine.unreadable.get(name):
            for column in wanted or present or [""]:
                self._add_uncompared(name, column, wanted, present, why)
            return
        _infer_switch(present, wanted)
        if described is None:
            _infer_switch(wanted, present)
        elif described.is_supply and not described.why_unreadable:
            self._fit_to_supply(name, described, wanted, present)
        # Where each side lacks a column of the other's, one of them may be misnamed.
        is_part = bool(wanted and present) and (wanted.keys() <= present.keys() or present.keys() <= wanted.keys())
        for column in wanted if described and wanted else {**wanted, **present}:
            if why := _why_not_comparable(described, column, wanted, present):
                self._add_uncompared(name, column, wanted, present, why)
            elif column in wanted and column in present:
                self._add_compared(name, column, wanted[column], present[column], known.get(column))
            else:
                self._add_one_sided(name, column, wanted, present, is_part)

    def _fit_to_supply(self, name: str, described: LiveElement, wanted: SettingValues, present: SettingValues) -> None:
        if wanted.get("state") not in (None, "on") and _is_number(noted := wanted.get("setpoint")):
            # Switching a supply off takes it to zero, and one that is not on takes no current.
            wanted["setpoint"] = 0.0 if present.get("state") == "on" else present.get("setpoint")
            if noted != wanted["setpoint"]:
                self._note("The dataset's current does not count for a supply that it does not switch on", name)
        for values in (wanted, present):
            if isinstance(values.get("setpoint"), float):
                values["setpoint"] += 0.0  # a current of -0.0 is zero
        if wanted.get(POLARITY_SWITCH) in SIGNS:
            if POLARITY_SWITCH not in described.settings:
                if wanted.pop(POLARITY_SWITCH) == "-":
                    self._note("The dataset's polarity does not count for a supply that has no polarity switch", name)
            elif _sign(wanted) == "-" or (
                _sign(wanted) and (wanted[POLARITY_SWITCH] == "+" or name in self._stored.unipolar)
            ):
                del wanted[POLARITY_SWITCH]  # the current's sign moves the switch

    def _note(self, note: str, what: str) -> None:
        self.noted.setdefault(note, []).append(what)

    def _entry(self, name: str, column: str, wanted: Any, present: Any, why: str = "") -> Difference:
        first, second = (present, wanted) if self._is_swapped else (wanted, present)
        return Difference(name, column, first, second, why)

    def _add_compared(self, name: str, column: str, wanted: Any, present: Any, setting: Setting | None) -> None:
        entry = self._entry(name, column, wanted, present)
        if identical(wanted, present):
            self.result.equal.append(entry)
        elif setting and _is_within_tolerance(wanted, present, setting):
            self.result.equal.append(entry)
            self._note("Equal only within the reading's tolerance", f"{name}.{column}")
        else:
            self.result.differing.append(entry)
            self.result.append(entry)

    def _add_uncompared(self, name: str, column: str, wanted: SettingValues, present: SettingValues, why: str) -> None:
        self.result.not_compared.append(
            entry := self._entry(name, column, wanted.get(column), present.get(column), why)
        )
        self.result.append(entry)
        self.result.incomplete = True

    def _add_one_sided(
        self, name: str, column: str, wanted: SettingValues, present: SettingValues, is_part: bool
    ) -> None:
        holder = self._stored if column in wanted else self._machine
        why = f"only {holder.name or 'one side'} has it"
        if wanted and present and not is_part:
            self._add_uncompared(name, column, wanted, present, why)
            return
        self.result.not_compared.append(
            entry := self._entry(name, column, wanted.get(column), present.get(column), why)
        )
        if not is_part and (entry.first is not None or entry.second is not None):
            self.result.append(entry)


def _why_not_comparable(
    described: LiveElement | None, column: str, wanted: SettingValues, present: SettingValues
) -> str:
    """Why a setting cannot be compared, unless it is only that one side does not hold it."""
    if column not in wanted or (described is None and column not in present):
        return ""
    if wanted.get(column) is None:
        return NOT_READ
    if described and described.why_unreadable:
        return described.why_unreadable
    if described and column not in described.settings:
        remedy = suggestion(column, described.settings) or (
            f" Its settings are: {', '.join(described.settings) or 'none'}."
        )
        return f"it has no setting {column}.{remedy} Start a column's heading with # if it is not for DANTE."
    if described and column == POLARITY_SWITCH and wanted[column] == "-" and _sign(wanted) == "+":
        return f"its {POLARITY_SWITCH} is -, and its setpoint is above zero. A setpoint is signed"
    return NOT_READ if present.get(column) is None else ""


def _sign(values: SettingValues) -> str:
    """The side of the polarity switch that a supply's current shows. Empty at zero, and if the supply is not on."""
    current = values.get("setpoint")
    if not isinstance(current, int | float) or not current or values.get("state") not in (None, "on"):
        return ""
    return "-" if current < 0 else "+"


def _infer_switch(values: SettingValues, other: SettingValues) -> None:
    """Let `values` have the polarity switch that `other` has, where its current tells it."""
    if POLARITY_SWITCH in other and POLARITY_SWITCH not in values and (sign := _sign(values)):
        values[POLARITY_SWITCH] = sign


def _typed_settings(
    dataset: Dataset, name: str, known: Mapping[str, Setting], other_columns: Iterable[str]
) -> SettingValues:
    """An element's settings under their readings' names, whatever a heading's letter case, and in their types."""
    values, spellings = dataset.settings.get(name, {}), dataset.spellings.get(name, {})
    columns = [*known, *other_columns]
    typed = {}
    for heading, given in values.items():
        alike = (column for column in columns if column.lower() == heading.lower() and column not in values)
        column, value = heading if heading in columns else next(alike, heading), without_numpy(given)
        if column in known and value is not None:
            as_read, spelling = spellings.get(heading, (None, ""))
            value = _as_reading_type(known[column].reading, value, spelling if as_read is given else str(value))
        elif column == "state" and isinstance(value, str) and value.lower() in _STATES:
            value = value.lower()
        typed[column] = value
    return typed


def _as_reading_type(reading: Field, value: Any, spelling: str) -> Any:
    """A value as the reading would hold it. One that it cannot hold is left as it is, and so differs from all."""
    if reading.is_array:
        item = reading._replace(length=0)
        return [_as_reading_type(item, number, str(number)) for number in value] if isinstance(value, list) else value
    if type(value).__name__ == reading.type or isinstance(value, list):
        return value
    with contextlib.suppress(ValueError):
        return reading.parse(spelling)
    if reading.type in ("float", "int", "bool") and isinstance(value, int | float) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError, ValueError):
            converted = {"float": float, "int": int, "bool": bool}[reading.type](value)
            return converted if converted == value or reading.type == "float" else value
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def identical(one: Any, other: Any) -> bool:
    """NaN is itself, and 0.0 is not -0.0. A whole number is the float that is exactly as large."""
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(identical, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return one.hex() == other.hex()
    return bool(one == other)


def _is_within_tolerance(one: Any, other: Any, setting: Setting) -> bool:
    if not (_is_number(one) and _is_number(other) and (setting.tolerance or setting.relative_tolerance)):
        return False
    with contextlib.suppress(OverflowError):
        distance = abs(one - other)  # exact for whole numbers of any size
        return math.isfinite(distance) and bool(distance <= setting.tolerance + setting.relative_tolerance * abs(one))
    return False


def format_pair(one: Any, other: Any) -> tuple[str, str]:
    """Two values for a person to read: exact, and of long arrays or texts the place where they first differ."""
    start = 0
    if isinstance(one, list | str) and isinstance(other, list | str):
        pairs = enumerate(zip(one, other, strict=False))
        start = next((at for at, pair in pairs if not identical(*pair)), min(len(one), len(other)))

    def shown(value: Any) -> str:
        most, what = (_ITEMS_SHOWN, "items") if isinstance(value, list) else (_CHARACTERS_SHOWN, "characters")
        if not isinstance(value, list | str) or len(value) <= most:
            return format_cell(value)
        return f"{len(value)} {what}, from {start}: {format_cell(value[start : start + min(most, 24)])}"

    return shown(one), shown(other)
