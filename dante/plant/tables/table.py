"""The reader for tables as people and spreadsheets save them."""

import os
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dante.errors import PlantError, odd_character, suggestion
from dante.plant.check_report import CheckReport as CheckReport
from dante.plant.tables.delimited import DELIMITERS, MAX_CELL_LENGTH, lines_of, read_records, split_line
from dante.plant.tables.workbook import NumericCell, Workbook, is_workbook
from dante.plant.text_files import decode, read_bytes

_HEADER_WITHIN = 100
_MOST_LINES = 1 << 20  # a spreadsheet's, as it may save every empty row
_MOST_COLUMNS = 1000
_IGNORED = "#"
_MOST_FAULTS = 1000
_WITH_MARK = re.compile(r"[+-]?[0-9]*([.,])[0-9]+([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' \xa0\u202f\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")
SPREADSHEET_ERROR = re.compile(r"#(REF!|N/A|NAME\?|VALUE!|DIV/0!|NUM!|NULL!|SPILL!|CALC!)")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\xad]")
# An element's name has a digit, and an error code a capital in its middle. A word of a title or a note has neither.
_LIKE_A_NAME = re.compile(r"(?=.*(?:[0-9]|[a-z][A-Z]))[A-Za-z0-9][\w*&:/-]{1,47}")
_CONFLICT_MARK = re.compile(r"<{7} .*")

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


def misnamed_table(folder: Path, stem: str) -> str:
    """A sentence on a file that seems meant as the table `stem`, and is not read for its name. Or nothing."""
    meant = re.compile(rf"{stem}?(\.(csv|tsv|txt|xls[xmb]?|ods|numbers))*", re.IGNORECASE)
    for path in sorted(folder.glob("*")):
        if meant.fullmatch(path.name) and os.path.isfile(path):
            return f"{path.name} is not read. Save it as {stem}.csv or {stem}.xlsx, spelt exactly so."
    return ""


