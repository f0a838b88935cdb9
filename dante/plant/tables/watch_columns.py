"""The columns of `elements.csv` that are for the Logger: `guidance`, and a reading's options, as in `current.high`."""

import re
from collections.abc import Iterable
from typing import Any

from dante.errors import odd_character, suggestion
from dante.mailbox.descriptions import ElementClass, Field
from dante.mailbox.watch_options import (
    LIMIT_OPTIONS,
    NON_NEGATIVE_OPTIONS,
    WatchOptions,
    check_field_names,
    check_limits,
    check_option,
    watch_options_of,
)
from dante.plant.tables.hints import why_no_value
from dante.plant.tables.table import Row, Table

# The key under which an element's record holds them until the Logger's plan takes them out. They are not the DEVIL's
# business, so changing a limit restarts no DEVIL.
WATCH_KEY = "_watch"
GUIDANCE = "guidance"
_NUMBER = Field("", "float")
_TRUTH = Field("", "bool")


def watch_headings(classes: Iterable[ElementClass]) -> set[str]:
    readings = {field.name.lower() for described in classes for field in described.readings}
    return {GUIDANCE, *(f"{reading}.{option}" for reading in readings for option in WatchOptions._fields)}


def read_watch(table: Table, row: Row, described: ElementClass, element: dict[str, Any]) -> None:
    """Add the row's options to `element`, by reading. Those under "" are for the whole element."""
    own: dict[str, dict[str, Any]] = {"": {GUIDANCE: row.cells[GUIDANCE]}} if GUIDANCE in row.cells else {}
    for heading, cell in row.cells.items():
        name, _, option = heading.partition(".")
        if option not in WatchOptions._fields:
            continue
        field = next((each for each in described.readings if each.name.lower() == name), None)
        try:
            if field is None:
                raise ValueError(f"the class {described.code} of {element['name']} has no reading {name}")
            value = _value(table, field, option, cell)
            if value is not None:
                check_option(field, option, value)
                check_field_names({option: value}, described.readings, described.statics)
            own.setdefault(field.name, {})[option] = value
            if option == "tolerance" and any(service.sets == field.name for service in described.services):
                element[f"{field.name}.tolerance"] = value  # consoles need it too, to compare datasets
        except ValueError as error:
            table.add_error(row.line, f"{heading}: {error}.{_hint(field, option, cell, described) if field else ''}")
    for field in described.readings:
        if field.watch or field.name in own:
            try:
                _check(watch_options_of(field, element, own.get(field.name, {})), own.get(field.name, {}))
            except ValueError as error:
                table.add_error(row.line, f"{element['name']}.{field.name}: {error}.")
    if own:
        element[WATCH_KEY] = own


def _hint(field: Field, option: str, cell: str, described: ElementClass) -> str:
    if option == "follows":
        return suggestion(cell, [reading.name for reading in described.readings if reading.name != cell])
    if option in (*LIMIT_OPTIONS, *NON_NEGATIVE_OPTIONS):
        near = suggestion(cell, [static.name for static in described.statics if static.name != cell])
        return why_no_value(cell, _NUMBER._replace(unit="s" if option == "delay" else field.unit)) or near
    return odd_character(cell)


def _check(watch: WatchOptions, own: dict[str, Any]) -> None:
    check_limits(watch)
    if (own.get("follows") or own.get("within") is not None) and "deviation" not in watch.alarm_kinds:
        raise ValueError("an alarm on the distance from a setpoint needs both follows and within")


def _value(table: Table, field: Field, option: str, cell: str) -> Any:
    if option == "archive":
        return _TRUTH.parse(cell)
    if cell.lower() == "none":
        return None
    if option == "fault":
        return [field.parse(word) for word in re.split(r"[\s,;]+", cell) if word]
    if option in (*LIMIT_OPTIONS, *NON_NEGATIVE_OPTIONS) and not cell.isidentifier():
        return _NUMBER.parse(table.normalise_number(cell))
    return cell
