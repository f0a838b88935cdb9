"""Splitting text with commas, semicolons or tabs into rows of cells."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs"}
MAX_CELL_LENGTH = csv.field_size_limit()
_MAX_CELLS = 1 << 14  # in a row: as many as a spreadsheet has, because it may save every empty column
_QUOTED_CELL = re.compile(r'"(?:[^"]++|"")*+"(?= *(?:[,;\t\n]|\Z))')


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, read by itself so that a stray quotation mark hides nothing below it."""
    try:
        cells = next(csv.reader([line[: 2 * MAX_CELL_LENGTH]], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells[:_MAX_CELLS]]


def lines_of(text: str, start: int = 0) -> Iterator[str]:
    """Yield the lines from the index `start`, without their ends. It is lazy, as a wrong file may have millions."""
    while (end := text.find("\n", start)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def read_records(
    text: str, delimiter: str, after_line: int, add_error: Callable[[int, str], None]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each record after `after_line`.

    A record has several lines if a cell in quotation marks does. One that cannot be read goes to `add_error`.
    """
    start, number = 0, 1
    lines = lines_of(text)
    for line in lines:
        end, count = start + len(line) + 1, 1
        if number > after_line:
            if '"' not in line:
                cells = line.rstrip(delimiter).split(delimiter, _MAX_CELLS)
            elif line.lstrip().startswith("#"):
                cells = split_line(line, delimiter)
            else:
                try:
                    cells, count = _quoted_record(text, start, delimiter)
                except csv.Error:
                    cells = []
                    count, cause = _why_unreadable(text, start, end)
                    add_error(number, cause)
                end += sum(len(taken) + 1 for taken in islice(lines, count - 1))
            yield number, [cell.strip() for cell in cells]
        start, number = end, number + count


def _quoted_record(text: str, start: int, delimiter: str) -> tuple[list[str], int]:
    """Return the cells of the record at the index `start`, and the number of its lines. Raises csv.Error."""

    def reader(strict: bool) -> Any:
        # The strict reading only checks the quotation marks. Spaces after a closing one are allowed.
        rest = (line + "\n" for line in lines_of(text, start))
        rest = (re.sub(r'" +(?=[,;\t\n])', '"', line) if strict else line for line in rest)
        return csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=strict)

    next(strict_reader := reader(strict=True))
    return next(reader(strict=False)), strict_reader.line_num


def _why_unreadable(text: str, start: int, end: int) -> tuple[int, str]:
    """Return the number of lines of an unreadable record, and what is wrong with it.

    Its first line lies from the index `start` to `end`.
    """
    too_long = f"a cell has more than {MAX_CELL_LENGTH} characters, the most that DANTE reads."
    position = start
    while (opening := text.find('"', position, end)) >= 0 and (cell := _QUOTED_CELL.match(text, opening)):
        position = cell.end()
        if position - opening > MAX_CELL_LENGTH:
            extra = text.count("\n", opening, position)
            return extra + 1, too_long + (f" It is in quotation marks, and ends {extra} lines below." if extra else "")
    if opening < 0 and end - start > MAX_CELL_LENGTH:
        return 1, too_long
    return 1, "a quotation mark is out of place or not closed."
