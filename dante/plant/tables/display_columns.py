"""The columns of `elements.csv` that say how a reading is shown: `READING.unit` and `READING.precision`."""

from collections.abc import Iterable
from typing import Any

from dante.mailbox.descriptions import NUMERIC, ElementClass, Field, check_precision
from dante.plant.tables.table import Row, Table

_OPTIONS = ("unit", "precision")
_WHOLE_NUMBER = Field("", "int")


def display_headings(classes: Iterable[ElementClass]) -> set[str]:
    readings = {field.name.lower() for described in classes for field in described.readings}
    return {f"{reading}.{option}" for reading in readings for option in _OPTIONS}


def read_display(table: Table, row: Row, described: ElementClass, element: dict[str, Any]) -> None:
    """Add the row's cells to the element's static record, where `ElementClass.for_element` finds them."""
    for heading, cell in row.cells.items():
        name, _, option = heading.partition(".")
        if option not in _OPTIONS:
            continue
        reading = next((field for field in described.readings if field.name.lower() == name), None)
        try:
            if reading is None:
                raise ValueError(f"the class {described.code} of {element['name']} has no reading {name}")
            if option == "precision":
                check_precision(reading, precision := _WHOLE_NUMBER.parse(table.normalise_number(cell)))
                element[f"{reading.name}.precision"] = precision
            elif reading.type in NUMERIC:
                element[f"{reading.name}.unit"] = cell
            else:
                raise ValueError("only a number has a unit")
        except ValueError as error:
            table.add_error(row.line, f"{heading}: {error}.")
