"""Reading one channel from the archive. The cost depends on the range of time, and not on what else is stored."""

import math
import time
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy

from dante.errors import UnknownNameError, suggestion
from dante.store import chunks
from dante.store.chunks import CHUNK_DAY_NS, RECENT_DTYPE, SAMPLE_DTYPE, SampleArray, merge_by_time
from dante.store.database import Database
from dante.store.log import format_time
from dante.store.samples import EVERY_CHANNEL, NUMBER_TYPES, UNRECORDED, ArchiveChannel, channel_id, unpack_value
from dante.store.schema import END_OF_TIME, read_fact

# An answer ends after about this many numbers, or bytes of text and arrays, and says how to ask for the rest.
PAGE_SAMPLES = 100_000
_PAGE_BYTES = 1 << 20
_GATHER_BYTES = 2 << 20
# What a number takes in a `History`: its time, its value and the word for its quality.
_NUMBER_BYTES = 56
# What an item takes in an answer, besides its value.
_ITEM_BYTES = 64
_MIN_POINTS = 8
# An idle Logger confirms every few seconds that the archive is complete. After this long without, it counts as away.
_LOGGER_TIMEOUT_NS = 30 * 10**9

# A time, a quality and a value, like the rows that the database returns for items.
Point = tuple[int, int, Any]
_TIME, _QUALITY = 0, 1


def read_history(
    database: Database,
    address: str,
    since: int,
    until: int,
    points: int | None,
    carry: bool = True,
    max_bytes: int | None = None,
    bins: list[int] | None = None,
) -> dict[str, Any]:
    """Return one page of a channel's samples, reduced to at most `points` samples and `max_bytes` if those are given.

    With `carry`, the first sample is the one that holds at `since`, and it has that time. If `more` is true in the
    answer, `next` has the arguments (`since`, `carry` and `bins`) for the next page. `units` has the time up to which
    each earlier unit held, and `notes` has sentences that a person should read. Raises UnknownNameError.
    """
    channel, now = _find_channel(database, address), time.time_ns()
    recent = numpy.frombuffer(b"".join(row[0] for row in database.execute("SELECT samples FROM recent")), RECENT_DTYPE)
    numbers, covered = _NumberReader(database, channel.id, recent), read_fact(database, "covered")
    newest = max(numbers.newest(), database.value("SELECT max(time) FROM items WHERE channel = ?", channel.id) or 0)
    notes = []
    if newest > max(until, now + _LOGGER_TIMEOUT_NS) and until > now - _LOGGER_TIMEOUT_NS:
        notes.append(
            f"{channel.name} also has samples that are dated in the future, up to {format_time(newest)}, because "
            "the clock was set back. A later end of the range shows them."
        )
    until = min(until, max(now, covered, newest))

    # The times from which the Logger recorded nothing.
    absences = _NumberReader(database, EVERY_CHANNEL, recent)
    gaps = merge_by_time(absences.before(since), *absences.pieces(since, until))
    if now - covered > _LOGGER_TIMEOUT_NS and covered < until:
        gaps = merge_by_time(gaps, numpy.array([(covered + 1, math.nan, UNRECORDED)], SAMPLE_DTYPE))

    types = _TypeHistory(database, channel)
    if channel.type in NUMBER_TYPES:
        max_points = _limit_points(points, max_bytes, _NUMBER_BYTES)
        samples, reduced, more = numbers.read(since, until, max_points, gaps)
        times, qualities, values = (samples[part].tolist() for part in ("time", "quality", "value"))
        if channel.type == "int" and (abs(samples["value"]) >= 2**53).any():
            notes.append(f"{channel.name} has values beyond 2^53, which the archive keeps only to 16 digits.")
        values = [None if math.isnan(value) else value for value in values]
        found: list[Point] = list(zip(times, qualities, values, strict=True))
    else:
        items = _ItemReader(database, channel.id, until, types)
        bins, max_points = items.bins(since, points, max_bytes) if carry else (bins, points)
        found, more = items.read(since, bins, gaps)
        reduced = bool(bins)
    if reduced and max_points != points:
        mebibytes = (max_bytes or 0) / 2**20
        notes.append(f"{channel.name} is reduced, because all of it would take more than {mebibytes:.4g} MiB.")

    sampled = [time_ns for time_ns, quality, _ in found[: len(gaps) + 2] if quality != UNRECORDED]
    first = max((time_ns for time_ns in sampled if time_ns <= since), default=sampled[0] if sampled else since)
    next_page = {"since": found[-1][_TIME] + 1, "carry": False, "bins": bins} if more else {}
    found = _trim_to_range(since, found, carry) if since <= until else []
    columns = {name: [point[index] for point in found] for index, name in enumerate(("times", "quality", "values"))}
    head = {"address": address, "type": channel.type, "reduced": reduced, "more": more, "next": next_page}
    return head | types.describe(since, first, until, notes) | columns


