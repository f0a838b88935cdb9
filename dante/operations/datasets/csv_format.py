"""DANTE's own format for datasets: a table with one row for each element, which holds every value exactly.

Format 2 adds to format 1 an end line, rows that continue a long value, and spellings that format 1 refused.
"""

import csv
import io
import json
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dante.errors import DanteError
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import ELEMENT_NAME
from dante.operations.datasets.dataset import Dataset, join_names, without_numpy
from dante.plant.tables.elements import MAX_ELEMENTS
from dante.plant.tables.table import CheckReport, Row, Table
from dante.plant.text_files import MAX_BYTES, read_bytes

DATASET_FORMAT = 2
MISSING = "missing"
_WORDS = {MISSING: None, "true": True, "false": False}
_NOT_FINITE = {"(nan)": math.nan, "(inf)": math.inf, "(-inf)": -math.inf}
_PREAMBLE_LINE = re.compile(
    r"#\s*(DANTE dataset format|author|time|comment|columns):? ?(.*)", re.IGNORECASE | re.DOTALL
)
_END_LINE = re.compile(r"#\s*end of dataset(?:: *([0-9a-f]*))?[ ,;]*", re.IGNORECASE)
_INTEGER = re.compile(r"[+-]?[0-9]{1,400}")
# A # before one of these as the first heading comments the header out. Before any other, it marks a site's own column.
_USUAL_HEADINGS = ("setpoint", "state", "value")
_NUMBER = Field("value", "float")
# A spreadsheet's cell holds 32,767 characters. A longer value goes on in rows of their own.
_MAX_CELL_LENGTH = 30_000
_CONTINUED = "..."
_MAX_COLUMNS = 1000
_MAX_COMMENT_LINES = 50  # the header must be among the first 100 lines


def format_cell(value: Any) -> str:
    """A value as a cell has it. Text that a spreadsheet would run, or that looks like something else, is quoted."""
    if isinstance(value, str):
        if not value.isprintable():
            return _escaped(value)
        is_plain = value[:1].isalpha() and value == value.strip() and value.lower() not in _WORDS
        return value if is_plain else f"'{value}'"
    if isinstance(value, list):
        return f"[{' '.join(map(format_cell, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return f"({value})"
    return MISSING if value is None else str(value).lower()


def _escaped(text: str) -> str:
    safe = (char if char.isprintable() and char != "\\" else json.dumps(char)[1:-1] for char in text)
    return f"$'{''.join(safe)}'".replace("\x7f", "\\u007f")


def _unescaped(cell: str) -> str:
    try:
        return str(json.loads('"' + cell[2:-1].replace('"', '\\"') + '"'))
    except ValueError:
        raise ValueError(f"{cell[:40]!r} has a backslash that starts no escape; write \\\\ for one") from None


def _is_escaped(cell: str) -> bool:
    return len(cell) > 2 and cell.startswith("$'") and cell.endswith("'")


def _checksum(dataset: Dataset) -> str:
    """Of the values, and not of their spelling or order, which a spreadsheet changes."""

    def canonical(value: Any) -> str:
        return format_cell(int(value) if isinstance(value, float) and value.is_integer() else value)

    lines = (
        f"{name.upper()} {column} {canonical(without_numpy(value))}"
        for name, values in dataset.settings.items()
        for column, value in values.items()
    )
    return f"{zlib.crc32(chr(10).join(sorted(lines)).encode()):08x}"


def _headings(columns: Iterable[str]) -> dict[str, str]:
    """Each column's heading. Letter case is lost in a heading, so the second of Kp and kp gets the heading kp~."""
    taken, headings = {"name"}, {}
    for column in columns:
        heading = column.lower()
        while heading in taken:
            heading += "~"
        taken.add(heading)
        headings[column] = heading
    return headings


