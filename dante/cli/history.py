"""`dante history`, and samples as lines or CSV."""

import contextlib
import csv
import itertools
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from dante.cli.log import SinceOption, UntilOption, time_range
from dante.cli.options import PlantOption, folder_of
from dante.cli.output import bare, utc
from dante.errors import DanteError

CsvOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write CSV to this file, or with - to standard output.")
]

_HEADER = ("time", "reading", "value", "unit", "quality")
# What a spreadsheet would take for a formula, a number, a date or a truth value; also after a semicolon, where some
# start a new cell.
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
) -> None:
    """Print what the archive has of some readings. The plant need not be running."""
    from dante.client.history import history_pages

    folder, (start, end) = folder_of(plant), time_range(since, until)
    span = ((start or 0) / 1e9, None if end is None else end / 1e9)
    sources = [history_pages(folder, address, *span, None if every else points) for address in addresses]
    firsts = [next(source) for source in sources]  # a wrong name is refused before a file is touched
    for first in firsts:
        if first["reduced"]:
            print(f"{first['address']} is reduced to {len(first['times'])} samples; --all gives all.", file=sys.stderr)
        elif not first["times"]:
            print(f"The archive has nothing of {first['address']} in this range.", file=sys.stderr)
    write_samples(
        (page for first, rest in zip(firsts, sources, strict=True) for page in itertools.chain([first], rest)), to_csv
    )


def _samples(pages: Iterable[dict[str, Any]]) -> Iterator[tuple[str, dict[str, Any], str, str]]:
    from dante.store.samples import QUALITIES

    for page in pages:
        is_whole = page["type"] in ("int", "bool")  # though its class may have had it as a float before
        for time_ns, quality, value in zip(page["times"], page["quality"], page["values"], strict=True):
            as_read = int(value) if is_whole and value is not None and value % 1 == 0 else value
            shown = "" if quality else "nan" if value is None else bare(as_read)
            yield utc(time_ns / 1e9), page, shown, QUALITIES[quality]


def _is_something_else(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline(100) not in ("", f"{','.join(_HEADER)}\n")


def write_samples(pages: Iterable[dict[str, Any]], to_csv: Path | None) -> None:
    """`pages` are the store's answers."""
    if to_csv is None:
        for time, page, value, quality in _samples(pages):
            print(time, page["address"], f"{value} {page['unit']}".rstrip() if quality == "good" else quality.upper())
        return
    try:
        if str(to_csv) != "-" and _is_something_else(to_csv):
            raise DanteError(f"{to_csv} exists, and is no earlier export of samples. Choose another name.")
        # Without the byte-order mark a spreadsheet misreads units like °C.
        with (
            contextlib.nullcontext(sys.stdout)
            if str(to_csv) == "-"
            else to_csv.open("w", encoding="utf-8-sig", newline="") as file
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(_HEADER)
            for time, page, value, quality in _samples(pages):
                cell = value if page["type"] in ("float", "int", "bool") and "inf" not in value else as_text(value)
                writer.writerow((time, as_text(page["address"]), cell, as_text(page["unit"]), quality))
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DanteError(f"{to_csv} cannot be written: {error.strerror}.") from None


def as_text(cell: str) -> str:
    """With an apostrophe where a spreadsheet would otherwise make something else of it."""
    return _NOT_TEXT.sub("'", cell)
