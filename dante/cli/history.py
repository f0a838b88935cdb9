"""`dante history`: print archived samples, as lines or as CSV."""

import csv
import io
import itertools
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from dante.cli.log import SinceOption, UntilOption, time_range
from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.shared.output import full_text, utc_text, warn
from dante.errors import DanteError
from dante.system.atomic_files import write_durably

CsvOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write CSV to this file, or with - to standard output.")
]

_HEADER = ("time", "reading", "value", "unit", "quality")
# Where a spreadsheet would see a formula, a number, a date or a Boolean. That includes after a semicolon, where some
# spreadsheets start a new cell.
_NOT_TEXT = re.compile(
    r"^(?=[\s\d=+@'($€£#.,-]|(?:true|false)$|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d)"
    r"|(?<=;)(?= *[=+@-])",
    re.IGNORECASE,
)


def history(
    addresses: Annotated[list[str], typer.Argument(metavar="ELEMENT.READING...")],
    since: SinceOption = "1h",
    until: UntilOption = None,
    points: Annotated[
        int, typer.Option(metavar="N", help="Reduce more samples than this to each bin's minimum and maximum.")
    ] = 10_000,
    every: Annotated[bool, typer.Option("--all", help="Give every sample, however many.")] = False,
    to_csv: CsvOption = None,
    plant: PlantOption = None,
    max_mib: Annotated[
        float | None,
        typer.Option(metavar="N", min=0.001, max=1e9, help="Reduce a reading to this size. It is 64 without --all."),
    ] = None,
) -> None:
    """Print what the archive has of some readings. The plant need not be running.

    A pattern, a range or a group before the dot stands for each archived element that has the reading.
    """
    from dante.client.reading.history import history_pages

    folder, (start, end) = plant_folder(plant), time_range(since, until)
    start_s, end_s = (start or 0) / 1e9, None if end is None else end / 1e9
    if max_mib is not None and math.isnan(max_mib):
        raise DanteError("--max-mib should be a number.")
    max_points, max_bytes = None if every else points, int(max_mib * 2**20) if max_mib else None
    addresses = matching_addresses(folder, addresses)
    for address in addresses:  # a wrong name is refused before anything is written
        next(history_pages(folder, address, start_s, start_s, max_points))
    warn_of_backlog(folder)
    readings = (history_pages(folder, address, start_s, end_s, max_points, max_bytes) for address in addresses)
    write_samples((page for pages in readings for page in _with_remarks(pages)), to_csv)


def matching_addresses(folder: Path, addresses: list[str], post_mortem: int | None = None) -> list[str]:
    """Expand patterns, ranges and groups to the readings that the archive has, or that one post-mortem has."""
    from dante.store.queries import query_store

    answers = (query_store(folder, "addresses", address=address, number=post_mortem) for address in addresses)
    return list(itertools.chain.from_iterable(answers))


def warn_of_backlog(folder: Path) -> None:
    """Warn if the Logger has data that is not in the store yet."""
    from dante.store.queries import query_store

    if backlog := query_store(folder, "backlog"):
        warn(backlog)


def _with_remarks(pages: Iterator[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yield one reading's pages. After the last, print on standard error what the samples do not show."""
    count, notes = 0, dict[str, None]()
    for page in pages:
        count, notes = count + len(page["times"]), notes | dict.fromkeys(page["notes"])
        yield page
    for note in notes:
        warn(note)
    if page["reduced"]:
        print(f"{page['address']} is reduced to {count} samples; --all gives all.", file=sys.stderr)
    elif not count:
        print(f"The archive has nothing of {page['address']} in this range.", file=sys.stderr)


def _samples(pages: Iterable[dict[str, Any]]) -> Iterator[tuple[str, dict[str, Any], str, str, str]]:
    """Yield the time, the page, the value, the unit and the quality of each sample."""
    from dante.store.samples import QUALITIES

    for page in pages:
        is_integer = page["type"] in ("int", "bool")  # its older samples may still be floats
        for time_ns, quality, value in zip(page["times"], page["quality"], page["values"], strict=True):
            as_read = int(value) if is_integer and value is not None and value % 1 == 0 else value
            shown = "" if quality else "nan" if value is None else full_text(as_read)
            unit = next((unit for ended, unit in page["units"] if time_ns <= ended), page["unit"])
            yield utc_text(time_ns / 1e9), page, shown, unit, QUALITIES[quality]


def _lines(pages: Iterable[dict[str, Any]]) -> Iterator[str]:
    for time, page, value, unit, quality in _samples(pages):
        shown = f"{value} {unit}".rstrip() if quality == "good" else quality.upper()
        yield f"{time} {page['address']} {shown}\n"


def _csv_lines(pages: Iterable[dict[str, Any]]) -> Iterator[str]:
    yield f"{','.join(_HEADER)}\n"
    line = io.StringIO()
    writer = csv.writer(line, lineterminator="\n")
    for time, page, value, unit, quality in _samples(pages):
        cell = value if page["type"] in ("float", "int", "bool") and "inf" not in value else as_spreadsheet_text(value)
        writer.writerow((time, as_spreadsheet_text(page["address"]), cell, as_spreadsheet_text(unit), quality))
        yield line.getvalue()
        line.seek(0)
        line.truncate()


def _is_other_file(path: Path) -> bool:
    """Does a file hold anything else than an earlier export? Then it must not be overwritten."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline(100) not in ("", f"{','.join(_HEADER)}\n")


def write_samples(pages: Iterable[dict[str, Any]], to_csv: Path | None) -> None:
    """Print the store's `pages` as lines, or write them as CSV. A file is written whole or not at all."""
    is_printed = to_csv is None or str(to_csv) == "-"
    try:
        if to_csv is None or is_printed:
            sys.stdout.writelines(_csv_lines(pages) if to_csv else _lines(pages))
            sys.stdout.flush()
            return
        if to_csv.is_file() and _is_other_file(to_csv):
            raise DanteError(f"{to_csv} exists, and is no earlier export of samples. Choose another name.")
        # Without the byte-order mark a spreadsheet misreads units like °C.
        lines = map(str.encode, itertools.chain("\ufeff", _csv_lines(pages)))
        if to_csv.exists() and not to_csv.is_file():  # a pipe or a device
            with to_csv.open("wb") as file:
                file.writelines(lines)
        else:
            write_durably(Path(os.path.realpath(to_csv)), lines)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DanteError(f"{'The output' if is_printed else to_csv} cannot be written: {error.strerror}.") from None


def as_spreadsheet_text(cell: str) -> str:
    """Put an apostrophe wherever a spreadsheet would not take the cell as text."""
    return _NOT_TEXT.sub("'", cell)
