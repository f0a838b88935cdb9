"""`elements.csv`, checked against the descriptions of the plant's classes."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dante.errors import suggestion
from dante.mailbox.descriptions import NUMERIC, ElementClass, Field
from dante.mailbox.layouts import DEVILS
from dante.mailbox.messages import NAME
from dante.plant.addresses import checked_address, parse_terminator, scheme_of, serial_line
from dante.plant.display_columns import display_headings, read_display
from dante.plant.table import Faults, Row, Table, find_table
from dante.plant.watch_columns import read_watch, watch_headings

MOST_ELEMENTS = 100_000
SHORTEST_PERIOD = 0.001
# The static fields that every element has. Each is also a column.
COMMON = ("name", "devil", "class", "address", "period", "groups", "description")
# These override what the class declares for its port. They are in the static record only where they are given.
PORT_COLUMNS = ("timeout", "terminator", "reply_terminator")

StaticRecord = dict[str, Any]
# By a class's code: what is wrong with an element's static fields taken together, or nothing.
Objections = Mapping[str, Callable[[StaticRecord], str]]

_DEVIL = Field("devil", "int")
_TIMEOUT = Field("timeout", "float", positive=True)
_LONGEST_TIMEOUT = 3600
_PERIOD = Field("period", "float", positive=True)


def read_elements(
    folder: Path, classes: Mapping[str, ElementClass], objections: Objections | None = None
) -> list[StaticRecord]:
    """Every element's static record, in the file's order. Raises PlantError with all the faults."""
    faults = Faults()
    table = Table(find_table(folder, "elements"), ("name", "devil"), MOST_ELEMENTS, faults)
    elements = _ElementList(table, classes, objections or {}).read()
    faults.raise_any()
    return elements


class _ElementList:
    def __init__(self, table: Table, classes: Mapping[str, ElementClass], objections: Objections) -> None:
        self._table = table
        self._objections = objections
        self._serial_lines: dict[tuple[int, str], tuple[object, int]] = {}
        self._classes = classes
        self._by_kind = {kind: described for described in classes.values() for kind in described.kinds}
        self._columns = {code: {field.column for field in each.statics} for code, each in classes.items()}
        self._class_columns = {"min", "max"}.union(*self._columns.values())
        self._lines: dict[str, int] = {}

    def read(self) -> list[StaticRecord]:
        known = self._class_columns.union(COMMON, PORT_COLUMNS, watch_headings(self._classes.values()))
        known |= display_headings(self._classes.values())
        for heading in self._table.headings:
            if heading and heading not in known:
                way_out = suggestion(heading, known) or " Start its heading with # if it is not for DANTE."
                what = f"no class has a field {heading!r}.{way_out}"
                self._table.fault(self._table.header_line, what)
        return [element for row in self._table.rows if (element := self._element(row))]

    def _element(self, row: Row) -> StaticRecord | None:
        faults_before = self._table.faults_found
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
                self._table.fault(row.line, f"{name} needs a value in the column {field.column}.")
            element[field.name] = self._value(row, field.column, field)
        for column in sorted((row.cells.keys() & self._class_columns) - self._columns[described.code]):
            self._table.fault(row.line, f"{name} has a {column}, but its class {described.code} has no use for one.")
        self._check_limits(row, described, element)
        read_watch(self._table, row, described, element)
        read_display(self._table, row, described, element)
        self._add_port_settings(row, element)
        objection = self._objections.get(described.code)
        if objection and self._table.faults_found == faults_before and (what := objection(element)):
            self._table.fault(row.line, f"{name}: {what}.")
        return element

    def _name(self, row: Row) -> str:
        name = row.cells.get("name", "").upper()
        if not name:
            fault = "the name is missing."
        elif len(name) != 8:
            fault = f"{name[:40]} has {len(name)} characters; a name has 8, like QUATM001."
        elif not NAME.fullmatch(name):
            fault = f"{name!r} is no name; it takes A to Z and digits, and * or _ after the first."
        elif self._lines.setdefault(name, row.line) != row.line:
            fault = f"{name} is already on line {self._lines[name]}."
        else:
            return name
        self._table.fault(row.line, fault)
        return ""

    def _devil(self, row: Row) -> int | None:
        devil: int | None = self._value(row, "devil", _DEVIL)
        if "devil" not in row.cells or (devil is not None and devil not in DEVILS):
            given = row.cells.get("devil", "missing")
            self._table.fault(row.line, f"the devil is {given}; it should be from {DEVILS[0]} to {DEVILS[-1]}.")
        return devil

    def _class(self, row: Row, name: str) -> ElementClass | None:
        code, kind = row.cells.get("class", "").upper(), name[:3]
        described = self._classes.get(code) if code else self._by_kind.get(kind)
        if described is None and code:
            self._table.fault(row.line, f"there is no class {code[:40]}.{suggestion(code, self._classes)}")
        elif described is None:
            way_out = suggestion(kind, self._by_kind) or " Name one in the column class, or add one to classes/."
            self._table.fault(row.line, f"no class serves the kind {kind} of {name}.{way_out}")
        return described

    def _address(self, row: Row, described: ElementClass) -> str:
        try:
            return checked_address(row.cells.get("address", ""), described)
        except ValueError as error:
            self._table.fault(row.line, str(error) if str(error).endswith("?") else f"{error}.")
            return ""

    def _add_port_settings(self, row: Row, element: StaticRecord) -> None:
        if timeout := self._value(row, "timeout", _TIMEOUT):
            element["timeout"] = timeout
            if timeout > _LONGEST_TIMEOUT:
                self._table.fault(row.line, f"the timeout is {timeout:g} s, which is over an hour. Is it in ms?")
        for column in (each for each in PORT_COLUMNS[1:] if each in row.cells):
            try:
                element[column] = parse_terminator(row.cells[column])
            except ValueError as error:
                self._table.fault(row.line, f"{column} {error}.")
        if scheme_of(element["address"]) == "serial":
            wanted = serial_line(element["address"])
            first, line = self._serial_lines.setdefault((element["devil"], wanted.path), (wanted, row.line))
            if first != wanted:
                self._table.fault(row.line, f"{wanted.path} has another baud, format or flow on line {line}.")

    def _period(self, row: Row, described: ElementClass) -> float:
        period: float = self._value(row, "period", _PERIOD) or described.period
        if not SHORTEST_PERIOD <= period <= 86_400:
            self._table.fault(row.line, f"the period is {period:g} s; it should be from {SHORTEST_PERIOD} s to a day.")
        return period

    def _value(self, row: Row, column: str, field: Field) -> Any:
        cell = row.cells.get(column)
        if cell is None:
            return field.default
        try:
            return field.parse(self._table.number(cell) if field.type in NUMERIC else cell)
        except ValueError as error:
            self._table.fault(row.line, f"{column} {error}.")
            return None

    def _check_limits(self, row: Row, described: ElementClass, element: StaticRecord) -> None:
        for service in described.services:
            for parameter in service.parameters:
                low, high = service.limits(parameter, element)
                if low is not None and high is not None and low > high:
                    what = f"the limits of {service.code} are reversed: min {low:g} is above max {high:g}."
                    self._table.fault(row.line, what)
                    return  # several services may go by the same two cells
