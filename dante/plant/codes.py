"""A plant's own `errors.csv`: the codes that its classes raise."""

from pathlib import Path

from dante import errors
from dante.errors import CODE, Explanation
from dante.plant.table import Faults, Table, find_table

_MOST_ROWS = 10_000


def explanations(folder: Path) -> dict[str, Explanation]:
    """DANTE's codes and locations, and the plant's. Raises PlantError if the plant's table is faulty."""
    known, path = dict(errors.explanations()), find_table(folder, "errors")
    if not path.exists():
        return known
    faults = Faults()
    table = Table(path, ("name", "description"), _MOST_ROWS, faults)
    for heading in table.headings:
        if heading and heading not in Explanation._fields:
            table.fault(
                table.header_line, f"{heading!r} is no column.{errors.suggestion(heading, Explanation._fields)}"
            )
    for line, cells in table.rows:
        row = Explanation._make(cells.get(column, "") for column in Explanation._fields)
        row = row._replace(kind=row.kind.lower() or "code")
        if not CODE.fullmatch(row.name):
            table.fault(line, f"{row.name[:40]!r} is no name; it has up to 16 letters and digits, like ovenOpen.")
        elif row.name in known:
            table.fault(
                line, f"{row.name} is in {'DANTE' if row.name in errors.explanations() else 'this file'} already."
            )
        elif row.kind not in ("code", "location"):
            table.fault(line, f"the kind is {row.kind[:40]!r}; it should be code or location.")
        else:
            known[row.name] = row
    faults.raise_any()
    return known
