"""The reader for tables as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dante.errors import PlantError
from dante.plant.text import read_text

_DELIMITERS = ",;\t"
_HEADER_WITHIN = 100
_FAULTS_SHOWN = 50
_WITH_MARK = re.compile(r"[+-]?[0-9]*([.,])[0-9]+([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b")


class Faults:
    """Collects what is wrong with a plant's files, so that a person sees all of it at once."""

    def __init__(self) -> None:
        self._found: list[str] = []

    def add(self, fault: str) -> None:
        self._found.append(fault)

    def __len__(self) -> int:
        return len(self._found)

    def raise_any(self) -> None:
        if self._found:
            more = len(self._found) - _FAULTS_SHOWN
            raise PlantError("\n".join(self._found[:_FAULTS_SHOWN] + [f"... and {more} more."] * (more > 0)))


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by heading in lower case; empty cells are left out


class Table:
    """The header is the first row that has the `required` headings. Faults in the table's shape go to `faults`.

    A table that is not `headed` has just the `required` columns, in that order, and tabs between them.
    """

    def __init__(
        self, path: Path, required: Sequence[str], most_rows: int, faults: Faults, headed: bool = True
    ) -> None:
        self._name = path.name
        self._faults = faults
        text = read_text(path)
        self._delimiter, self.header_line, self.headings = (
            self._find_header(text, required) if headed else ("\t", 0, list(required))
        )
        self.preamble: list[str] = []  # the lines above the header
        for heading in sorted({each for each in self.headings if each and self.headings.count(each) > 1}):
            self.fault(self.header_line, f"the column {heading!r} is there twice.")
        self.rows: list[Row] = []
        for line, cells in self._lines(text, self._delimiter, strict=True):
            if line < self.header_line:
                self.preamble.append(self._delimiter.join(cells).rstrip(self._delimiter))
            elif line > self.header_line and any(cells) and not cells[0].startswith("#"):
                self._add_row(line, cells)
                if len(self.rows) > most_rows:
                    raise PlantError(f"{self._name} has more than {most_rows} rows, the most that DANTE takes.")

    def fault(self, line: int, what: str) -> None:
        self._faults.add(f"{self._name}, line {line}: {what}")

    def _lines(self, text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
        while True:
            line = reader.line_num + 1
            try:
                yield line, [cell.translate(_INVISIBLE).strip() for cell in next(reader)]
            except StopIteration:
                return
            except csv.Error:
                if strict and line > self.header_line:
                    self.fault(line, "a quotation mark is out of place or not closed.")

    def _find_header(self, text: str, required: Sequence[str]) -> tuple[str, int, list[str]]:
        for delimiter in _DELIMITERS:
            for line, cells in islice(self._lines(text, delimiter, strict=False), _HEADER_WITHIN):
                headings = [cell.lower() for cell in cells]
                if set(required) <= set(headings):
                    return delimiter, line, headings
        raise PlantError(
            f"{self._name} has no header: a line with the columns {' and '.join(required)}, "
            "separated by commas, semicolons or tabs."
        )

    def _add_row(self, line: int, cells: list[str]) -> None:
        for at, cell in enumerate(cells):
            if cell and (at >= len(self.headings) or not self.headings[at]):
                self.fault(
                    line, f"{cell[:40]!r} is in column {at + 1}, which has no heading. Is a cell missing quotes?"
                )
                return
        self.rows.append(Row(line, {key: cell for key, cell in zip(self.headings, cells, strict=False) if cell}))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the table's unambiguous numbers use."""
        cells = (cell for row in self.rows for cell in row.cells.values())
        found = (_WITH_MARK.fullmatch(cell) for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell))
        return {number[1] for number in found if number} or (set() if self._delimiter == ";" else {"."})

    def number(self, cell: str) -> str:
        """A cell with a decimal point for its decimal mark. Raises ValueError if the mark may be for thousands."""
        cell = cell.replace("−", "-")
        doubtful = _MAYBE_THOUSANDS.fullmatch(cell)
        if doubtful and self._decimal_marks != {doubtful[1]}:
            whole, decimal = cell.replace(doubtful[1], ""), cell + "0"
            raise ValueError(f"{cell!r} can be read in two ways; write {whole} or {decimal}")
        return cell.replace(",", ".") if _WITH_MARK.fullmatch(cell) else cell
