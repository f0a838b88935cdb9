"""Comparing two datasets. `dante dataset diff`, the panel, a restore's plan and its final check all use this."""

import contextlib
import dataclasses
import math
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dante.errors import join_names, suggestion
from dante.mailbox.descriptions import Field
from dante.operations.datasets.csv_format import format_cell
from dante.operations.datasets.dataset import POLARITY, SIGNS, Dataset, Setting, SettingValues, without_numpy

NOT_READ = "it could not be read when the dataset was saved"
_ITEMS_SHOWN, _CHARACTERS_SHOWN, _EXCERPT_LENGTH = 4, 64, 24
_STATES = ("on", "standby", "off", "fault")
_Notes = dict[str, list[str]]  # for each note, the elements or settings that it is about


@dataclass(frozen=True, slots=True)
class Difference:
    """One setting on the two sides of a comparison.

    Attributes:
        name: The element's name.
        field: The setting's name, such as "setpoint".
        first: Its value in the first dataset, or None if that has none.
        second: Its value in the second dataset, or None if that has none.
        not_compared: Why the two could not be compared. It is empty if they were.
    """

    name: str
    field: str
    first: Any
    second: Any
    not_compared: str = dataclasses.field(default="", compare=False)


class Comparison(list[Difference]):
    """The result of `compare`: a list of the settings that differ, or may differ because they were not compared.

    Attributes:
        differing: The settings that differ.
        equal: The settings that are equal.
        not_compared: The settings that were not compared. If one dataset holds only a part of an element's settings,
            the others are here, but not in the list itself.
        incomplete: Whether anything was not compared for another reason than that only one dataset holds it, or
            each dataset holds a setting of an element that the other lacks.
        notes: Sentences that say which unequal values count as equal.
    """

    def __init__(self) -> None:
        self.differing: list[Difference] = []
        self.equal: list[Difference] = []
        self.not_compared: list[Difference] = []
        self.incomplete = False
        self.notes: list[str] = []

    @property
    def verdict(self) -> str:
        """One sentence that counts the differences, and the settings that were not compared."""
        if not self.differing and not self.not_compared:
            return "No differences."
        counts = f"{len(self.differing)} of {len(self.differing) + len(self.equal)} settings differ"
        return f"{counts}, and {len(self.not_compared)} more NOT compared." if self.not_compared else f"{counts}."


def compare(first: Dataset, second: Dataset) -> Comparison:
    """Find the settings in which two datasets differ. Values are equal if they are the same to the last bit.

    If one side is a snapshot, the other is read as a restore would read it. Each reading's type and tolerance then
    apply, and the stored current of a supply that is not on does not count.

    Args:
        first: One dataset.
        second: The other.

    Returns:
        A list with a `Difference` for each setting that differs or could not be compared. The list also has attributes:
            `differing`, `equal` and `not_compared` sort all settings into three lists, `incomplete` tells whether
            something could not be compared, `notes` says which unequal values count as equal, and `verdict` sums it up
            in a sentence.
    """
    result, notes = Comparison(), _Notes()
    for name in {**first.settings, **first.unreadable, **second.settings, **second.unreadable}:
        _ElementComparer(name, first, second, result, notes).compare()
    result.notes = [f"{note}: {join_names(names)}." for note, names in notes.items()]
    return result


