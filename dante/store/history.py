"""Reading one channel out of the archive. The cost depends on the range, and not on what else is stored."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy

from dante.errors import UnknownNameError, suggestion
from dante.store.chunks import OUTLINE_SIZE, RECENT, SAMPLE, Samples, in_order, outline
from dante.store.database import Database
from dante.store.samples import EVERY_CHANNEL, NUMBERS, UNRECORDED, Channel, channel_id, unpacked
from dante.store.schema import fact

# Where every sample is wanted, an answer ends after about this many, and says that there are more.
PAGE = 500_000
_PAGE_BYTES = 32 << 20
_GATHER_BYTES = 2 << 20
# An idle Logger confirms every few seconds that it is watching. After this long without, it is taken for away.
_SILENCE_NS = 30 * 10**9

# A time, a quality and a value.
Point = tuple[int, int, Any]


def read_history(
    database: Database, address: str, since: int, until: int, points: int | None, carry: bool = True
) -> dict[str, Any]:
    """With `carry`, the first sample is the one in force at `since`, and has that time."""
    channel, now = _channel(database, address), time.time_ns()
    recent = numpy.frombuffer(b"".join(row[0] for row in database.execute("SELECT samples FROM recent")), RECENT)
    covered = fact(database, "covered")
    until = min(until, max(now, covered))
    absences = _Numbers(database, EVERY_CHANNEL, recent)
    gaps = in_order(absences.before(since), *absences.pieces(since, until))
    if now - covered > _SILENCE_NS and covered < until:
        gaps = in_order(gaps, numpy.array([(covered + 1, math.nan, UNRECORDED)], SAMPLE))
    if channel.type in NUMBERS:
        samples, reduced, more = _Numbers(database, channel.id, recent).read(since, until, points, gaps)
        times, qualities, values = (samples[part].tolist() for part in ("time", "quality", "value"))
        found = list(zip(times, qualities, [None if value != value else value for value in values], strict=True))
    else:
        found, reduced, more = _items(database, channel, since, until, points, gaps)
    found = _from(since, found, carry) if since <= until else []
    columns = {name: [point[at] for point in found] for at, name in enumerate(("times", "quality", "values"))}
    return {"address": address, "type": channel.type, "unit": channel.unit, "reduced": reduced, "more": more} | columns


def _channel(database: Database, address: str) -> Channel:
    address = address.encode(errors="replace").decode().replace("\0", "")
    found = database.execute("SELECT * FROM channels WHERE id = ?", channel_id(address)).fetchone()
    if found:
        return Channel(*found)
    names = [name for (name,) in database.execute("SELECT name FROM channels LIMIT 20000")]
    hint = suggestion(address, names) or " It holds single readings, and the arrays that it was asked for."
    raise UnknownNameError(f"The archive has nothing of {address[:60]}.{hint}")


def _from(since: int, found: list[Point], carry: bool) -> list[Point]:
    """Without what lies before the range, and without the Logger's absences where there was nothing to interrupt."""
    kept: list[Point] = []
    for point in found:
        if point[1] != UNRECORDED or (kept and kept[-1][1] != UNRECORDED):
            if kept and point[0] <= since:
                kept.clear()
            kept.append(point)
    if kept and kept[0][0] < since:
        kept[:1] = [(since, *kept[0][1:])] * carry
    return kept


