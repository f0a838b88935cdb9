"""Reading a table, in any of the forms in which people and spreadsheets save one."""

import os
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dante.errors import PlantError, odd_character, suggestion
from dante.plant.check_report import CheckReport
from dante.plant.tables.delimited import DELIMITERS, MAX_CELL_LENGTH, lines_of, read_records, split_line
from dante.plant.tables.workbook import NumericCell, Workbook, is_workbook
from dante.plant.text_files import decode, read_bytes

_TOP_LINES = 100  # the header must be among these
_MAX_LINES = 1 << 20  # as many as a spreadsheet has, because it may save every empty row
_MAX_COLUMNS = 1000
_SITE_COLUMN = "#"  # stands for the heading of a column that DANTE ignores
_MAX_ERRORS = 1000
_DECIMAL = re.compile(r"[+-]?[0-9]*([.,])[0-9]+([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' \xa0\u202f\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")
SPREADSHEET_ERROR = re.compile(r"#(REF!|N/A|NAME\?|VALUE!|DIV/0!|NUM!|NULL!|SPILL!|CALC!)")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\xad]")
# An element's name has a digit, and an error code a capital in its middle. A word of a title or a note has neither.
_LIKE_A_NAME = re.compile(r"(?=.*(?:[0-9]|[a-z][A-Z]))[A-Za-z0-9][\w*&:/-]{1,47}")
_CONFLICT_MARK = re.compile(r"<{7} .*")

Lines = Iterable[tuple[int, list[str]]]


class Row(NamedTuple):
    """One row of a table.

    Attributes:
        line: Its line in the file.
        cells: Its cells that are not empty, by their headings in lower case, with _ for each space.
    """

    line: int
    cells: dict[str, str]


class _Header(NamedTuple):
    """A line that has the required headings. Of several, the smallest is the header: the first that is no comment."""

    is_comment: bool
    line: int
    headings: list[str]
    delimiter: str


def find_table(folder: Path, stem: str) -> Path:
    """Return the path of `stem`.xlsx if that exists, or else of `stem`.csv. Raises PlantError if both exist."""
    text, workbook = folder / f"{stem}.csv", folder / f"{stem}.xlsx"
    if text.exists() and workbook.exists():
        raise PlantError(f"There are both {text.name} and {workbook.name} in {folder}. Move away the one that is old.")
    return workbook if workbook.exists() else text


def split_list(cell: str) -> list[str]:
    """Return the words of a cell that holds a list. Spaces, commas and semicolons separate them."""
    return re.findall(r"[^\s,;]+", cell)


def misnamed_table(folder: Path, stem: str) -> str:
    """Return a sentence about a file that seems meant as the table `stem`, but has a wrong name. Or nothing."""
    meant = re.compile(rf"{stem}?(\.(csv|tsv|txt|xls[xmb]?|ods|numbers))*", re.IGNORECASE)
    for path in sorted(folder.glob("*")):
        if meant.fullmatch(path.name) and os.path.isfile(path):
            return f"{path.name} is not read. Save it as {stem}.csv or {stem}.xlsx, spelt exactly so."
    return ""


