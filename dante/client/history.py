"""A reading's past, as numpy arrays."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dante.client.reader import split_address
from dante.client.times import Moment, nanoseconds
from dante.errors import DanteError

if TYPE_CHECKING:
    import numpy
    from numpy.typing import NDArray

DEFAULT_POINTS = 10_000
LEAST_POINTS = 8


@dataclass(frozen=True, slots=True, eq=False)
class History:
    """Each value holds until the next one's time. The first is the one in force at the start of the range."""

    address: str
    unit: str
    times: "NDArray[numpy.float64]"  # seconds since 1970
    values: "NDArray[Any]"  # numbers are floats, with NaN for a gap; text and arrays are objects, with None for one
    quality: "NDArray[numpy.str_]"  # good, invalid, stale, or unrecorded while the Logger was away
    reduced: bool  # is it only a choice of what is stored?


def history_pages(
    folder: Path, address: str, since: Moment, until: Moment | None, points: int | None
) -> Iterator[dict[str, Any]]:
    """The store's answers, as plain data. There are several only if every sample is wanted."""
    from dante.store.queries import ask

    start, end = nanoseconds(since), time.time_ns() if until is None else nanoseconds(until)
    if start > end:
        raise DanteError("The range starts after its end. A span like 2h counts back from now.")
    if points is not None and points < LEAST_POINTS:
        raise DanteError(f"points is {points}; the least is {LEAST_POINTS}.")
    wanted = {"address": ".".join(split_address(address)), "until": end, "points": points and int(points)}
    page = ask(folder, "history", since=start, **wanted)
    yield page
    while page["more"]:
        page = ask(folder, "history", since=page["times"][-1] + 1, carry=False, **wanted)
        yield page


def read_history(folder: Path, address: str, since: Moment, until: Moment | None, points: int | None) -> History:
    import numpy

    pages = [as_history(page) for page in history_pages(folder, address, since, until, points)]
    joined: dict[str, Any] = {
        part: numpy.concatenate([getattr(each, part) for each in pages]) for part in ("times", "values", "quality")
    }
    return replace(pages[0], **joined)


def as_history(answer: dict[str, Any]) -> History:
    import numpy

    from dante.store.samples import NUMBERS, QUALITIES

    values: NDArray[Any]
    if answer["type"] in NUMBERS:
        values = numpy.array(answer["values"], float)
    else:
        items = (numpy.array(each) if isinstance(each, list) else each for each in answer["values"])
        values = numpy.fromiter(items, object, len(answer["values"]))
    quality = numpy.array(QUALITIES)[numpy.array(answer["quality"], int)]
    return History(
        answer["address"], answer["unit"], numpy.array(answer["times"]) / 1e9, values, quality, answer["reduced"]
    )
