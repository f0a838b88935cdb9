"""The reader for tables as people and spreadsheets save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from dante.errors import PlantError, suggestion
from dante.plant.faults import Faults as Faults
from dante.plant.text import decode, read_bytes
from dante.plant.workbook import Exact, Workbook, is_workbook

_DELIMITERS = ",;\t"
_HEADER_WITHIN = 100
_MOST_LINES = 1 << 20  # a spreadsheet's, as it may save every empty row
_MOST_COLUMNS = 1000
_IGNORED = "#"
_MOST_FAULTS = 1000
_WITH_MARK = re.compile(r"[+-]?[0-9]*([.,])[0-9]+([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' \xa0\u202f\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")
_SPREADSHEET_ERROR = re.compile(r"#(REF!|N/A|NAME\?|VALUE!|DIV/0!|NUM!|NULL!|SPILL!|CALC!)")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\xad]")

Lines = Iterable[tuple[int, list[str]]]


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by heading, in lower case with _ for spaces; empty cells are left out


def find_table(folder: Path, stem: str) -> Path:
    """`stem`.csv, unless there is a `stem`.xlsx in its place."""
    text, workbook = folder / f"{stem}.csv", folder / f"{stem}.xlsx"
    if text.exists() and workbook.exists():
        raise PlantError(f"There are both {text.name} and {workbook.name} in {folder}. Move away the one that is old.")
    return workbook if workbook.exists() else text


class Table:
    """Text or a workbook, whatever the file's name. The header is the first row that has the `required` headings.

    A table that is not `headed` has just the `required` columns, in that order.
    Faults in the table's shape go to `faults`. What keeps it from being read at all raises PlantError.
    """

    def __init__(
        self, path: Path, required: Sequence[str], most_rows: int, faults: Faults, headed: bool = True
    ) -> None:
        self._name = path.name
        self._faults = faults
        self._required = required
        self._headed = headed
        self._delimiter = ""
        self.faults_found = 0
        self.header_line = 0
        self.headings = list(required)
        self.preamble: list[str] = []  # the lines above the header
        self.rows: list[Row] = []
        too_long = PlantError(f"{self._name} has more than {most_rows} rows, the most that DANTE takes.")
        data = read_bytes(path)
        if is_workbook(data):
            lines = self._open_workbook(Workbook(data, self._name), most_rows, too_long)
        else:
            lines = self._open_text(decode(data, self._name), too_long)
        self._check_headings()
        for line, cells in lines:
            if any(cells) and not _is_comment(cells):
                self._add_row(line, cells)
                if len(self.rows) > most_rows:
                    raise too_long

    def fault(self, line: int, what: str) -> None:
        self._faults.add(f"{self._name}, line {line}: {what}", line)
        self.faults_found += 1
        if self.faults_found >= _MOST_FAULTS:
            self._faults.raise_any(finished=False)

    def _open_text(self, text: str, too_long: PlantError) -> Lines:
        if text.count("\n") > _MOST_LINES:
            raise too_long
        lines = _INVISIBLE.sub("", text).split("\n")
        # Each line by itself, so that a stray quotation mark in a title hides nothing below it.
        tops = {
            delimiter: [(at + 1, _split(line, delimiter)) for at, line in enumerate(lines[:_HEADER_WITHIN])]
            for delimiter in _DELIMITERS
        }
        headers = [(*header, delimiter) for delimiter, top in tops.items() if (header := self._header_in(top))]
        if not self._headed:
            widths = {each: [len(cells) for _, cells in top if not _is_comment(cells)] for each, top in tops.items()}
            # Tabs first: they are never part of a number.
            fitting = (each for each in "\t;," if max(widths[each], default=0) >= len(self._required))
            self._delimiter = next(fitting, "\t")
        elif headers:
            _, self.header_line, self.headings, self._delimiter = min(headers)
            self._keep_preamble(tops[self._delimiter])
        else:
            raise self._no_header([line for top in tops.values() for line in top])
        return self._records(lines)

    def _records(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        at = self.header_line
        while at < len(lines):
            first = at
            if '"' not in lines[at] or lines[at].lstrip().startswith("#"):
                cells, at = lines[at].split(self._delimiter), at + 1
            else:
                cells, at = self._quoted_record(lines, at)
            yield first + 1, [cell.strip() for cell in cells]

    def _quoted_record(self, lines: list[str], first: int) -> tuple[list[str], int]:
        """Its cells, and the index of the line after it."""

        def reader(strict: bool) -> Any:
            # The strict reading only judges the quotes, and spaces after a closing one are no fault.
            rest = (lines[at] + "\n" for at in range(first, len(lines)))
            rest = (re.sub(r'" +(?=[,;\t\n])', '"', line) if strict else line for line in rest)
            return csv.reader(rest, delimiter=self._delimiter, skipinitialspace=True, strict=strict)

        try:
            next(judged := reader(strict=True))
            return next(reader(strict=False)), first + judged.line_num
        except csv.Error:
            self.fault(first + 1, "a quotation mark is out of place or not closed.")
            return [], first + 1

    def _open_workbook(self, book: Workbook, most_rows: int, too_long: PlantError) -> Lines:
        tops = {sheet: list(islice(_tidied(book.rows(sheet)), _HEADER_WITHIN)) for sheet in book.sheets}
        headers = {sheet: header for sheet, top in tops.items() if (header := self._header_in(top))}
        if not self._headed:
            sheet = book.sheets[0]
        elif len(headers) > 1:
            raise PlantError(f"{self._name} has a table on each of the sheets {', '.join(headers)}. Hide all but one.")
        elif headers:
            ((sheet, (_, self.header_line, self.headings)),) = headers.items()
            self._keep_preamble(tops[sheet])
        else:
            raise self._no_header([line for top in tops.values() for line in top])
        if book.least_rows(sheet) > most_rows + _HEADER_WITHIN:
            raise too_long
        for line, what in book.traps(sheet):
            if line > self.header_line:
                self.fault(line, what)
        return ((line, cells) for line, cells in _tidied(book.rows(sheet)) if line > self.header_line)

    def _header_in(self, top: Lines) -> tuple[bool, int, list[str]] | None:
        """Whether it is written as a comment, its line and its headings. The least of several is the one meant."""
        found = [
            (_is_comment(cells), line, headings)
            for line, cells in top
            if set(self._required) <= set(headings := _headings(cells))
        ]
        return min(found, default=None)

    def _no_header(self, top: Lines) -> PlantError:
        wanted = " and ".join(self._required)
        for line, cells in sorted(top):
            headings = [each for each in _headings(cells) if each][:_MOST_COLUMNS]
            missing = [column for column in self._required if column not in headings]
            if len(headings) > 1 and len(missing) < len(self._required) and not _is_comment(cells):
                near = next((each for each in headings if suggestion(each[:40], missing)), None)
                hint = f" Is {near!r} meant to be it?" if near else ""
                return PlantError(f"{self._name}, line {line}: the header has no column {missing[0]}.{hint}")
        return PlantError(
            f"{self._name} has no header: one of its first {_HEADER_WITHIN} lines should have the columns "
            f"{wanted}, separated by commas, semicolons or tabs."
        )

    def _keep_preamble(self, top: Lines) -> None:
        mark = self._delimiter or ","
        self.preamble = [mark.join(cells).rstrip(mark) for line, cells in top if line < self.header_line]

    def _check_headings(self) -> None:
        while not self.headings[-1]:
            self.headings.pop()
        if len(self.headings) > _MOST_COLUMNS:
            raise PlantError(f"{self._name} has more than {_MOST_COLUMNS} columns, the most that DANTE takes.")
        self._columns, self.headings = self.headings, [each for each in self.headings if each != _IGNORED]
        for heading, count in Counter(self.headings).items():
            if heading and count > 1:
                self.fault(self.header_line, f"the column {heading!r} is there twice.")

    def _add_row(self, line: int, cells: list[str]) -> None:
        row = {
            heading: cell for heading, cell in zip(self._columns, cells, strict=False) if cell and heading != _IGNORED
        }
        if "" in row or any(cells[len(self._columns) :]):
            at = next(at for at, cell in enumerate(cells) if cell and not any(self._columns[at : at + 1]))
            what = f"{cells[at][:40]!r} is in column {at + 1}, which has no heading."
            self.fault(line, what + " Is a cell with a comma in it missing its quotes?" * (self._delimiter == ","))
        elif row:
            self.rows.append(Row(line, row))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the table's unambiguous numbers use."""
        cells = (cell for row in self.rows for cell in row.cells.values() if not isinstance(cell, Exact))
        found = (_WITH_MARK.fullmatch(cell) for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell))
        return {number[1] for number in found if number} or (set() if self._delimiter in (";", "") else {"."})

    def number(self, cell: str) -> str:
        """A cell with a decimal point for its decimal mark. Raises ValueError if the mark may be for thousands."""
        if isinstance(cell, Exact):
            return cell
        cell = cell.replace("−", "-")
        if doubtful := _MAYBE_THOUSANDS.fullmatch(cell):
            if self._decimal_marks != {doubtful[1]}:
                whole, decimal = cell.replace(doubtful[1], ""), cell + "0"
                raise ValueError(f"{cell!r} can be read in two ways; write {whole} or {decimal}")
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        return cell.replace(",", ".") if _WITH_MARK.fullmatch(cell) else cell


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def _tidied(lines: Lines) -> Iterator[tuple[int, list[str]]]:
    for line, cells in lines:
        yield line, [cell if isinstance(cell, Exact) else _INVISIBLE.sub("", cell).strip() for cell in cells]


def _headings(cells: list[str]) -> list[str]:
    """A column whose heading starts with # is the site's own. Before the first heading, # comments the line out."""
    first = [cell.lstrip("#").strip() or cell for cell in cells[:1]]
    return [_IGNORED if cell.startswith("#") else "_".join(cell.lower().split()) for cell in first + cells[1:]]


def _is_comment(cells: list[str]) -> bool:
    """A name that a formula failed to make starts with # too, and that row must not vanish."""
    return bool(cells) and cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])