class _Numbers:
    def __init__(self, database: Database, channel: int, recent: Samples) -> None:
        self._database = database
        self._channel = channel
        self._recent = in_order(recent["sample"][recent["channel"] == channel])

    def _earlier(self, since: int) -> Samples:
        """The one chunk that began before the range."""
        statement = "SELECT samples FROM chunks WHERE channel = ? AND began < ? ORDER BY began DESC LIMIT 1"
        return numpy.frombuffer(self._database.value(statement, self._channel, since) or b"", SAMPLE)

    def before(self, since: int) -> Samples:
        """The last sample before the range, if there is one."""
        samples = in_order(self._earlier(since), self._recent)
        return samples[samples["time"] < since][-1:]

    def pieces(self, since: int, until: int, origin: int = 0, width: int = 0) -> Iterator[Samples]:
        """The range, oldest first. With a bin's `width`, a chunk that lies in one bin gives only its outline."""

        def within(samples: Samples) -> Samples:
            return samples[(samples["time"] >= since) & (samples["time"] <= until)]

        yield within(self._earlier(since))
        gathered = bytearray()
        statement = (
            "SELECT CASE WHEN outline IS NOT NULL AND ended <= ? AND (began - ?) / ? = (ended - ?) / ? "
            "THEN outline ELSE samples END FROM chunks WHERE channel = ? AND began BETWEEN ? AND ? ORDER BY began"
        )
        bins = (until if width else -1, *(origin, width or 1) * 2)
        with closing(self._database.stream(statement, *bins, self._channel, since, until)) as rows:
            for (samples,) in rows:
                gathered += samples
                if len(gathered) > _GATHER_BYTES:
                    yield within(numpy.frombuffer(bytes(gathered), SAMPLE))
                    gathered.clear()
        yield within(numpy.frombuffer(bytes(gathered), SAMPLE))
        yield within(self._recent)

    def read(self, since: int, until: int, points: int | None, gaps: Samples) -> tuple[Samples, bool, bool]:
        """The samples, whether they are reduced, and whether there are more."""
        pieces, count = [self.before(since)], 0
        for piece in self.pieces(since, until):
            pieces.append(piece)
            count += len(piece)
            if points is None and count > PAGE:
                return in_order(*pieces, gaps[gaps["time"] <= piece["time"][-1]]), False, True
            if points is not None and count + len(gaps) >= points and count:
                origin = int(in_order(*pieces[1:])["time"][0])
                return self._reduced(pieces[0], gaps, origin, until, points), True, False
        return in_order(*pieces, gaps), False, False

    def _reduced(self, carried: Samples, gaps: Samples, origin: int, until: int, points: int) -> Samples:
        width = (until - origin) // max((points - 2) // OUTLINE_SIZE, 1) + 1
        kept = gaps[gaps["time"] >= origin]
        for piece in self.pieces(origin, until, origin, width):
            kept = in_order(kept, piece)
            kept = kept[outline(kept, (kept["time"] - origin) // width)]
        earlier = gaps[gaps["time"] < origin]
        return in_order(carried, earlier[earlier["time"] >= carried["time"].max(initial=0)][:1], kept)


def _items(
    database: Database, channel: Channel, since: int, until: int, points: int | None, gaps: Samples
) -> tuple[list[Point], bool, bool]:
    """Text and arrays have no minimum and maximum. Where there are too many, each bin gives its first and last."""
    rows = "SELECT time, quality, value FROM items WHERE channel = ? AND"
    within, limits = "FROM items WHERE channel = ? AND time BETWEEN ? AND ?", (channel.id, since, until)
    count, first = database.execute(f"SELECT count(*), min(time) {within}", *limits).fetchone()
    found = list(database.execute(f"{rows} time < ? ORDER BY time DESC LIMIT 1", channel.id, since))
    reduced, more = points is not None and count >= points, False
    if points is not None and reduced:
        bins = (*limits, first, (until - first) // (points // 2 - 1) + 1)
        edges = " UNION ".join(f"SELECT {edge}(time) {within} GROUP BY (time - ?) / ?" for edge in ("min", "max"))
        found += database.execute(f"{rows} time IN ({edges}) ORDER BY time", channel.id, *bins, *bins)
    else:
        size = 0
        with closing(database.stream(f"{rows} time BETWEEN ? AND ? ORDER BY time", *limits)) as stream:
            for row in stream:
                found.append(row)
                size += len(row[2]) + 64
                if more := (points is None and size > _PAGE_BYTES):
                    gaps = gaps[gaps["time"] <= row[0]]
                    break
    every = [(at, quality, unpacked(channel.type, quality, value)) for at, quality, value in found]
    every += [(at, UNRECORDED, None) for at in gaps["time"].tolist()]
    return sorted(every, key=lambda point: point[0]), reduced, more
