"""Reading a plant's own `errors.csv`, which explains the codes that its classes raise."""

import os
from pathlib import Path

from dante import errors
from dante.errors import CODE, Explanation, odd_character, suggestion
from dante.plant.check_report import CheckReport
from dante.plant.tables.table import Table, find_table, misnamed_table
from dante.plant.text_files import Warn, plant_encoding

_MAX_ROWS = 10_000
_COLUMNS = Explanation._fields


def read_explanations(folder: Path, warn: Warn = lambda warning: None) -> dict[str, Explanation]:
    """Return DANTE's codes and locations, and the plant's. Raises PlantError if the plant's table has errors."""
    known, path = dict(errors.explanations()), find_table(folder, "errors")
    if not path.exists():
        if os.path.islink(path):
            warn(f"{path.name} is a link to a file that is missing, so the plant's own codes have no explanation.")
        elif misnamed := misnamed_table(folder, "errors"):
            warn(misnamed)
        return known
    report, encoding = CheckReport(), plant_encoding(folder)
    try:
        table = Table(path, ("name", "description"), _MAX_ROWS, report, encoding=encoding, known=_COLUMNS)
        _add_rows(table, known)
        report.raise_if_errors()
        bare = {line: cells["name"] for line, cells in table.rows if "description" not in cells}
        report.warn_all(table.at_line(line, f"{name} has no description to explain it.") for line, name in bare.items())
    finally:
        for warning in report.warnings:
            warn(warning)
    return known


def _add_rows(table: Table, known: dict[str, Explanation]) -> None:
    for heading in table.headings:
        if heading and heading not in _COLUMNS:
            hint = f"{suggestion(heading, _COLUMNS)} If it is not for DANTE, start its heading with #."
            table.add_error(table.header_line, f"{heading[:40]!r} is no column.{hint}")
    for line, cells in table.rows:
        row = Explanation._make(cells.get(column, "") for column in _COLUMNS)
        row = row._replace(kind=row.kind.lower() or "code")
        if not row.name:
            table.add_error(line, "the name is missing.")
        elif not CODE.fullmatch(row.name):
            rule = "it has up to 16 letters and digits, and starts with a letter, like ovenOpen"
            table.add_error(line, f"{row.name[:40]!r} is no name; {rule}.{odd_character(row.name)}")
        elif row.name in known:
            owner = "DANTE" if row.name in errors.explanations() else "this file"
            table.add_error(line, f"{row.name} is in {owner} already.")
        elif row.kind not in ("code", "location"):
            hint = odd_character(row.kind)
            table.add_error(line, f"the kind is {row.kind[:40]!r}; it should be code or location.{hint}")
        else:
            known[row.name] = row
