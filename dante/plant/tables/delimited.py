"""Text with commas, semicolons or tabs, as rows of cells."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs"}
MAX_CELL_LENGTH = csv.field_size_limit()
_WIDEST_ROW = 1 << 14  # a spreadsheet's, as it may save every empty column
_QUOTED_CELL = re.compile(r'"(?:[^"]++|"")*+"(?= *(?:[,;\t\n]|\Z))')


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line by itself, so that a stray quotation mark hides nothing below it."""
    try:
        cells = next(csv.reader([line[: 2 * MAX_CELL_LENGTH]], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells[:_WIDEST_ROW]]


def lines_of(text: str, start: int = 0) -> Iterator[str]:
    """Without their ends. They are made one at a time, as a wrong file may have millions."""
    while (end := text.find("\n", start)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def read_records(
    text: str, delimiter: str, after_line: int, fault: Callable[[int, str], None]
) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line and its cells. A cell in quotation marks may have several lines."""
    start, number = 0, 1
    lines = lines_of(text)
    for line in lines:
        end, count = start + len(line) + 1, 1
        if number > after_line:
            if '"' not in line:
                cells = line.rstrip(delimiter).split(delimiter, _WIDEST_ROW)
            elif line.lstrip().startswith("#"):
                cells = split_line(line, delimiter)
            else:
                try:
                    cells, count = _quoted_record(text, start, delimiter)
                except csv.Error:
                    cells, (count, cause) = [], _why_unreadable(text, start, end)
                    fault(number, cause)
                end += sum(len(taken) + 1 for taken in islice(lines, count - 1))
            yield number, [cell.strip() for cell in cells]
        start, number = end, number + count


def _quoted_record(text: str, start: int, delimiter: str) -> tuple[list[str], int]:
    """Its cells, and the number of its lines. Raises csv.Error."""

    def reader(strict: bool) -> Any:
        # The strict reading only judges the quotes, and spaces after a closing one are no fault.
        rest = (line + "\n" for line in lines_of(text, start))
        rest = (re.sub(r'" +(?=[,;\t\n])', '"', line) if strict else line for line in rest)
        return csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=strict)

    next(judged := reader(strict=True))
    return next(reader(strict=False)), judged.line_num


def _why_unreadable(text: str, start: int, end: int) -> tuple[int, str]:
    """The number of lines of the record whose first line lies from `start` to `end`, and what is wrong with it."""
    too_long = f"a cell has more than {MAX_CELL_LENGTH} characters, the most that DANTE reads."
    at = start
    while (opening := text.find('"', at, end)) >= 0 and (cell := _QUOTED_CELL.match(text, opening)):
        at = cell.end()
        if at - opening > MAX_CELL_LENGTH:
            more = text.count("\n", opening, at)
            return more + 1, too_long + (f" It is in quotation marks, and ends {more} lines below." if more else "")
    if opening < 0 and end - start > MAX_CELL_LENGTH:
        return 1, too_long
    return 1, "a quotation mark is out of place or not closed."
