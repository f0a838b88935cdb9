"""Values and tables as the command line prints them."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, Self

from dante.mailbox.messages import printable


def full_text(value: Any) -> str:
    """A value in full, for a script to read."""
    if hasattr(value, "tolist") or isinstance(value, list):
        return " ".join(map(full_text, value.tolist() if hasattr(value, "tolist") else value))
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return printable(str(value))


def brief_text(value: Any, unit: str = "") -> str:
    """A value for a person to read."""
    if hasattr(value, "tolist"):
        text = f"[{len(value)} values]"
    else:
        text = f"{value:.6g}" if isinstance(value, float) else full_text(value)
    return f"{text} {printable(unit)}" if unit and value is not None else text


def utc_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list) or hasattr(value, "tolist"):
        return [_plain(each) for each in (value if isinstance(value, list) else value.tolist())]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """NaN and infinity, which JSON lacks, become null."""
    print(json.dumps(_plain(value)))


def print_table(rows: Iterable[Sequence[object]], indent: str = "") -> None:
    """Aligned columns, with nothing wrapped or cut, so that grep works."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


class ProgressLine:
    """On standard error. A terminal gets a bar that is redrawn; a file gets a line for each text and each tenth."""

    def __init__(self) -> None:
        self._redraws = sys.stderr.isatty()
        self._fraction = 0.0
        self._tenths = 0

    def show(self, fraction: float | None, text: str = "") -> None:
        if fraction is not None and math.isfinite(fraction):
            self._fraction = min(max(fraction, 0.0), 1.0)
        tenths, self._tenths = self._tenths, int(self._fraction * 10)
        self._erase()
        if text or (tenths != self._tenths and not self._redraws):
            print(f"{self._fraction:4.0%} {printable(text)}".rstrip(), file=sys.stderr)
        if self._redraws:
            print(f"[{'#' * int(self._fraction * 30):30}] {self._fraction:4.0%}", end="\r", file=sys.stderr, flush=True)

    def _erase(self) -> None:
        if self._redraws:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._erase()