def _limit_points(points: int | None, max_bytes: int | None, largest: int) -> int | None:
    """Lower `points` so that as many samples of `largest` bytes fit in `max_bytes`. None means no limit."""
    if max_bytes is None:
        return points
    fitting = max(max_bytes // largest, _MIN_POINTS)
    return fitting if points is None else min(points, fitting)


class _TypeHistory:
    """The types and units that a channel has had. The last of each list is the present one."""

    def __init__(self, database: Database, channel: ArchiveChannel) -> None:
        self._name = channel.name
        statement = "SELECT ended, type, unit FROM meanings WHERE channel = ? ORDER BY ended"
        earlier = list(database.execute(statement, channel.id)) if database.has_table("meanings") else []
        present = (END_OF_TIME, channel.type, channel.unit)
        self._ends, self._types, self._units = map(list, zip(*earlier, present, strict=True))
        for index in reversed(range(len(earlier))):  # a reading that only gains a unit has not changed its unit
            self._units[index] = self._units[index] or self._units[index + 1]

    def _index_at(self, time_ns: int) -> int:
        return bisect_left(self._ends, time_ns, hi=len(self._ends) - 1)

    def item_type_at(self, time_ns: int) -> str:
        """Return the type of an item of that time: the first type from then on that is not a number."""
        return next(str(kind) for kind in self._types[self._index_at(time_ns) :] if kind not in NUMBER_TYPES)

    def describe(self, since: int, first: int, until: int, notes: list[str]) -> dict[str, Any]:
        """Return the answer's `unit`, `units` and `notes`. `first` is the true time of the first sample."""
        start, end = self._index_at(min(first, until)), self._index_at(until)
        unit = self._units[end]
        units = [(max(self._ends[index], since), self._units[index]) for index in range(start, end)]
        for ended, old in units:
            if old != unit:
                notes.append(
                    f"{self._name} was in {old} until {format_time(ended)}, and is in {unit or 'no unit'} at the end "
                    "of this range. No value is converted."
                )
        for ended, old in zip(self._ends, self._types, strict=True):
            if ended >= since and (old in NUMBER_TYPES) != (self._types[-1] in NUMBER_TYPES):
                notes.append(f"{self._name} had the type {old} until {format_time(ended)}; those samples are left out.")
        return {"unit": unit, "units": units, "notes": notes}


def _find_channel(database: Database, address: str) -> ArchiveChannel:
    """Return the channel with this name. Raises UnknownNameError."""
    address = address.encode(errors="replace").decode().replace("\0", "")
    found = database.execute("SELECT * FROM channels WHERE id = ?", channel_id(address)).fetchone()
    if found:
        return ArchiveChannel(*found)
    names = [name for (name,) in database.execute("SELECT name FROM channels LIMIT 20000")]
    hint = suggestion(address, names) or " It holds single readings, and the arrays that it was asked for."
    raise UnknownNameError(f"The archive has nothing of {address[:120]}.{hint}")


def _trim_to_range(since: int, found: list[Point], carry: bool) -> list[Point]:
    """Drop the points before the range, and each gap that does not follow a sample.

    With `carry`, the last point before the range stays, and gets the time `since`.
    """
    kept: list[Point] = []
    for point in found:
        if point[_QUALITY] != UNRECORDED or (kept and kept[-1][_QUALITY] != UNRECORDED):
            if kept and point[_TIME] <= since:
                kept.clear()
            kept.append(point)
    if kept and kept[0][_TIME] < since:
        _, quality, value = kept[0]
        kept[:1] = [(since, quality, value)] if carry else []
    return kept


class _NumberReader:
    """Reads one numeric channel, from its chunks and from the recent samples."""

    def __init__(self, database: Database, channel: int, recent: SampleArray) -> None:
        self._database = database
        self._channel = channel
        self._recent = merge_by_time(recent["sample"][recent["channel"] == channel])

    def _earlier(self, since: int) -> SampleArray:
        """Return the samples of the last chunk that began before the range, and of any other that reaches into it."""
        before = "SELECT began, volume, samples FROM chunks WHERE channel = ? AND began < ?"
        last = self._database.execute(f"{before} ORDER BY began DESC LIMIT 1", self._channel, since).fetchall()
        day = since - since % CHUNK_DAY_NS
        reaching = self._database.execute(f"{before} AND began >= ? AND ended >= ?", self._channel, since, day, since)
        found = {(began, volume): samples for began, volume, samples in (*last, *reaching)}
        return merge_by_time(*(numpy.frombuffer(samples, SAMPLE_DTYPE) for samples in found.values()))

    def newest(self) -> int:
        """Return the time of the channel's latest sample, or 0."""
        began = self._database.value("SELECT max(began) FROM chunks WHERE channel = ?", self._channel) or 0
        statement = "SELECT max(ended) FROM chunks WHERE channel = ? AND began >= ?"
        ended = self._database.value(statement, self._channel, began - began % CHUNK_DAY_NS)
        return int(self._recent["time"].max(initial=ended or 0))

    def before(self, since: int) -> SampleArray:
        """Return an array with the last sample before the range, or an empty one."""
        samples = merge_by_time(self._earlier(since), self._recent)
        return samples[samples["time"] < since][-1:]

    def pieces(self, since: int, until: int, origin: int = 0, width: int = 0) -> Iterator[SampleArray]:
        """Yield the samples of the range, in pieces whose times may overlap.

        With bins of this `width` that start at `origin`, a chunk that lies in one bin gives only its outline.
        """

        def within(samples: SampleArray) -> SampleArray:
            return samples[(samples["time"] >= since) & (samples["time"] <= until)]

        yield within(self._earlier(since))
        gathered = bytearray()
        statement = (
            "SELECT CASE WHEN outline IS NOT NULL AND ended <= ? AND (began - ?) / ? = (ended - ?) / ? "
            "THEN outline ELSE samples END FROM chunks WHERE channel = ? AND began BETWEEN ? AND ? ORDER BY began"
        )
        bins = (until if width else -1, origin, width or 1, origin, width or 1)
        with closing(self._database.stream(statement, *bins, self._channel, since, until)) as rows:
            for (samples,) in rows:
                gathered += samples
                if len(gathered) > _GATHER_BYTES:
                    yield within(numpy.frombuffer(bytes(gathered), SAMPLE_DTYPE))
                    gathered.clear()
        yield within(numpy.frombuffer(bytes(gathered), SAMPLE_DTYPE))
        yield within(self._recent)

    def _end_of_page(self, since: int, until: int) -> int:
        """Return the time up to which the chunks have about one page of samples."""
        statement = "SELECT began, count FROM chunks WHERE channel = ? AND began BETWEEN ? AND ? ORDER BY began"
        total, first = 0, None
        with closing(self._database.stream(statement, self._channel, since, until)) as rows:
            for began, count in rows:
                first = began if first is None else first
                if total > PAGE_SAMPLES and began > first:
                    return int(began - 1)
                total += count
        return until

    def read(self, since: int, until: int, points: int | None, gaps: SampleArray) -> tuple[SampleArray, bool, bool]:
        """Return the samples with the gaps among them, whether they are reduced, and whether more pages follow."""
        end = until if points is not None else self._end_of_page(since, until)
        pieces, count = [self.before(since)], 0
        for piece in self.pieces(since, end):
            pieces.append(piece)
            count += len(piece)
            if points is not None and count + len(gaps) >= points and count:
                early = self._recent[self._recent["time"] >= since][:1]  # it may come first, if the clock was set back
                origin = int(merge_by_time(*pieces[1:], early)["time"][0])
                return self._reduced(pieces[0], gaps, origin, until, points), True, False
        return merge_by_time(*pieces, gaps[gaps["time"] <= end]), False, end < until

    def _reduced(self, carried: SampleArray, gaps: SampleArray, origin: int, until: int, points: int) -> SampleArray:
        """Divide the range into bins, and return the outline of each. `carried` is the sample before the range."""
        width = (until - origin) // max((points - 2) // chunks.OUTLINE_SIZE, 1) + 1
        kept = gaps[gaps["time"] >= origin]
        for piece in self.pieces(origin, until, origin, width):
            kept = merge_by_time(kept, piece)
            kept = kept[chunks.outline(kept, (kept["time"] - origin) // width)]
        earlier = gaps[gaps["time"] < origin]
        return merge_by_time(carried, earlier[earlier["time"] >= carried["time"].max(initial=0)][:1], kept)


class _ItemReader:
    """Reads one channel of texts or arrays.

    They have no minimum and maximum. So where there are too many, each bin gives its first and its last.
    """

    _WITHIN = "FROM items WHERE channel = ? AND time BETWEEN ? AND ?"

    def __init__(self, database: Database, channel: int, until: int, types: _TypeHistory) -> None:
        self._database = database
        self._channel = channel
        self._until = until
        self._type_at = types.item_type_at

    def bins(self, since: int, points: int | None, max_bytes: int | None) -> tuple[list[int] | None, int | None]:
        """Return the start and width of the bins (None if none are needed), and the most points for the answer."""
        if points is None and max_bytes is None:
            return None, None
        statement = f"SELECT count(*), min(time), max(time), sum(length(value)), max(length(value)) {self._WITHIN}"
        found = self._database.execute(statement, self._channel, since, self._until)
        count, first, last, size, largest = found.fetchone()
        if count and max_bytes is not None and size + largest > max_bytes:  # the item before the range counts too
            points = _limit_points(points, max_bytes, largest)
        if points is None or count < points:
            return None, points
        return [first, (last - first) // (points // 2 - 1) + 1], points

    def read(self, since: int, bins: list[int] | None, gaps: SampleArray) -> tuple[list[Point], bool]:
        """Return one page of items with the gaps among them, and whether more pages follow."""
        select = "SELECT time, quality, value FROM items WHERE channel = ? AND"
        rows = list(self._database.execute(f"{select} time < ? ORDER BY time DESC LIMIT 1", self._channel, since))
        condition, parameters = "time BETWEEN ? AND ?", [since, self._until]
        if bins:
            start, width = bins
            edges = (f"SELECT {edge}(time) {self._WITHIN} GROUP BY (time - ?) / ?" for edge in ("min", "max"))
            condition = f"time >= ? AND time IN ({' UNION '.join(edges)})"
            whole_bins_from = max(since - (since - start) % width, start)
            parameters = [since, *[self._channel, whole_bins_from, self._until, start, width] * 2]
        size, more = 0, False
        statement = f"{select} {condition} ORDER BY time"
        with closing(self._database.stream(statement, self._channel, *parameters)) as stream:
            for time_ns, quality, value in stream:
                if more := size > _PAGE_BYTES and time_ns > rows[-1][_TIME]:
                    gaps = gaps[gaps["time"] <= rows[-1][_TIME]]
                    break
                rows.append((time_ns, quality, value))
                size += len(value) + _ITEM_BYTES
        points = [(when, quality, unpack_value(self._type_at(when), quality, value)) for when, quality, value in rows]
        points += [(when, UNRECORDED, None) for when in gaps["time"].tolist()]
        return sorted(points, key=lambda point: point[_TIME]), more
