"""Choosing the samples that go into the archive. It does no I/O."""

import math
from collections.abc import Sequence
from typing import Any

from dante.mailbox.descriptions import Field
from dante.mailbox.messages import printable
from dante.mailbox.records import array_bytes, decode_value
from dante.mailbox.watch_options import WatchOptions
from dante.store.batch import Batch
from dante.store.database import SqlRow
from dante.store.samples import DOUBLE, GOOD, NUMBER_SAMPLE, NUMBER_TYPES, ArchiveChannel, channel_id

_pack = NUMBER_SAMPLE.pack
# A time that lies further than this behind its predecessor comes from a clock that was set back, and is believed.
_MAX_DISORDER_NS = 5 * 10**9


def channel_of(element: str, field: Field) -> ArchiveChannel:
    name = f"{element}.{field.name}"
    kind = f"{field.type}[]" if field.is_array else field.type if field.type in NUMBER_TYPES else "text"
    return ArchiveChannel(channel_id(name), name, kind, printable(field.unit))


def pack_reading(field: Field, stored: Any) -> bytes:
    """A reading from its record, as `store.samples.unpacked` takes it."""
    if field.is_array:
        return array_bytes(field, stored)
    return DOUBLE.pack(stored) if field.type in NUMBER_TYPES else str(decode_value(field, stored)).encode()


class PendingSamples:
    """Gathers the samples of all elements until they are taken."""

    def __init__(self, began: int) -> None:
        self.began = began  # nothing is dated earlier: the archive has a gap until then
        self.newest = 0  # the latest time among the samples
        self.channels: list[ArchiveChannel] = []
        self.numbers = bytearray()
        self.items: list[SqlRow] = []
        self._after_gap = True

    def has_samples(self) -> bool:
        return bool(self.numbers or self.items or self.channels)

    def move_into(self, batch: Batch, now: int) -> None:
        batch.channels, batch.numbers, batch.items = self.channels, bytes(self.numbers), self.items
        batch.covered, batch.after_gap = max(now, self.newest), self._after_gap
        self.newest = 0
        self.channels, self.numbers, self.items, self._after_gap = [], bytearray(), [], False

    def discard(self, now: int) -> int:
        """Leave a gap up to now. Returns the count of samples lost."""
        lost = len(self.numbers) // NUMBER_SAMPLE.size + len(self.items)
        self.numbers, self.items, self._after_gap, self.began = bytearray(), [], True, now
        return lost


class ElementArchiver:
    """What was last archived of one element."""

    def __init__(
        self, name: str, fields: Sequence[Field], watches: Sequence[WatchOptions], archiver: PendingSamples
    ) -> None:
        self._archiver = archiver
        self._numbers: list[tuple[int, int, float]] = []
        self._items: list[tuple[int, int, Field]] = []
        for at, (field, watch) in enumerate(zip(fields, watches, strict=True)):
            if watch.archive:
                channel = channel_of(name, field)
                archiver.channels.append(channel)
                if channel.type in NUMBER_TYPES:
                    self._numbers.append((at, channel.id, watch.tolerance))
                else:
                    self._items.append((at, channel.id, field))
        self._last: list[Any] = [None] * len(fields)
        self._quality: int | None = None
        self._time = 0

    def add_readings(self, readings: Sequence[Any], quality: int, time_ns: int, everything: bool = False) -> None:
        """`everything` is for the heartbeat. Unless the quality is good, the readings are not looked at."""
        archiver, last = self._archiver, self._last
        everything |= quality != self._quality
        if not everything and quality != GOOD:
            return
        if time_ns < archiver.began and archiver.began - time_ns < _MAX_DISORDER_NS:
            time_ns = archiver.began
        if 0 <= self._time - time_ns < _MAX_DISORDER_NS:
            time_ns = self._time + 1000
        self._quality, self._time = quality, time_ns
        if time_ns > archiver.newest:
            archiver.newest = time_ns
        if quality != GOOD:
            archiver.numbers += b"".join(_pack(channel, time_ns, math.nan, quality) for _, channel, _ in self._numbers)
            archiver.items += [(channel, time_ns, quality, b"") for _, channel, _ in self._items]
            return
        for at, channel, tolerance in self._numbers:
            value, old = readings[at], last[at]
            # Written so that going to or from NaN or infinity is a change, and staying there is none.
            if everything or not (value == old or abs(value - old) <= tolerance or (value != value and old != old)):
                last[at] = value
                archiver.numbers += _pack(channel, time_ns, value, GOOD)
        for at, channel, field in self._items:
            if everything or readings[at] != last[at]:
                last[at] = readings[at]
                archiver.items.append((channel, time_ns, GOOD, pack_reading(field, readings[at])))
