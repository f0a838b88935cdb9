"""`elements.csv`, checked against the descriptions of the plant's classes."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from dante.errors import PlantError
from dante.mailbox.descriptions import NUMERIC, ElementClass, Field
from dante.mailbox.layouts import DEVILS
from dante.mailbox.messages import ELEMENT_NAME
from dante.plant.addresses import checked_address, parse_serial_line, parse_terminator, scheme_of
from dante.plant.check_report import CheckReport
from dante.plant.tables.display_columns import display_headings, read_display
from dante.plant.tables.hints import (
    DEVIL_NUMBER,
    why_no_address,
    why_no_class,
    why_no_column,
    why_no_element,
    why_no_kind,
    why_no_name,
    why_no_value,
)
from dante.plant.tables.table import Row, Table, find_table, misnamed_table
from dante.plant.tables.watch_columns import read_watch, watch_headings
from dante.plant.text_files import plant_encoding

MAX_ELEMENTS = 100_000
MIN_PERIOD = 0.001
# The static fields that every element has. Each is also a column.
COMMON_COLUMNS = ("name", "devil", "class", "address", "period", "groups", "description")
# These override what the class declares for its port. They are in the static record only where they are given.
PORT_COLUMNS = ("timeout", "terminator", "reply_terminator")
# The column in which a row says that it means what the check would warn of, and the words for that.
ALLOW_COLUMN = "check.allow"
WARNING_TOPICS = ("device", "register", "limits", "alarm", "group", "class", "value")

StaticRecord = dict[str, Any]
Finding = tuple[str, str]  # an element's name, and what is doubtful about it
# By a class's code: what is wrong with an element's static fields taken together, or nothing.
StaticChecks = Mapping[str, Callable[[StaticRecord], str]]

_DEVIL = Field("devil", "int", required=True)
_TIMEOUT = Field("timeout", "float", unit="s", positive=True)
_LONGEST_TIMEOUT = 3600
_PERIOD = Field("period", "float", unit="s", positive=True)


def read_elements(
    folder: Path, classes: Mapping[str, ElementClass], objections: StaticChecks | None = None
) -> list[StaticRecord]:
    """Every element's static record, in the file's order. Raises PlantError with all the faults."""
    faults = CheckReport()
    elements = ElementList(folder, classes, objections or {}, faults).elements
    faults.raise_if_errors()
    return elements


class ElementList:
    """A plant's elements, and the rows that they come from.

    Faults and warnings go to `faults`. What keeps the list from being read at all raises PlantError.
    """

    def __init__(
        self, folder: Path, classes: Mapping[str, ElementClass], objections: StaticChecks, faults: CheckReport
    ) -> None:
        self._faults = faults
        self._objections = objections
        self._serial_lines: dict[tuple[int, str], tuple[object, int]] = {}
        self._classes = classes
        self._by_kind = {kind: described for described in classes.values() for kind in described.kinds}
        self._columns = {code: {field.column for field in described.statics} for code, described in classes.items()}
        self._class_columns = {"min", "max"}.union(*self._columns.values())
        self._rows: dict[str, Row] = {}
        known = self._class_columns.union(
            COMMON_COLUMNS, PORT_COLUMNS, [ALLOW_COLUMN], watch_headings(classes.values())
        )
        known |= display_headings(classes.values())
        path, encoding = find_table(folder, "elements"), plant_encoding(folder)
        if not os.path.lexists(path):
            hint = misnamed_table(folder, "elements") or "It lists the elements, under the header name,devil,address."
            raise PlantError(f"{path} is missing. {hint}")
        self._table = Table(
            path, ("name", "devil"), MAX_ELEMENTS, faults, encoding=encoding, known=known, is_data=_is_element
        )
        for heading in self._table.headings:
            if heading and heading not in known:
                self._table.add_error(self._table.header_line, why_no_column(heading, known, self._table.headings))
        self.elements = [element for row in self._table.rows if (element := self._element(row))]
        self.file_name = path.name
        if not self._table.rows and not self._table.error_count:
            faults.warn(f"{path.name} has no elements.")

    def row_of(self, element: StaticRecord) -> Row:
        return self._rows[element["name"]]

    def cite(self, element: StaticRecord) -> str:
        """An element with its line, for a message about another."""
        return f"{element['name']} (line {self.row_of(element).line})"

    def warn(self, topic: str, findings: Iterable[Finding]) -> None:
        """Warn of each finding at its element's line, unless that row allows the `topic`."""
        rows = ((self._rows[name], what) for name, what in findings)
        kept = ((row.line, what) for row, what in rows if topic not in _allowed(row))
        remedy = f" If it is meant, write {topic} in a column {ALLOW_COLUMN}."
        self._faults.warn_all(
            self._table.at_line(line, what if count else what + remedy) for count, (line, what) in enumerate(kept)
        )

    def _element(self, row: Row) -> StaticRecord | None:
        if fault := why_no_element(row.cells, self._table.delimiter):
            self._table.add_error(row.line, fault)
            return None
        faults_before = self._table.error_count
        name, devil = self._name(row), self._devil(row)
        described = self._class(row, name) if name else None
        if described is None:
            return None
        element: StaticRecord = {
            "name": name,
            "devil": devil,
            "class": described.code,
            "address": self._address(row, described),
            "period": self._period(row, described),
            "groups": [group for group in re.split(r"[\s,;]+", row.cells.get("groups", "")) if group],
            "description": row.cells.get("description", ""),
        }
        for field in described.statics:
            if field.required and field.column not in row.cells:
                self._table.add_error(row.line, f"{name} needs a value in the column {field.column}.")
            element[field.name] = self._value(row, field.column, field)
        for column in sorted((row.cells.keys() & self._class_columns) - self._columns[described.code]):
            users = ", ".join(code for code, columns in self._columns.items() if column in columns)
            self._table.add_error(
                row.line,
                f"{name} has a {column}, but its class {described.code} has no use for one. That column is for "
                f"{users or 'a class with SETT'}. Empty the cell, or keep it in a column whose heading starts with #.",
            )
        for topic in _allowed(row):
            if topic not in WARNING_TOPICS:
                self._table.add_error(
                    row.line, f"{ALLOW_COLUMN} has {topic[:40]!r}; it takes {', '.join(WARNING_TOPICS)}."
                )
        self._check_limits(row, described, element)
        read_watch(self._table, row, described, element)
        read_display(self._table, row, described, element)
        self._add_port_settings(row, element)
        objection = self._objections.get(described.code)
        if objection and self._table.error_count == faults_before and (what := objection(element)):
            self._table.add_error(row.line, f"{name}: {what}.")
        return element

    def _name(self, row: Row) -> str:
        name = row.cells.get("name", "").upper()
        if not ELEMENT_NAME.fullmatch(name):
            fault = why_no_name(row.cells.get("name", ""))
        elif self._rows.setdefault(name, row) is not row:
            fault = f"{name} is already on line {self._rows[name].line}."
        else:
            return name
        self._table.add_error(row.line, fault)
        return ""

    def _devil(self, row: Row) -> int | None:
        devil: int | None = self._value(row, "devil", _DEVIL)
        if "devil" not in row.cells or (devil is not None and devil not in DEVILS):
            given = row.cells.get("devil", "missing")
            self._table.add_error(row.line, f"the devil is {given}; it should be from {DEVILS[0]} to {DEVILS[-1]}.")
        return devil

    def _class(self, row: Row, name: str) -> ElementClass | None:
        code, kind = row.cells.get("class", "").upper(), name[:3]
        described = self._classes.get(code) if code else self._by_kind.get(kind)
        if described is None and code:
            self._table.add_error(row.line, why_no_class(row.cells["class"], self._classes, self._by_kind))
        elif described is None:
            self._table.add_error(row.line, why_no_kind(name, self._by_kind))
        return described

    def _address(self, row: Row, described: ElementClass) -> str:
        try:
            return checked_address(row.cells.get("address", ""), described)
        except ValueError as error:
            hint = "" if "U+" in str(error) else why_no_address(row.cells.get("address", ""))
            self._table.add_error(row.line, f"{error}{'' if str(error)[-1] in '.?' else '.'}{hint}")
            return ""

    def _add_port_settings(self, row: Row, element: StaticRecord) -> None:
        if timeout := self._value(row, "timeout", _TIMEOUT):
            element["timeout"] = timeout
            if timeout > _LONGEST_TIMEOUT:
                self._table.add_error(row.line, f"the timeout is {timeout:g} s, which is over an hour. Is it in ms?")
        for column in (each for each in PORT_COLUMNS[1:] if each in row.cells):
            try:
                element[column] = parse_terminator(row.cells[column])
            except ValueError as error:
                self._table.add_error(row.line, f"{column} {error}.")
        if scheme_of(element["address"]) == "serial":
            wanted = parse_serial_line(element["address"])
            first, line = self._serial_lines.setdefault((element["devil"], wanted.path), (wanted, row.line))
            if first != wanted:
                self._table.add_error(row.line, f"{wanted.path} has another baud, format or flow on line {line}.")

    def _period(self, row: Row, described: ElementClass) -> float:
        period: float = self._value(row, "period", _PERIOD) or described.period
        if not MIN_PERIOD <= period <= 86_400:
            self._table.add_error(row.line, f"the period is {period:g} s; it should be from {MIN_PERIOD} s to a day.")
        return period

    def _value(self, row: Row, column: str, field: Field) -> Any:
        cell = row.cells.get(column)
        if cell is None:
            return field.default
        try:
            return field.parse(self._table.normalise_number(cell) if field.type in NUMERIC else cell)
        except ValueError as error:
            self._table.add_error(row.line, f"{column} {error}.{why_no_value(cell, field)}")
            return None

    def _check_limits(self, row: Row, described: ElementClass, element: StaticRecord) -> None:
        for service in described.services:
            for parameter in service.parameters:
                low, high = service.limits(parameter, element)
                if low is not None and high is not None and low > high:
                    what = f"the limits of {service.code} are reversed: min {low:g} is above max {high:g}."
                    self._table.add_error(row.line, what)
                    return  # several services may go by the same two cells


def _is_element(cells: dict[str, str]) -> bool:
    """Whether a row that is not read was meant to be. No name, class or address starts with #."""
    is_commented = any(cells.get(column, "").startswith("#") for column in ("name", "class", "address"))
    return bool(DEVIL_NUMBER.fullmatch(cells["devil"])) and not is_commented


def _allowed(row: Row) -> list[str]:
    return re.findall(r"[^\s,;]+", row.cells[ALLOW_COLUMN].lower()) if ALLOW_COLUMN in row.cells else []
