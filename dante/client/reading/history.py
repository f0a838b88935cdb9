"""Reading archived samples from the store, as numpy arrays."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dante.client.reading.reader import split_address
from dante.client.times import Moment, to_nanoseconds
from dante.errors import DanteError

if TYPE_CHECKING:
    import numpy
    from numpy.typing import NDArray

DEFAULT_POINTS = 10_000
DEFAULT_BYTES = 64 << 20
MIN_POINTS = 8


@dataclass(frozen=True, slots=True, eq=False)
class History:
    """A reading's archived samples, as `Console.history` returns them.

    `times`, `values` and `quality` have one item for each sample. Each value holds until the time of the next one. The
    first is the value that was in force at the start of the range.

    Attributes:
        address: The element and the reading, as in "QUATM001.current".
        unit: The reading's unit.
        times: The time of each sample, in seconds since 1970.
        values: Numbers are floats, with NaN for a gap. Texts and arrays are objects, with None for a gap.
        quality: "good", "invalid" or "stale", or "unrecorded" for a time when the Logger was not running.
        reduced: Whether these are only some of the stored samples, because there were too many.
        notes: What else a person should know about the samples, such as a change of the unit.
        earlier_units: Empty unless some values are not in `unit`. Each item is a time in seconds since 1970, and the
            unit that the values had up to that time.
    """

    address: str
    unit: str
    times: "NDArray[numpy.float64]"
    values: "NDArray[Any]"
    quality: "NDArray[numpy.str_]"
    reduced: bool
    notes: tuple[str, ...] = ()
    earlier_units: tuple[tuple[float, str], ...] = ()


def history_pages(
    folder: Path, address: str, since: Moment, until: Moment | None, points: int | None, max_bytes: int | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the store's answers as plain data, a page at a time. The parameters are those of `Console.history`."""
    from dante.store.queries import query_store

    start, end = to_nanoseconds(since), time.time_ns() if until is None else to_nanoseconds(until)
    if start > end:
        raise DanteError("The range starts after its end. A span like 2h counts back from now.")
    if points is not None and points < MIN_POINTS:
        raise DanteError(f"points is {points}; the least is {MIN_POINTS}.")
    if max_bytes is not None and not 0 < max_bytes < 2**62:
        raise DanteError(f"max_bytes is {max_bytes}; it should be a count of bytes above 0.")
    byte_limit = int(max_bytes) if max_bytes else None if points is None else DEFAULT_BYTES
    query = {"address": ".".join(split_address(address)), "until": end, "points": points and int(points)}
    position: dict[str, Any] = {"since": start}
    while position:
        page = query_store(folder, "history", max_bytes=byte_limit, **query, **position)
        position = page["next"]
        yield page


def read_history(
    folder: Path, address: str, since: Moment, until: Moment | None, points: int | None, max_bytes: int | None = None
) -> History:
    """Read all pages, and join them. The parameters are those of `Console.history`."""
    import numpy

    pages = list(map(history_from_page, history_pages(folder, address, since, until, points, max_bytes)))
    times, values, quality = (
        numpy.concatenate([getattr(page, part) for page in pages]) for part in ("times", "values", "quality")
    )
    first, notes = pages[0], tuple(dict.fromkeys(note for page in pages for note in page.notes))
    return History(first.address, first.unit, times, values, quality, first.reduced, notes, first.earlier_units)


def warn_of_unit_change(history: History) -> History:
    """Give a Python warning if the values are in different units, which a script would overlook. Return `history`."""
    if history.earlier_units:
        warnings.warn(f"{history.address} has changed its unit in this range; see earlier_units.", stacklevel=3)
    return history


def history_from_page(answer: dict[str, Any]) -> History:
    """Convert one answer of the store to numpy arrays."""
    import numpy

    from dante.store.samples import NUMBER_TYPES, QUALITIES

    values: NDArray[Any]
    if answer["type"] in NUMBER_TYPES:
        values = numpy.array(answer["values"], float)
    else:
        items = (numpy.array(value) if isinstance(value, list) else value for value in answer["values"])
        values = numpy.fromiter(items, object, len(answer["values"]))
    quality = numpy.array(QUALITIES)[numpy.array(answer["quality"], int)]
    times, notes = numpy.array(answer["times"]) / 1e9, tuple(answer.get("notes", ()))
    units = answer["units"] if any(unit != answer["unit"] for _, unit in answer["units"]) else ()
    earlier = tuple((ended / 1e9, unit) for ended, unit in units)
    return History(answer["address"], answer["unit"], times, values, quality, answer["reduced"], notes, earlier)