class Table:
    """Text or a workbook, whatever the file's name. The header is the first row that has the `required` headings.

    A table that is not `headed` has just the `required` columns, in that order. The first of those names a row.
    `encoding` is the code page of text that is not Unicode. A # before the first heading comments the header out,
    unless that heading is none of the `known` ones: then it marks the site's own column, as it does elsewhere.

    Faults in the table's shape go to `faults`, and so do warnings of a guessed code page and of rows that look like
    data and are not read. `is_data` tells such a row from a note, where the look of its name is not enough. What
    keeps the table from being read at all raises PlantError.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        most_rows: int,
        faults: CheckReport,
        headed: bool = True,
        *,
        encoding: str = "",
        known: Container[str] | None = None,
        is_data: Callable[[dict[str, str]], object] | None = None,
    ) -> None:
        self.name = path.name
        self._faults = faults
        self._required = required
        self._headed = headed
        self._is_data = is_data or (lambda cells: _LIKE_A_NAME.fullmatch(cells[required[0]]))
        self._first_heading = ""  # as it is written
        self._above: list[tuple[int, list[str]]] = []
        self._other_sheets: dict[str, list[tuple[int, list[str]]]] = {}
        self.delimiter = ""  # none in a workbook
        self.error_count = 0
        self.header_line = 0
        self.headings = list(required)
        self.preamble: list[str] = []  # the lines above the header
        self.comments: list[tuple[int, str]] = []  # below the header: each one's line and first cell
        self.rows: list[Row] = []
        too_long = PlantError(f"{self.name} has more than {most_rows} rows, the most that DANTE takes.")
        data = read_bytes(path)
        if is_workbook(data):
            lines = self._open_workbook(Workbook(data, self.name), most_rows, too_long)
        else:
            lines = self._open_text(decode(data, self.name, encoding, faults.warn), too_long)
        del data
        self._check_headings(known)
        commented: list[tuple[int, str]] = []
        for line, cells in lines:
            if _is_comment(cells):
                self.comments.append((line, cells[0][:1000]))
                if cells[0].strip("# ") and (name := self._name_if_data(cells)):
                    commented.append((line, name))
            elif any(cells):
                self._add_row(line, cells)
                if len(self.rows) > most_rows:
                    raise too_long
        self._warn_of_lost_rows(commented)

    def add_error(self, line: int, what: str) -> None:
        self._faults.add_error(self.at_line(line, what), line)
        self.error_count += 1
        if self.error_count >= _MOST_FAULTS:
            self._faults.raise_if_errors(finished=False)

    def at_line(self, line: int, what: str) -> str:
        """A message with its place."""
        return f"{self.name}, line {line}: {what}"

    def _open_text(self, text: str, too_long: PlantError) -> Lines:
        if text.count("\n") > _MOST_LINES:
            raise too_long
        text = _INVISIBLE.sub("", text)

        def top(delimiter: str) -> Lines:
            return enumerate((split_line(line, delimiter) for line in islice(lines_of(text), _HEADER_WITHIN)), start=1)

        if not self._headed:
            widths = {mark: [len(cells) for _, cells in top(mark) if not _is_comment(cells)] for mark in DELIMITERS}
            # Tabs first: they are never part of a number.
            fitting = (mark for mark in "\t;," if max(widths[mark], default=0) >= len(self._required))
            self.delimiter = next(fitting, "\t")
        elif headers := [(*header, mark) for mark in DELIMITERS if (header := self._header_in(top(mark)))]:
            _, self.header_line, self.headings, self.delimiter = min(headers)
            self._keep_preamble(top(self.delimiter))
        else:
            raise self._no_header(map(top, DELIMITERS), text[:2000])
        return read_records(text, self.delimiter, self.header_line, self.add_error)

    def _open_workbook(self, book: Workbook, most_rows: int, too_long: PlantError) -> Lines:
        tops = {
            sheet: [
                (line, cells[: _MOST_COLUMNS + 1]) for line, cells in islice(_tidied(book.rows(sheet)), _HEADER_WITHIN)
            ]
            for sheet in book.sheets
        }
        headers = {sheet: header for sheet, top in tops.items() if (header := self._header_in(top))}
        if not self._headed:
            sheet = book.sheets[0]
        elif len(headers) > 1:
            raise PlantError(f"{self.name} has a table on each of the sheets {', '.join(headers)}. Hide all but one.")
        elif headers:
            ((sheet, (_, self.header_line, self.headings)),) = headers.items()
            self._keep_preamble(tops[sheet])
        else:
            raise self._no_header(tops.values(), hidden=book.hidden)
        if book.min_row_count(sheet) > most_rows + _HEADER_WITHIN:
            raise too_long
        self._other_sheets = {other: top for other, top in tops.items() if other != sheet}
        for line, what in book.misleading_cells(sheet):
            if line > self.header_line:
                self.add_error(line, what)
        return ((line, cells) for line, cells in _tidied(book.rows(sheet)) if line > self.header_line)

    def _header_in(self, top: Lines) -> tuple[bool, int, list[str]] | None:
        """Whether it is written as a comment, its line and its headings. The least of several is the one meant."""
        found = (
            (_is_comment(cells), line, headings)
            for line, cells in top
            if set(self._required) <= set(headings := _headings(cells))
        )
        return min(found, default=None)

    def _no_header(self, tops: Iterable[Lines], start: str | None = None, hidden: Sequence[str] = ()) -> PlantError:
        """`start` is how a text begins, and `hidden` has the sheets of a workbook that are not read."""
        near_misses = []
        for line, cells in (row for top in tops for row in top):
            headings = [heading for heading in _headings(cells[:_MOST_COLUMNS]) if heading]
            missing = [column for column in self._required if column not in headings]
            if len(headings) > 1 and len(missing) < len(self._required) and not _is_comment(cells):
                near_misses.append((line, missing, headings))
        if near_misses:
            line, missing, headings = min(near_misses)
            near = next((heading for heading in headings if suggestion(heading, missing).endswith("?")), None)
            hint = f" Is {near[:40]!r} meant to be it?{odd_character(near)}" if near else ""
            return PlantError(self.at_line(line, f"the header has no column {missing[0]}.{hint}"))
        separated = "" if start is None else ", separated by commas, semicolons or tabs"
        cause = f" Hidden sheets are not read: {', '.join(hidden)}." if hidden else ""
        cause += _other_format(start, self._required) if start is not None else ""
        return PlantError(
            f"{self.name} has no header: one of its first {_HEADER_WITHIN} lines should have the columns "
            f"{' and '.join(self._required)}{separated}.{cause}"
        )

    def _keep_preamble(self, top: Lines) -> None:
        mark = self.delimiter or ","
        for line, cells in islice(top, self.header_line):
            if line < self.header_line:
                self._above.append((line, cells[:_MOST_COLUMNS]))
                self.preamble.append(mark.join(cells).rstrip(mark))
            else:
                self._first_heading = cells[0]

    def _check_headings(self, known: Container[str] | None) -> None:
        while not self.headings[-1]:
            self.headings.pop()
        if len(self.headings) > _MOST_COLUMNS:
            raise PlantError(f"{self.name} has more than {_MOST_COLUMNS} columns, the most that DANTE takes.")
        is_unknown = known is not None and self.headings[0] not in known and self.headings[0] not in self._required
        if is_unknown and self._first_heading.startswith("#"):
            self.headings[0] = _IGNORED
        self._columns, self.headings = self.headings, [heading for heading in self.headings if heading != _IGNORED]
        for heading, count in Counter(self.headings).items():
            if heading and count > 1:
                self.add_error(self.header_line, f"the column {heading[:40]!r} is there twice.")

    def _by_heading(self, cells: list[str]) -> dict[str, str]:
        return {
            heading: cell for heading, cell in zip(self._columns, cells, strict=False) if cell and heading != _IGNORED
        }

    def _add_row(self, line: int, cells: list[str]) -> None:
        row = self._by_heading(cells)
        if row and _CONFLICT_MARK.fullmatch(cells[0]):
            raise PlantError(
                self.at_line(line, "this is the mark of a merge conflict. Resolve it, and remove its marks.")
            )
        if "" in row or any(cells[len(self._columns) :]):
            at = next(at for at, cell in enumerate(cells) if cell and not any(self._columns[at : at + 1]))
            what = f"{cells[at][:40]!r} is in column {at + 1}, which has no heading."
            if self.delimiter == "," and at >= len(self._columns):
                what += " Is a cell with a comma in it missing its quotes?"
            self.add_error(line, what)
        elif row:
            self.rows.append(Row(line, row))

    def _name_if_data(self, cells: list[str]) -> str:
        """What a row that is not read would be called, if it is no title and no note."""
        row = self._by_heading(cells)
        is_filled = sum(map(bool, cells)) > 1 and all(column in row for column in self._required)
        return row[self._required[0]][:48] if is_filled and self._is_data(row) else ""

    def _warn_of_lost_rows(self, commented: list[tuple[int, str]]) -> None:
        self._faults.warn_all(
            self.at_line(
                line,
                f"the row of {name} is left out, because its first cell starts with #. To keep it, put the column "
                f"{self._required[0]} first. If it is meant to be left out, write #{name} too.",
            )
            for line, name in commented
        )
        self._faults.warn_all(
            self.at_line(
                line, f"the row of {name} is left out, because it is above the header. Move the header to the top."
            )
            for line, cells in self._above
            if not _is_comment(cells) and (name := self._name_if_data(cells))
        )
        for sheet, top in self._other_sheets.items():
            if name := next((name for _, cells in top if (name := self._name_if_data(cells))), ""):
                self._faults.warn(
                    f"{self.name}: the sheet {sheet} is left out, with {name} on it. Only one sheet is read. "
                    "Move its rows to that one, or hide it."
                )
        self._faults.warn_all(self._overgrown_cells())

    def _overgrown_cells(self) -> Iterator[str]:
        for line, cells in self.rows:
            for heading, cell in cells.items():
                if len(cell) > MAX_CELL_LENGTH:
                    yield self.at_line(
                        line, f"the cell under {heading} has {len(cell)} characters. Was it pasted by mistake?"
                    )
                elif "\n" in cell and self.delimiter:
                    inner = (self._name_if_data(split_line(part, self.delimiter)) for part in cell.split("\n")[1:])
                    if name := next(filter(None, inner), ""):
                        yield self.at_line(
                            line,
                            f"the row of {name} is left out, because a quotation mark under {heading} is not closed "
                            "on this line, and so takes the next lines into its cell.",
                        )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the table's unambiguous numbers use."""
        cells = (cell for row in self.rows for cell in row.cells.values() if not isinstance(cell, NumericCell))
        found = (_WITH_MARK.fullmatch(cell) for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell))
        return {number[1] for number in found if number} or (set() if self.delimiter in (";", "") else {"."})

    def normalise_number(self, cell: str) -> str:
        """A cell with a decimal point for its decimal mark. Raises ValueError if the mark may be for thousands."""
        if isinstance(cell, NumericCell):
            return cell
        cell = cell.replace("−", "-")
        if doubtful := _MAYBE_THOUSANDS.fullmatch(cell):
            if self._decimal_marks != {doubtful[1]}:
                whole, decimal = cell.replace(doubtful[1], ""), cell + "0"
                raise ValueError(f"{cell!r} can be read in two ways; write {whole} or {decimal}")
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        return cell.replace(",", ".") if _WITH_MARK.fullmatch(cell) else cell