class _ElementComparer:
    """Compares one element of two datasets. It adds its findings to `result`, and names under their note to `notes`.

    The stored side has the wanted values, and the machine's side the present ones. If only the first dataset is a
    snapshot, it is the machine's side. Otherwise the second is.
    """

    def __init__(self, name: str, first: Dataset, second: Dataset, result: Comparison, notes: _Notes) -> None:
        self._name, self._result, self._notes = name, result, notes
        self._is_swapped = bool(first.__dante__.live) and not second.__dante__.live
        self._stored, self._machine = (second, first) if self._is_swapped else (first, second)
        self._live = self._machine.__dante__.live.get(name)
        self._known = self._live.settings if self._live else {}
        self._present = _typed_settings(self._machine, name, self._known, ())
        self._wanted = _typed_settings(self._stored, name, self._known, self._present)

    def compare(self) -> None:
        live, wanted, present = self._live, self._wanted, self._present
        if why := self._stored.unreadable.get(self._name) or self._machine.unreadable.get(self._name):
            for column in wanted or present or [""]:
                self._add_not_compared(column, why)
            return
        _infer_switch(present, wanted)
        if live is None:
            _infer_switch(wanted, present)
        elif live.is_supply and not live.why_unreadable:
            self._fit_to_supply(wanted, present)
        columns = wanted if live and wanted else wanted | present
        for column in columns:
            if why := self._why_not_comparable(column):
                self._add_not_compared(column, why)
            elif column in wanted and column in present:
                self._add_compared(column)
            else:
                self._add_one_sided(column)

    def _fit_to_supply(self, wanted: SettingValues, present: SettingValues) -> None:
        """Change the wanted values to what a restore would really give a magnet supply."""
        if wanted.get("state") not in (None, "on") and _is_number(stored_current := wanted.get("setpoint")):
            # Switching a supply off takes it to zero, and one that is not on accepts no current.
            wanted["setpoint"] = 0.0 if present.get("state") == "on" else present.get("setpoint")
            if stored_current != wanted["setpoint"]:
                self._note("The dataset's current does not count for a supply that it does not switch on")
        for values in (wanted, present):
            if isinstance(values.get("setpoint"), float):
                values["setpoint"] += 0.0  # this turns -0.0 into 0.0
        if wanted.get(POLARITY) in SIGNS:
            sign = _sign(wanted)
            if POLARITY not in self._known:
                if wanted.pop(POLARITY) == "-":
                    self._note("The dataset's polarity does not count for a supply that has no polarity switch")
            elif sign == "-" or (sign and (wanted[POLARITY] == "+" or self._name in self._stored.unipolar)):
                del wanted[POLARITY]  # the current's sign moves the switch

    def _why_not_comparable(self, column: str) -> str:
        """Return why a setting cannot be compared, or nothing. That only one side holds it is not such a reason."""
        live, wanted, present = self._live, self._wanted, self._present
        if column not in wanted or (live is None and column not in present):
            return ""
        if wanted[column] is None:
            return NOT_READ
        if live and live.why_unreadable:
            return live.why_unreadable
        if live and column not in live.settings:
            hint = suggestion(column, live.settings) or f" Its settings are: {', '.join(live.settings) or 'none'}."
            return f"it has no setting {column}.{hint} Start a column's heading with # if it is not for DANTE."
        if live and column == POLARITY and wanted[column] == "-" and _sign(wanted) == "+":
            return f"its {POLARITY} is -, and its setpoint is above zero. A setpoint is signed"
        return NOT_READ if present.get(column) is None else ""

    def _note(self, note: str, column: str | None = None) -> None:
        self._notes.setdefault(note, []).append(self._name if column is None else f"{self._name}.{column}")

    def _entry(self, column: str, why: str = "") -> Difference:
        first, second = (self._present, self._wanted) if self._is_swapped else (self._wanted, self._present)
        return Difference(self._name, column, first.get(column), second.get(column), why)

    def _add_compared(self, column: str) -> None:
        entry, wanted, present = self._entry(column), self._wanted[column], self._present[column]
        if identical(wanted, present):
            self._result.equal.append(entry)
        elif column in self._known and _is_within_tolerance(wanted, present, self._known[column]):
            self._result.equal.append(entry)
            self._note("Equal only within the reading's tolerance", column)
        elif (self._stored.__dante__.is_from_pvs and _is_saved_as(present, wanted)) or (
            self._machine.__dante__.is_from_pvs and _is_saved_as(wanted, present)
        ):
            self._result.equal.append(entry)
            self._note("Equal only to the digits that the file has", column)
        else:
            self._result.differing.append(entry)
            self._result.append(entry)

    def _add_not_compared(self, column: str, why: str) -> None:
        self._result.not_compared.append(entry := self._entry(column, why))
        self._result.append(entry)
        self._result.incomplete = True

    def _add_one_sided(self, column: str) -> None:
        """Add a setting that only one side holds."""
        wanted, present = self._wanted.keys(), self._present.keys()
        why = f"only {(self._stored if column in wanted else self._machine).name or 'one side'} has it"
        if wanted - present and present - wanted:  # each side lacks a column of the other, so one may be misnamed
            self._add_not_compared(column, why)
            return
        self._result.not_compared.append(entry := self._entry(column, why))
        if not (wanted and present) and (entry.first is not None or entry.second is not None):
            self._result.append(entry)  # one side lacks the whole element


