"""Reading one channel out of the archive. The cost depends on the range, and not on what else is stored."""

import math
import time
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy

from dante.errors import UnknownNameError, suggestion
from dante.store.chunks import (
    CHUNK_DAY_NS,
    OUTLINE_SIZE,
    RECENT_DTYPE,
    SAMPLE_DTYPE,
    SampleArray,
    merge_by_time,
    outline,
)
from dante.store.database import Database
from dante.store.log import format_time
from dante.store.samples import EVERY_CHANNEL, NUMBER_TYPES, UNRECORDED, ArchiveChannel, channel_id, unpack_value
from dante.store.schema import read_fact

# An answer ends after about this many numbers, or bytes of text and arrays, and says how to ask for the rest.
PAGE_SAMPLES = 100_000
_PAGE_BYTES = 1 << 20
_GATHER_BYTES = 2 << 20
# What a number takes in a `History`: its time, its value and the word for its quality.
_NUMBER_BYTES = 56
_MIN_POINTS = 8
# An idle Logger confirms every few seconds that it is watching. After this long without, it is taken for away.
_LOGGER_TIMEOUT_NS = 30 * 10**9

# A time, a quality and a value.
Point = tuple[int, int, Any]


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
    """One page of samples. With `carry`, the first is the one in force at `since`, and has that time.

    If there are `more`, `next` has the arguments that get them. `units` has the time up to which each earlier unit
    held, and `notes` says what a person should know of the answer.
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
    absences = _NumberReader(database, EVERY_CHANNEL, recent)
    gaps = merge_by_time(absences.before(since), *absences.pieces(since, until))
    if now - covered > _LOGGER_TIMEOUT_NS and covered < until:
        gaps = merge_by_time(gaps, numpy.array([(covered + 1, math.nan, UNRECORDED)], SAMPLE_DTYPE))
    meanings = _TypeHistory(database, channel)
    if channel.type in NUMBER_TYPES:
        most = _limit_points(points, max_bytes, _NUMBER_BYTES)
        samples, reduced, more = numbers.read(since, until, most, gaps)
        times, qualities, values = (samples[part].tolist() for part in ("time", "quality", "value"))
        if channel.type == "int" and (abs(samples["value"]) >= 2**53).any():
            notes.append(f"{channel.name} has values beyond 2^53, which the archive keeps only to 16 digits.")
        found = list(zip(times, qualities, [None if value != value else value for value in values], strict=True))
    else:
        items = _ItemReader(database, channel.id, until)
        bins, most = (bins, points) if not carry else items.bins(since, points, max_bytes)
        (found, more), reduced = items.read(since, bins, gaps, meanings), bool(bins)
    if reduced and most != points:
        notes.append(
            f"{channel.name} is reduced, because all of it would take more than {(max_bytes or 0) / 2**20:.4g} MiB."
        )
    sampled = [point[0] for point in found[: len(gaps) + 2] if point[1] != UNRECORDED]
    first = max((at for at in sampled if at <= since), default=sampled[0] if sampled else since)
    following = {"since": found[-1][0] + 1, "carry": False, "bins": bins} if more else {}
    found = _trim_to_range(since, found, carry) if since <= until else []
    columns = {name: [point[at] for point in found] for at, name in enumerate(("times", "quality", "values"))}
    head = {"address": address, "type": channel.type, "reduced": reduced, "more": more, "next": following}
    return head | meanings.describe(since, first, until, notes) | columns


def _limit_points(points: int | None, max_bytes: int | None, largest: int) -> int | None:
    if max_bytes is None:
        return points
    fitting = max(max_bytes // largest, _MIN_POINTS)
    return fitting if points is None else min(points, fitting)


class _TypeHistory:
    """The types and units that a channel has had."""

    def __init__(self, database: Database, channel: ArchiveChannel) -> None:
        self._name = channel.name
        statement = "SELECT ended, type, unit FROM meanings WHERE channel = ? ORDER BY ended"
        self._all = list(database.execute(statement, channel.id)) if database.has_table("meanings") else []
        self._ends = [ended for ended, _, _ in self._all]
        self._all.append((1 << 62, channel.type, channel.unit))
        for at in reversed(range(len(self._ends))):  # a reading that only gains a unit has not changed it
            self._all[at] = (*self._all[at][:2], self._all[at][2] or self._all[at + 1][2])

    def item_type_at(self, time_ns: int) -> str:
        """The first type from that time on that is no number, as the present one is not."""
        return next(
            str(kind) for _, kind, _ in self._all[bisect_left(self._ends, time_ns) :] if kind not in NUMBER_TYPES
        )

    def describe(self, since: int, first: int, until: int, notes: list[str]) -> dict[str, Any]:
        """`first` is the true time of the first sample."""
        start, end = (bisect_left(self._ends, moment) for moment in (min(first, until), until))
        kind, unit = self._all[-1][1], self._all[end][2]
        units = [(max(ended, since), old) for ended, _, old in self._all[start:end]]
        for ended, old in units:
            if old != unit:
                notes.append(
                    f"{self._name} was in {old} until {format_time(ended)}, and is in {unit or 'no unit'} at the end "
                    "of this range. No value is converted."
                )
        for ended, old, _ in self._all[bisect_left(self._ends, since) : -1]:
            if (old in NUMBER_TYPES) != (kind in NUMBER_TYPES):
                notes.append(f"{self._name} had the type {old} until {format_time(ended)}; those samples are left out.")
        return {"unit": unit, "units": units, "notes": notes}


def _find_channel(database: Database, address: str) -> ArchiveChannel:
    address = address.encode(errors="replace").decode().replace("\0", "")
    found = database.execute("SELECT * FROM channels WHERE id = ?", channel_id(address)).fetchone()
    if found:
        return ArchiveChannel(*found)
    names = [name for (name,) in database.execute("SELECT name FROM channels LIMIT 20000")]
    hint = suggestion(address, names) or " It holds single readings, and the arrays that it was asked for."
    raise UnknownNameError(f"The archive has nothing of {address[:60]}.{hint}")


def _trim_to_range(since: int, found: list[Point], carry: bool) -> list[Point]:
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


class _NumberReader:
    def __init__(self, database: Database, channel: int, recent: SampleArray) -> None:
        self._database = database
        self._channel = channel
        self._recent = merge_by_time(recent["sample"][recent["channel"] == channel])

    def _earlier(self, since: int) -> SampleArray:
        """The last chunk that began before the range, and any other that reaches into it."""
        before = "SELECT began, volume, samples FROM chunks WHERE channel = ? AND began < ?"
        last = self._database.execute(f"{before} ORDER BY began DESC LIMIT 1", self._channel, since)
        reaching = (
            f"{before} AND began >= ? AND ended >= ?",
            self._channel,
            since,
            since - since % CHUNK_DAY_NS,
            since,
        )
        chunks = {(began, volume): samples for began, volume, samples in (*last, *self._database.execute(*reaching))}
        return merge_by_time(*(numpy.frombuffer(samples, SAMPLE_DTYPE) for samples in chunks.values()))

    def newest(self) -> int:
        began = self._database.value("SELECT max(began) FROM chunks WHERE channel = ?", self._channel) or 0
        statement = "SELECT max(ended) FROM chunks WHERE channel = ? AND began >= ?"
        ended = self._database.value(statement, self._channel, began - began % CHUNK_DAY_NS)
        return int(self._recent["time"].max(initial=ended or 0))

    def before(self, since: int) -> SampleArray:
        """The last sample before the range, if there is one."""
        samples = merge_by_time(self._earlier(since), self._recent)
        return samples[samples["time"] < since][-1:]

    def pieces(self, since: int, until: int, origin: int = 0, width: int = 0) -> Iterator[SampleArray]:
        """The range, in pieces that may overlap. With a bin's `width`, a chunk in one bin gives only its outline."""

        def within(samples: SampleArray) -> SampleArray:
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
                    yield within(numpy.frombuffer(bytes(gathered), SAMPLE_DTYPE))
                    gathered.clear()
        yield within(numpy.frombuffer(bytes(gathered), SAMPLE_DTYPE))
        yield within(self._recent)

    def _end_of_page(self, since: int, until: int) -> int:
        """The time up to which the chunks have about a page of samples."""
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
        """The samples, whether they are reduced, and whether there are more."""
        end = until if points is not None else self._end_of_page(since, until)
        pieces, count = [self.before(since)], 0
        for piece in self.pieces(since, end):
            pieces.append(piece)
            count += len(piece)
            if points is not None and count + len(gaps) >= points and count:
                early = self._recent[self._recent["time"] >= since][:1]  # after a step back it may come first
                origin = int(merge_by_time(*pieces[1:], early)["time"][0])
                return self._reduced(pieces[0], gaps, origin, until, points), True, False
        return merge_by_time(*pieces, gaps[gaps["time"] <= end]), False, end < until

    def _reduced(self, carried: SampleArray, gaps: SampleArray, origin: int, until: int, points: int) -> SampleArray:
        width = (until - origin) // max((points - 2) // OUTLINE_SIZE, 1) + 1
        kept = gaps[gaps["time"] >= origin]
        for piece in self.pieces(origin, until, origin, width):
            kept = merge_by_time(kept, piece)
            kept = kept[outline(kept, (kept["time"] - origin) // width)]
        earlier = gaps[gaps["time"] < origin]
        return merge_by_time(carried, earlier[earlier["time"] >= carried["time"].max(initial=0)][:1], kept)


class _ItemReader:
    """Text and arrays have no minimum and maximum. Where there are too many, each bin gives its first and last."""

    _WITHIN = "FROM items WHERE channel = ? AND time BETWEEN ? AND ?"

    def __init__(self, database: Database, channel: int, until: int) -> None:
        self._database = database
        self._channel = channel
        self._until = until

    def bins(self, since: int, points: int | None, max_bytes: int | None) -> tuple[list[int] | None, int | None]:
        """The start and the width of the bins if they are needed, and the most points that the answer may have."""
        if points is None and max_bytes is None:
            return None, None
        statement = f"SELECT count(*), min(time), max(time), sum(length(value)), max(length(value)) {self._WITHIN}"
        found = self._database.execute(statement, self._channel, since, self._until)
        count, first, last, size, largest = found.fetchone()
        if count and max_bytes is not None and size + largest > max_bytes:  # the one in force at the start counts too
            points = _limit_points(points, max_bytes, largest)
        if points is None or count < points:
            return None, points
        return [first, (last - first) // (points // 2 - 1) + 1], points

    def read(
        self, since: int, bins: list[int] | None, gaps: SampleArray, meanings: _TypeHistory
    ) -> tuple[list[Point], bool]:
        """A page, and whether there are more."""
        rows = "SELECT time, quality, value FROM items WHERE channel = ? AND"
        found = list(self._database.execute(f"{rows} time < ? ORDER BY time DESC LIMIT 1", self._channel, since))
        condition, parameters = "time BETWEEN ? AND ?", [since, self._until]
        if bins:
            start, width = bins
            edges = (f"SELECT {edge}(time) {self._WITHIN} GROUP BY (time - ?) / ?" for edge in ("min", "max"))
            condition = f"time >= ? AND time IN ({' UNION '.join(edges)})"
            whole_bins_from = max(since - (since - start) % width, start)
            parameters = [since, *[self._channel, whole_bins_from, self._until, start, width] * 2]
        size, more = 0, False
        statement = f"{rows} {condition} ORDER BY time"
        with closing(self._database.stream(statement, self._channel, *parameters)) as stream:
            for row in stream:
                if more := size > _PAGE_BYTES and row[0] > found[-1][0]:
                    gaps = gaps[gaps["time"] <= found[-1][0]]
                    break
                found.append(row)
                size += len(row[2]) + 64
        every = [(at, quality, unpack_value(meanings.item_type_at(at), quality, value)) for at, quality, value in found]
        every += [(at, UNRECORDED, None) for at in gaps["time"].tolist()]
        return sorted(every, key=lambda point: point[0]), more