def csv_text(dataset: Dataset) -> str:
    """Raises DanteError if the file could not be read again."""
    if dataset.unreadable:
        raise DanteError(f"The rows of {join_names(dataset.unreadable)} are not understood, so they cannot be written.")
    if wrong := [repr(name) for name in dataset.settings if not ELEMENT_NAME.fullmatch(name.upper())]:
        raise DanteError(f"A dataset's rows are elements, with names like QUATM001; not {join_names(wrong)}.")
    headings = _headings(dict.fromkeys(column for values in dataset.settings.values() for column in values))
    if len(headings) >= _MAX_COLUMNS:
        raise DanteError(f"A dataset has fewer than {_MAX_COLUMNS} different settings. Save the elements in parts.")
    text = io.StringIO()
    # Quoted, so that no separator in a comment starts a cell of its own in a spreadsheet.
    comments = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    comments.writerows([f"# {line}"] for line in _preamble(dataset, headings))
    csv.writer(text, lineterminator="\n").writerows([["name", *headings.values()], *_rows(dataset, list(headings))])
    comments.writerow([f"# end of dataset: {_checksum(dataset)}"])
    if len((whole := text.getvalue()).encode()) > MAX_BYTES:
        largest = max(dataset.settings, key=lambda name: len(repr(dataset.settings[name])))
        raise DanteError(
            f"A dataset has up to {MAX_BYTES >> 20} MiB. Save the elements in parts; {largest} is largest."
        )
    return whole


def _preamble(dataset: Dataset, headings: dict[str, str]) -> Iterator[str]:
    def exact(line: str) -> str:
        is_safe = line.isprintable() and line == line.rstrip(" ,;") and not _is_escaped(line)
        return line if is_safe else _escaped(line)

    if len(_escaped(dataset.comment)) > _MAX_CELL_LENGTH:
        raise DanteError(f"A dataset's comment has up to {_MAX_CELL_LENGTH} characters.")
    yield f"DANTE dataset format: {DATASET_FORMAT}"
    yield f"author: {exact(dataset.author)}"
    if dataset.time:
        yield f"time: {dataset.time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
    if dataset.comment:
        yield from (f"comment: {exact(line)}" for line in dataset.comment.split("\n", _MAX_COMMENT_LINES))
    if any(column != heading for column, heading in headings.items()):
        yield f"columns: {' '.join(headings)}"


def _rows(dataset: Dataset, columns: list[str]) -> Iterator[list[str]]:
    for name, values in dataset.settings.items():
        cells = [format_cell(without_numpy(values[column])) if column in values else "" for column in columns]
        yield [name, *(cell if len(cell) <= _MAX_CELL_LENGTH else _CONTINUED for cell in cells)]
        for at, cell in enumerate(cells):
            for start in range(0, len(cell), _MAX_CELL_LENGTH - 2) if len(cell) > _MAX_CELL_LENGTH else ():
                yield [_CONTINUED, *[""] * at, f"|{cell[start : start + _MAX_CELL_LENGTH - 2]}|"]


def read_csv(path: Path, encoding: str = "") -> Dataset:
    """Format 1 or 2, or any table with a column `name`. Raises DanteError with every fault."""
    faults, dataset = CheckReport(), Dataset({})
    table = Table(
        path, ("name",), MAX_ELEMENTS + MAX_BYTES // _MAX_CELL_LENGTH, faults, encoding=encoding, known=_USUAL_HEADINGS
    )
    version, columns = _read_preamble(table, path, dataset)
    ends = [end for _, comment in table.comments if (end := _END_LINE.fullmatch(comment))]
    if version > 1 and not ends:
        raise DanteError(
            f"{path.name} has been cut short: it lacks the line that ends a dataset of format {version}. To use what "
            "is left, delete its last row, which may be incomplete, and add the line: # end of dataset"
        )
    rows = _join_continued_rows(table)
    if version == 1 and rows:
        _check_last_row(path, rows, dataset)
    for line, cells in rows:
        name = cells.pop("name", "").upper()
        try:
            if not ELEMENT_NAME.fullmatch(name):
                raise ValueError(f"{name[:40]!r} is no element; a name has 8 characters, like QUATM001")
            if name in dataset.settings:
                raise ValueError(f"{name} is there twice")
            if not cells:
                raise ValueError(f"{name} has no value")
            values = dataset.settings[name] = {}
            for heading, cell in cells.items():
                value = values[column := columns.get(heading, heading)] = _parse_cell(table, heading, cell)
                if isinstance(value, int | float):
                    dataset.spellings.setdefault(name, {})[column] = (value, cell)
        except ValueError as error:
            table.add_error(line, f"{error}.")
    faults.raise_if_errors()
    dataset.warnings += faults.warnings
    if any(end[1] and end[1].lower() != _checksum(dataset) for end in ends):
        dataset.warnings.append(f"{path.name} has been edited or damaged since it was saved.")
    return dataset


