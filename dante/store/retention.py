"""Deciding which times in the store are old enough to delete. `archive.prune` and `log.prune` delete them.

The time of day can be wrong, so it never decides alone. The store also has a *steady time*, which adds up the kernel's
uptime over all boots and cannot be set. The table `spans` says at which steady time each range of time stamps was
stored. A row is deleted only when it is old by both clocks.
"""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dante.store.database import Database
from dante.store.schema import END_OF_TIME, read_fact, write_fact

_SECOND_NS = 10**9
# Stamps that lie further apart are taken to come from different settings of the clock.
_MAX_PAUSE_NS = 60 * _SECOND_NS
# The SQL gateway keeps its ended requests for this long, by the same spans.
REQUESTS_RETENTION_NS = 7 * 86_400 * _SECOND_NS


class ClockReading(NamedTuple):
    """The boot's id, the uptime and the time of day, at one moment. Times are nanoseconds.

    The field names are stored, as names in the table `facts`.
    """

    boot: int
    uptime: int
    wall: int

    def _follows_in_one_boot(self, earlier: "ClockReading") -> bool:
        return self.boot == earlier.boot and self.uptime >= earlier.uptime

    def passed_since(self, earlier: "ClockReading") -> int:
        """Return the time that has certainly passed. It leaves out the time for which the computer was off."""
        if self._follows_in_one_boot(earlier):
            return self.uptime - earlier.uptime
        return max(0, min(self.uptime, self.wall - earlier.wall))

    def step_since(self, earlier: "ClockReading") -> int:
        """Return by how much the clock has certainly been set. Across a reboot, only a step back can be known."""
        step = self.wall - earlier.wall - self.passed_since(earlier)
        return step if self._follows_in_one_boot(earlier) else min(step, 0)


def read_clocks() -> ClockReading:
    try:
        boot = int(Path("/proc/sys/kernel/random/boot_id").read_bytes().replace(b"-", b"")[:15], 16)
        return ClockReading(boot, int(float(Path("/proc/uptime").read_bytes().split()[0]) * _SECOND_NS), time.time_ns())
    except (OSError, ValueError):  # a service may be denied these files
        return ClockReading(0, time.clock_gettime_ns(time.CLOCK_BOOTTIME), time.time_ns())


def advance_steady_time(database: Database) -> int:
    """Bring the store's steady time up to the present, and return it. Each call gives a greater one."""
    reading, steady = read_clocks(), read_fact(database, "steady")
    if steady:
        steady += 1 + reading.passed_since(ClockReading(*(read_fact(database, name) for name in ClockReading._fields)))
    else:
        steady = 1
        # This store has no steady time yet. Treat its newest row as stored now, and older rows as that much earlier.
        if newest := max(read_fact(database, "covered"), database.value("SELECT max(time) FROM log") or 0):
            _record_span(database, min(newest, reading.wall) - steady, 0, newest)
    for name, value in (reading._asdict() | {"steady": steady}).items():
        write_fact(database, name, value)
    return steady


def record_stamps(database: Database, stamps: Iterable[int], steady: int) -> None:
    """Record that rows with these time stamps were stored at this steady time."""
    spans: list[list[int]] = []
    for stamp in sorted(stamps):
        if spans and stamp - spans[-1][1] <= _MAX_PAUSE_NS:
            spans[-1][1] = stamp
        else:
            spans.append([stamp, stamp])
    for began, ended in spans:
        _record_span(database, began - steady, began, ended)


def _record_span(database: Database, lead: int, began: int, ended: int) -> None:
    """Add a range of stamps to `spans`, or widen the range that has the same lead.

    `lead` is how far the stamps are ahead of the steady time. Rounding it down only keeps them a little longer.
    """
    database.execute(
        "INSERT INTO spans VALUES (?, ?, ?) ON CONFLICT (lead) DO UPDATE SET "
        "began = CASE WHEN excluded.began < spans.began THEN excluded.began ELSE spans.began END, "
        "ended = CASE WHEN excluded.ended > spans.ended THEN excluded.ended ELSE spans.ended END",
        *(lead // _SECOND_NS * _SECOND_NS, began, ended),
    )


def expired_ranges(database: Database, kept_for: int, now: int, steady: int) -> Iterator[tuple[int, int]]:
    """Yield the ranges of stamps that are older than `kept_for` by both clocks. A range excludes its end."""
    since, before = -END_OF_TIME, now - kept_for
    spans = database.execute("SELECT lead, began, ended FROM spans")
    for began, ended in sorted((max(began, steady - kept_for + lead), ended) for lead, began, ended in spans):
        if began <= ended and began < before:
            if since < began:
                yield since, began
            since = max(since, ended + 1)
    if since < before:
        yield since, before


def prune_spans(database: Database, kept_for: int, steady: int) -> None:
    """Delete the spans that are too old to protect any row."""
    database.execute("DELETE FROM spans WHERE ended - lead < ?", steady - max(kept_for, REQUESTS_RETENTION_NS))
