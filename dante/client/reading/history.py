"""A reading's past, as numpy arrays."""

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
    """A reading's archived samples.

    Each value holds until the next one's time. The first is the one in force at the start of the range.
    """

    address: str
    unit: str
    times: "NDArray[numpy.float64]"  # seconds since 1970
    values: "NDArray[Any]"  # numbers are floats, with NaN for a gap; text and arrays are objects, with None for one
    quality: "NDArray[numpy.str_]"  # good, invalid, stale, or unrecorded while the Logger was away
    reduced: bool  # is it only a choice of what is stored?
    notes: tuple[str, ...] = ()  # what else a person should know of it, such as a change of its unit
    earlier_units: tuple[tuple[float, str], ...] = ()  # if some values are not in `unit`: up to which time, and in what


def history_pages(
    folder: Path, address: str, since: Moment, until: Moment | None, points: int | None, max_bytes: int | None = None
) -> Iterator[dict[str, Any]]:
    """The store's answers, as plain data. Without `max_bytes`, a limit on the points brings one of DEFAULT_BYTES."""
    from dante.store.queries import query_store

    start, end = to_nanoseconds(since), time.time_ns() if until is None else to_nanoseconds(until)
    if start > end:
        raise DanteError("The range starts after its end. A span like 2h counts back from now.")
    if points is not None and points < MIN_POINTS:
        raise DanteError(f"points is {points}; the least is {MIN_POINTS}.")
    if max_bytes is not None and not 0 < max_bytes < 2**62:
        raise DanteError(f"max_bytes is {max_bytes}; it should be a count of bytes above 0.")
    most = int(max_bytes) if max_bytes else None if points is None else DEFAULT_BYTES
    wanted = {"address": ".".join(split_address(address)), "until": end, "points": points and int(points)}
    following: dict[str, Any] = {"since": start}
    while following:
        page = query_store(folder, "history", max_bytes=most, **wanted, **following)
        following = page["next"]
        yield page


def read_history(
    folder: Path, address: str, since: Moment, until: Moment | None, points: int | None, max_bytes: int | None = None
) -> History:
    import numpy

    pages = list(map(history_from_page, history_pages(folder, address, since, until, points, max_bytes)))
    times, values, quality = (
        numpy.concatenate([getattr(page, part) for page in pages]) for part in ("times", "values", "quality")
    )
    first, notes = pages[0], tuple(dict.fromkeys(note for page in pages for note in page.notes))
    return History(first.address, first.unit, times, values, quality, first.reduced, notes, first.earlier_units)


def warn_of_unit_change(history: History) -> History:
    """The same, after a Python warning if its values are in different units, which a script would overlook."""
    if history.earlier_units:
        warnings.warn(f"{history.address} has changed its unit in this range; see earlier_units.", stacklevel=3)
    return history


def history_from_page(answer: dict[str, Any]) -> History:
    import numpy

    from dante.store.samples import NUMBER_TYPES, QUALITIES

    values: NDArray[Any]
    if answer["type"] in NUMBER_TYPES:
        values = numpy.array(answer["values"], float)
    else:
        items = (numpy.array(each) if isinstance(each, list) else each for each in answer["values"])
        values = numpy.fromiter(items, object, len(answer["values"]))
    quality = numpy.array(QUALITIES)[numpy.array(answer["quality"], int)]
    times, notes = numpy.array(answer["times"]) / 1e9, tuple(answer.get("notes", ()))
    units = answer["units"] if any(unit != answer["unit"] for _, unit in answer["units"]) else ()
    earlier = tuple((ended / 1e9, unit) for ended, unit in units)
    return History(answer["address"], answer["unit"], times, values, quality, answer["reduced"], notes, earlier)