class Table:
    """A table from a text file or a workbook. The content decides which, not the file's name.

    Creating one reads the whole file. It raises PlantError only if the table cannot be read at all.

    Args:
        path: The file.
        required: The columns that it must have. The header is the first row with all of them. The first names a row.
        max_rows: The most rows that it may have.
        report: It gets the errors in the table's shape. It also gets warnings of a guessed code page, and of rows that
            look like data but are not read.
        headed: False for a table with no header, which has just the `required` columns, in that order.
        encoding: The code page of text that is not Unicode.
        known: The headings that DANTE reads. A # before the first heading normally marks the header as a comment. If
            that heading is not known, the # marks the site's own column, as it does in any other place.
        is_data: Tells a row of data from a note, where the look of its name is not enough.

    Attributes:
        name: The file's name.
        delimiter: What separates the cells. It is empty for a workbook.
        header_line: The header's line, or 0.
        headings: The headings, without those of the site's own columns.
        preamble: The lines above the header.
        comments: The line and the first cell of each comment below the header.
        rows: The rows of data.
        error_count: How many errors `add_error` has reported.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        max_rows: int,
        report: CheckReport,
        headed: bool = True,
        *,
        encoding: str = "",
        known: Container[str] | None = None,
        is_data: Callable[[dict[str, str]], object] | None = None,
    ) -> None:
        self.name = path.name
        self._report, self._required, self._headed = report, required, headed
        self._is_data = is_data or (lambda cells: _LIKE_A_NAME.fullmatch(cells[required[0]]))
        self._first_heading = ""  # as it is written
        self._above: list[tuple[int, list[str]]] = []
        self._other_sheets: dict[str, list[tuple[int, list[str]]]] = {}
        self.delimiter = ""
        self.error_count = self.header_line = 0
        self.headings = list(required)
        self.preamble: list[str] = []
        self.comments: list[tuple[int, str]] = []
        self.rows: list[Row] = []
        too_long = PlantError(f"{self.name} has more than {max_rows} rows, the most that DANTE takes.")
        data = read_bytes(path)
        if is_workbook(data):
            lines = self._open_workbook(Workbook(data, self.name), max_rows, too_long)
        else:
            lines = self._open_text(decode(data, self.name, encoding, report.warn), too_long)
        del data  # it can be large
        self._check_headings(known)
        commented: list[tuple[int, str]] = []
        for line, cells in lines:
            if _is_comment(cells):
                self.comments.append((line, cells[0][:1000]))
                if cells[0].strip("# ") and (name := self._name_if_data(cells)):
                    commented.append((line, name))
            elif any(cells):
                self._add_row(line, cells)
                if len(self.rows) > max_rows:
                    raise too_long
        self._warn_of_lost_rows(commented)

    def add_error(self, line: int, message: str) -> None:
        """Report an error at a line. Raises PlantError once there are too many to go on reading."""
        self._report.add_error(self.at_line(line, message), line)
        self.error_count += 1
        if self.error_count >= _MAX_ERRORS:
            self._report.raise_if_errors(finished=False)

    def at_line(self, line: int, message: str) -> str:
        """Return a message with the file's name and the line before it."""
        return f"{self.name}, line {line}: {message}"

    def _open_text(self, text: str, too_long: PlantError) -> Lines:
        """Find the delimiter and the header of a text, and return the lines below the header."""
        if text.count("\n") > _MAX_LINES:
            raise too_long
        text = _INVISIBLE.sub("", text)

        def top(delimiter: str) -> Lines:
            return enumerate((split_line(line, delimiter) for line in islice(lines_of(text), _TOP_LINES)), start=1)

        if not self._headed:
            widths = {mark: [len(cells) for _, cells in top(mark) if not _is_comment(cells)] for mark in DELIMITERS}
            # Tabs first: they are never part of a number.
            fitting = (mark for mark in "\t;," if max(widths[mark], default=0) >= len(self._required))
            self.delimiter = next(fitting, "\t")
        elif headers := [header for mark in DELIMITERS if (header := self._find_header(top(mark), mark))]:
            header = min(headers)
            self._use_header(header, top(header.delimiter))
        else:
            raise self._no_header_error(map(top, DELIMITERS), text[:2000])
        return read_records(text, self.delimiter, self.header_line, self.add_error)

    def _open_workbook(self, book: Workbook, max_rows: int, too_long: PlantError) -> Lines:
        """Find the sheet that has the header, and return the lines below that."""
        tops = {
            sheet: [(line, cells[: _MAX_COLUMNS + 1]) for line, cells in islice(_cleaned(book.rows(sheet)), _TOP_LINES)]
            for sheet in book.sheets
        }
        headers = {sheet: header for sheet, top in tops.items() if (header := self._find_header(top, ""))}
        if not self._headed:
            sheet = book.sheets[0]
        elif len(headers) > 1:
            raise PlantError(f"{self.name} has a table on each of the sheets {', '.join(headers)}. Hide all but one.")
        elif headers:
            sheet, header = headers.popitem()
            self._use_header(header, tops[sheet])
        else:
            raise self._no_header_error(tops.values(), hidden=book.hidden)
        if book.min_row_count(sheet) > max_rows + _TOP_LINES:
            raise too_long
        self._other_sheets = {other: top for other, top in tops.items() if other != sheet}
        for line, message in book.misleading_cells(sheet):
            if line > self.header_line:
                self.add_error(line, message)
        return ((line, cells) for line, cells in _cleaned(book.rows(sheet)) if line > self.header_line)

    def _find_header(self, top: Lines, delimiter: str) -> _Header | None:
        required = set(self._required)
        candidates = (_Header(_is_comment(cells), line, _headings(cells), delimiter) for line, cells in top)
        return min((header for header in candidates if required.issubset(header.headings)), default=None)

    def _no_header_error(
        self, tops: Iterable[Lines], start: str | None = None, hidden: Sequence[str] = ()
    ) -> PlantError:
        """Return the error for a file with no header.

        `tops` has its first lines, for each delimiter or sheet. `start` is how a text begins, and `hidden` names the
        hidden sheets of a workbook.
        """
        near_misses = []
        for line, cells in (row for top in tops for row in top):
            headings = [heading for heading in _headings(cells[:_MAX_COLUMNS]) if heading]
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
        cause += _describe_other_format(start, self._required) if start is not None else ""
        return PlantError(
            f"{self.name} has no header: one of its first {_TOP_LINES} lines should have the columns "
            f"{' and '.join(self._required)}{separated}.{cause}"
        )

    def _use_header(self, header: _Header, top: Lines) -> None:
        """Take the headings from `header`, and keep the lines above it."""
        self.header_line, self.headings, self.delimiter = header.line, header.headings, header.delimiter
        mark = self.delimiter or ","
        for line, cells in islice(top, self.header_line):
            if line < self.header_line:
                self._above.append((line, cells[:_MAX_COLUMNS]))
                self.preamble.append(mark.join(cells).rstrip(mark))
            else:
                self._first_heading = cells[0]

    def _check_headings(self, known: Container[str] | None) -> None:
        """Check the headings, and take out those of the site's own columns."""
        while not self.headings[-1]:
            self.headings.pop()
        if len(self.headings) > _MAX_COLUMNS:
            raise PlantError(f"{self.name} has more than {_MAX_COLUMNS} columns, the most that DANTE takes.")
        is_unknown = known is not None and self.headings[0] not in known and self.headings[0] not in self._required
        if is_unknown and self._first_heading.startswith("#"):
            self.headings[0] = _SITE_COLUMN
        self._columns, self.headings = self.headings, [heading for heading in self.headings if heading != _SITE_COLUMN]
        for heading, count in Counter(self.headings).items():
            if heading and count > 1:
                self.add_error(self.header_line, f"the column {heading[:40]!r} is there twice.")

    def _by_heading(self, cells: list[str]) -> dict[str, str]:
        pairs = zip(self._columns, cells, strict=False)
        return {heading: cell for heading, cell in pairs if cell and heading != _SITE_COLUMN}

    def _add_row(self, line: int, cells: list[str]) -> None:
        row = self._by_heading(cells)
        if row and _CONFLICT_MARK.fullmatch(cells[0]):
            message = "this is the mark of a merge conflict. Resolve it, and remove its marks."
            raise PlantError(self.at_line(line, message))
        if "" in row or any(cells[len(self._columns) :]):
            index = next(i for i, cell in enumerate(cells) if cell and not any(self._columns[i : i + 1]))
            message = f"{cells[index][:40]!r} is in column {index + 1}, which has no heading."
            if self.delimiter == "," and index >= len(self._columns):
                message += " Is a cell with a comma in it missing its quotes?"
            self.add_error(line, message)
        elif row:
            self.rows.append(Row(line, row))

    def _name_if_data(self, cells: list[str]) -> str:
        """Return the name in a row that is not read, or an empty string if the row is a title or a note."""
        row = self._by_heading(cells)
        is_filled = sum(map(bool, cells)) > 1 and all(column in row for column in self._required)
        return row[self._required[0]][:48] if is_filled and self._is_data(row) else ""

    def _left_out(self, line: int, name: str, reason: str) -> str:
        return self.at_line(line, f"the row of {name} is left out, because {reason}")

    def _warn_of_lost_rows(self, commented: list[tuple[int, str]]) -> None:
        """Warn of rows that look like data, but are not read. `commented` has the line and the name of some."""
        reason = f"its first cell starts with #. To keep it, put the column {self._required[0]} first."
        self._report.warn_all(
            self._left_out(line, name, f"{reason} If it is meant to be left out, write #{name} too.")
            for line, name in commented
        )
        self._report.warn_all(
            self._left_out(line, name, "it is above the header. Move the header to the top.")
            for line, cells in self._above
            if not _is_comment(cells) and (name := self._name_if_data(cells))
        )
        for sheet, top in self._other_sheets.items():
            if name := next((name for _, cells in top if (name := self._name_if_data(cells))), ""):
                self._report.warn(
                    f"{self.name}: the sheet {sheet} is left out, with {name} on it. Only one sheet is read. "
                    "Move its rows to that one, or hide it."
                )
        self._report.warn_all(self._oversized_cells())

    def _oversized_cells(self) -> Iterator[str]:
        """Yield a warning for each cell that is huge, or that has swallowed the rows below it."""
        for line, cells in self.rows:
            for heading, cell in cells.items():
                if len(cell) > MAX_CELL_LENGTH:
                    message = f"the cell under {heading} has {len(cell)} characters. Was it pasted by mistake?"
                    yield self.at_line(line, message)
                elif "\n" in cell and self.delimiter:
                    inner = (self._name_if_data(split_line(part, self.delimiter)) for part in cell.split("\n")[1:])
                    if name := next(filter(None, inner), ""):
                        reason = f"a quotation mark under {heading} is not closed on this line"
                        yield self._left_out(line, name, f"{reason}, and so takes the next lines into its cell.")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the table's unambiguous numbers use."""
        cells = (cell for row in self.rows for cell in row.cells.values() if not isinstance(cell, NumericCell))
        found = (_DECIMAL.fullmatch(cell) for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell))
        return {number[1] for number in found if number} or (set() if self.delimiter in (";", "") else {"."})

    def normalise_number(self, cell: str) -> str:
        """Return a number with a decimal point, and with no marks between thousands.

        Raises ValueError if a mark could be either of these.
        """
        if isinstance(cell, NumericCell):
            return cell
        cell = cell.replace("−", "-")
        if doubtful := _MAYBE_THOUSANDS.fullmatch(cell):
            if self._decimal_marks != {doubtful[1]}:
                whole, decimal = cell.replace(doubtful[1], ""), cell + "0"
                raise ValueError(f"{cell!r} can be read in two ways; write {whole} or {decimal}")
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        return cell.replace(",", ".") if _DECIMAL.fullmatch(cell) else cell


def _describe_other_format(start: str, required: Sequence[str]) -> str:
    """Return a sentence that says what a text with no header is, if its start shows that."""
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


def _cleaned(lines: Lines) -> Iterator[tuple[int, list[str]]]:
    """Remove invisible characters and outer spaces from a workbook's cells."""
    for line, cells in lines:
        yield line, [cell if isinstance(cell, NumericCell) else _INVISIBLE.sub("", cell).strip() for cell in cells]


def _headings(cells: list[str]) -> list[str]:
    """Return a line's cells as headings, in lower case and with _ for each space.

    A heading that starts with # is the site's own. But a # before the first heading marks the line as a comment.
    """
    first = [cell.lstrip("#").strip() or cell for cell in cells[:1]]
    return [_SITE_COLUMN if cell.startswith("#") else "_".join(cell.lower().split()) for cell in first + cells[1:]]


def _is_comment(cells: list[str]) -> bool:
    """Whether a line is a comment. A spreadsheet's error like #REF! is none, so that its row does not vanish."""
    return bool(cells) and cells[0].startswith("#") and not SPREADSHEET_ERROR.fullmatch(cells[0])