def _sign(values: SettingValues) -> str:
    """Return the side of the polarity switch that a supply's current shows, or nothing if it is zero or not on."""
    current = values.get("setpoint")
    if not isinstance(current, int | float) or not current or values.get("state") not in (None, "on"):
        return ""
    return "-" if current < 0 else "+"


def _infer_switch(values: SettingValues, other: SettingValues) -> None:
    """If only `other` has the polarity switch, add it to `values`, provided that their current shows its side."""
    if POLARITY in other and POLARITY not in values and (sign := _sign(values)):
        values[POLARITY] = sign


def _typed_settings(dataset: Dataset, name: str, known: Mapping[str, Setting], others: Iterable[str]) -> SettingValues:
    """Return an element's settings in the types of the `known` readings.

    A heading that differs from a known reading, or from one of the `others`, only in letter case gets that name.
    """
    values, spellings = dataset.settings.get(name, {}), dataset.__dante__.spellings.get(name, {})
    columns = [*known, *others]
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
    """Convert a value to the reading's type. One that does not fit is left as it is, and so equals nothing."""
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
    """Are two values exactly the same? NaN equals NaN, 0.0 differs from -0.0, and 1 equals 1.0."""
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(identical, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return one.hex() == other.hex()
    return bool(one == other)


def _is_within_tolerance(one: Any, other: Any, setting: Setting) -> bool:
    if not (_is_number(one) and _is_number(other) and (setting.tolerance or setting.relative_tolerance)):
        return False
    with contextlib.suppress(OverflowError):
        distance = abs(one - other)  # exact for integers of any size
        return math.isfinite(distance) and bool(distance <= setting.tolerance + setting.relative_tolerance * abs(one))
    return False


def _is_saved_as(exact: Any, saved: Any) -> bool:
    """Would BURT or autosave write the `exact` value as `saved`? They keep 16 or 14 digits, and 7 of a 32-bit float."""
    if isinstance(exact, list) and isinstance(saved, list):
        return len(exact) == len(saved) and all(map(_is_saved_as, exact, saved))
    if not (isinstance(exact, float) and isinstance(saved, float) and math.isfinite(exact)):
        return identical(exact, saved)
    is_single = abs(exact) < 1e38 and struct.unpack("f", struct.pack("f", exact))[0] == exact
    return any(float(f"{exact:.{digits}g}") == saved for digits in (17, 16, 14, 7 if is_single else 17))


def format_pair(one: Any, other: Any) -> tuple[str, str]:
    """Format two values exactly, for a person to read. Long arrays and texts show where they first differ."""
    start = 0
    if isinstance(one, list | str) and isinstance(other, list | str):
        pairs = enumerate(zip(one, other, strict=False))
        start = next((index for index, pair in pairs if not identical(*pair)), min(len(one), len(other)))

    def shown(value: Any) -> str:
        limit, noun = (_ITEMS_SHOWN, "items") if isinstance(value, list) else (_CHARACTERS_SHOWN, "characters")
        if not isinstance(value, list | str) or len(value) <= limit:
            return format_cell(value)
        return f"{len(value)} {noun}, from {start}: {format_cell(value[start : start + min(limit, _EXCERPT_LENGTH)])}"

    return shown(one), shown(other)