def _check_last_row(path: Path, rows: list[Row], dataset: Dataset) -> None:
    """Format 1 has no end line. But DANTE wrote every cell of each row, and a line break after it."""
    data = read_bytes(path)
    if not data.startswith(b'"# DANTE dataset format: 1"\n') or data.endswith(b"\n"):
        return
    lines = data.split(b"\n")
    header = next((line for line in lines if line.startswith(b"name,")), b"")
    if rows[-1].line == len(lines) and lines[-1].count(b",") < header.count(b","):
        line, cells = rows.pop()
        dataset.unreadable[cells.get("name", "")[:40]] = f"line {line}: the file has been cut in this row"
    dataset.warnings.append(f"{path.name} does not end with a line break, so it may have been cut short.")


def _join_continued_rows(table: Table) -> list[Row]:
    """The rows, with each long value put together again."""
    rows: list[Row] = []
    pieces: dict[tuple[int, str], list[str]] = {}
    for row in table.rows:
        if row.cells.get("name") != _CONTINUED:
            rows.append(row)
            continue
        for heading, piece in row.cells.items():
            if heading == "name":
                continue
            if rows and rows[-1].cells.get(heading) == _CONTINUED and piece[0] == piece[-1] == "|":
                pieces.setdefault((len(rows) - 1, heading), []).append(piece[1:-1])
            else:
                table.add_error(row.line, "this row continues no value. Have the rows been sorted?")
    for (at, heading), parts in pieces.items():
        rows[at].cells[heading] = "".join(parts)
    return rows


def _read_preamble(table: Table, path: Path, dataset: Dataset) -> tuple[int, dict[str, str]]:
    """The format's version, and the columns by their headings."""
    version, comments, columns = 1, [], {}
    for found in filter(None, map(_PREAMBLE_LINE.fullmatch, table.preamble)):
        key, text = found[1].lower(), found[2]
        if version > 1 and _is_escaped(text):
            try:
                text = _unescaped(text)
            except ValueError as error:
                raise DanteError(f"{path.name}: the {key} {error}.") from None
        if key == "comment":
            comments.append(text)
        elif key == "author":
            dataset.author = text
        elif key == "columns":
            columns = {heading: column for column, heading in _headings(text.split()).items()} if version > 1 else {}
        elif key == "time":
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                raise DanteError(f"{path.name}: the time {text[:40]!r} is not like 2026-01-31T09:41:00Z.") from None
            dataset.time = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        elif text in ("1", "2"):
            version = int(text)
        else:
            raise DanteError(f"{path.name} has dataset format {text[:20]}; this DANTE reads formats 1 and 2.")
    dataset.comment = "\n".join(comments)
    return version, columns


def _parse_cell(table: Table, heading: str, cell: str) -> Any:
    if len(cell) > 1 and cell[0] == cell[-1] == "'":
        return cell[1:-1]
    if _is_escaped(cell):
        return _unescaped(cell)
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    if cell[0].isalpha() or cell in ("+", "-"):
        return str(cell)
    try:
        if cell[0] + cell[-1] == "[]":
            return [_parse_number(item) for item in re.split(r",?\s+", cell[1:-1].strip()) if item]
        number = table.normalise_number(cell)
    except ValueError as error:
        raise ValueError(f"{heading}: {error}") from None
    try:
        return _parse_number(number)
    except ValueError as error:
        raise ValueError(
            f"{error}. Write text between apostrophes, or start the heading {heading} with # if it is not for DANTE"
        ) from None


def _parse_number(text: str) -> Any:
    if text in _NOT_FINITE:
        return _NOT_FINITE[text]
    return int(text) if _INTEGER.fullmatch(text) else _NUMBER.parse(text)