def _other_format(start: str, required: Sequence[str]) -> str:
    """A sentence on what a text with no header is, if its start shows that."""
    if not start.strip():
        return " It is empty."
    if start.startswith("version https://git-lfs"):
        return " It is only a pointer of Git LFS: run `git lfs pull`."
    if start.lstrip().startswith(("<", "{", "[")):
        return f" It seems to be {'XML or HTML' if start.lstrip()[0] == '<' else 'JSON'}."
    for line in start.lower().split("\n"):
        if set(required) <= set(re.findall(r"\w+", line)):
            if re.fullmatch(r'"[^"]*[,;\t][^"]*"[,;\t]*', line):
                return " Each line is one cell in quotation marks. Split it into columns in the spreadsheet."
            return f" This is not such a line: {line[:60]!r}.{odd_character(line)}"
    return ""


def _tidied(lines: Lines) -> Iterator[tuple[int, list[str]]]:
    for line, cells in lines:
        yield line, [cell if isinstance(cell, NumericCell) else _INVISIBLE.sub("", cell).strip() for cell in cells]


def _headings(cells: list[str]) -> list[str]:
    """A column whose heading starts with # is the site's own. Before the first heading, # comments the line out."""
    first = [cell.lstrip("#").strip() or cell for cell in cells[:1]]
    return [_IGNORED if cell.startswith("#") else "_".join(cell.lower().split()) for cell in first + cells[1:]]


def _is_comment(cells: list[str]) -> bool:
    """A name that a formula failed to make starts with # too, and that row must not vanish."""
    return bool(cells) and cells[0].startswith("#") and not SPREADSHEET_ERROR.fullmatch(cells[0])
