"""Post-mortems: the recent past of the chosen elements, and freezing it when a trigger comes.

A record holds only its newest value, so the DEVIL of a chosen element also appends each one to a trace in its window.
Times here are monotonic nanoseconds, so that a step of the clock neither cuts a post-mortem nor holds it up.
"""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dante.logger.clock import WallClock
from dante.logger.mailbox import LoggerCommand
from dante.logger.monitoring.devil import GOOD_UNTIL, READINGS, DevilMonitor, ElementMonitor
from dante.logger.plan import CYCLE_OVERHEAD, POST_MORTEM_BYTES, LoggerPlan
from dante.logger.storage.archiver import channel_of, pack_reading
from dante.mailbox._core import MapFault
from dante.mailbox.watch_options import alarm_matches
from dante.store.database import SqlRow
from dante.store.post_mortems import FrozenPostMortem
from dante.store.samples import GOOD, INVALID, STALE, TRACE_SAMPLE

# Beyond the span of a post-mortem: a trigger is noticed a little late, and freezing takes some turns.
_SLACK_NS = 5 * 10**9


class _Cycle(NamedTuple):
    time: int
    element: ElementMonitor
    body: bytes  # empty from the moment when its DEVIL went


@dataclass
class _TraceCursor:
    incarnation: int
    position: int = 0
    number: int | None = None
    is_live: bool = True


@dataclass
class PostMortemCapture:
    name: str
    time: int
    cause: str
    began: int
    ended: int
    clock_offset: int  # of the time of day at the trigger
    commands: list[LoggerCommand] = field(default_factory=list)  # the commands that end when it is stored
    freezing: Iterator[FrozenPostMortem | None] | None = None


class PostMortemRecorder:
    def __init__(self, plan: LoggerPlan, clock: WallClock) -> None:
        self._clock = clock
        self._settings = plan.post_mortems
        self._spans = {name: int(seconds * 1e9) + _SLACK_NS for name, seconds in plan.post_mortem_spans().items()}
        self._cycles: dict[str, deque[_Cycle]] = {name: deque() for name in self._spans}
        self._bytes = 0
        self._losses: deque[tuple[int, int]] = deque(maxlen=100_000)  # when, and how many cycles
        self._traces: dict[int, _TraceCursor] = {}
        self._captures: list[PostMortemCapture] = []

    @property
    def names(self) -> list[str]:
        return list(self._settings)

    @property
    def under_way(self) -> list[str]:
        return [capture.name for capture in self._captures]

    @property
    def is_freezing(self) -> bool:
        return any(each.freezing for each in self._captures)

    def drain(self, feeds: Iterable[DevilMonitor], now: int) -> None:
        for feed in feeds if self._cycles else ():
            if feed.view is not None and feed.is_complete:
                with contextlib.suppress(MapFault):
                    self._drain(feed, feed.view.incarnation, now)

    def _drain(self, feed: DevilMonitor, incarnation: int, now: int) -> None:
        trace = self._traces.get(feed.place.cpu)
        if trace is None or trace.incarnation != incarnation:
            trace = self._traces[feed.place.cpu] = _TraceCursor(incarnation)
        area = feed.window.trace()
        place, entries = area.read(trace.position) if area else (0, [])
        if entries and feed.window.incarnation.load() == incarnation:
            latest, monotonic_of = self._clock.now().monotonic * 1e9 + _SLACK_NS, self._clock.monotonic_of
            if trace.number is not None and (missed := entries[0].number - trace.number - 1):
                self._losses.append((monotonic_of(entries[0].time_ns), missed))
            trace.position, trace.number = place, entries[-1].number
            for _, time_ns, offset, body in entries:
                tap = feed.elements.get(offset)
                # One that lies ahead was made before this Logger started and the clock was set back.
                if (
                    tap
                    and tap.name in self._cycles
                    and len(body) == tap.size
                    and (at := monotonic_of(time_ns)) < latest
                ):
                    self._remember(_Cycle(at, tap, body))
        if trace.is_live and not feed.is_live:
            for tap in feed.elements.values():
                if tap.name in self._cycles:
                    self._remember(_Cycle(now, tap, b""))
        trace.is_live = feed.is_live

    def _remember(self, cycle: _Cycle) -> None:
        past, horizon = self._cycles[cycle.element.name], cycle.time - self._spans[cycle.element.name]
        past.append(cycle)
        self._bytes += len(cycle.body) + CYCLE_OVERHEAD
        # One cycle from before the horizon stays: it is the value in force there.
        while len(past) > 1 and past[1].time <= horizon:
            self._bytes -= len(past.popleft().body) + CYCLE_OVERHEAD
        if self._bytes > POST_MORTEM_BYTES and len(past) > 1:  # a flood of commands costs its own element's past
            self._losses.append((past[0].time, 1))
            self._bytes -= len(past.popleft().body) + CYCLE_OVERHEAD

    def on_alarm(self, alarm: str, detail: str, now: int) -> None:
        for name, wanted in self._settings.items():
            if any(alarm_matches(alarm, pattern) for pattern in wanted["alarms"]):
                self.trigger(name, f"{alarm} {detail}", now)

    def on_error(self, code: str, detail: str, time_ns: int) -> None:
        for name, wanted in self._settings.items():
            if code in wanted["codes"]:
                self._clock.now()
                self.trigger(name, f"{code}: {detail}", self._clock.monotonic_of(time_ns))

    def trigger(self, name: str, cause: str, now: int) -> PostMortemCapture:
        """A trigger that falls within a post-mortem under way is part of that one."""
        capture = next((each for each in self._captures if each.name == name and now <= each.ended), None)
        if capture is None:
            before, after = (int(self._settings[name][side] * 1e9) for side in ("before", "after"))
            self._captures.append(
                capture := PostMortemCapture(name, now, cause, now - before, now + after, self._clock.offset)
            )
        return capture

    def finished(self, now: int, at_once: bool = False) -> Iterator[tuple[FrozenPostMortem, list[LoggerCommand]]]:
        """Those whose time is over, frozen an element at each call. `at_once` cuts all short, for a shutdown."""
        for capture in list(self._captures):
            if capture.freezing is None and (at_once or now >= capture.ended):
                capture.ended = min(capture.ended, now)
                capture.freezing = self._freeze(capture)
            if capture.freezing and (event := next(filter(None, capture.freezing) if at_once else capture.freezing)):
                self._captures.remove(capture)
                yield event, capture.commands

    def _freeze(self, capture: PostMortemCapture) -> Iterator[FrozenPostMortem | None]:
        wanted = self._settings[capture.name]
        pasts = {name: list(self._cycles[name]) for name in wanted["elements"]}
        missed = sum(count for at, count in self._losses if capture.began <= at <= capture.ended + _SLACK_NS)
        traces: list[SqlRow] = []
        starts: dict[str, int] = {}  # of the elements that were not followed from the beginning
        for name, past in pasts.items():
            earlier = [cycle._replace(time=capture.began) for cycle in past if cycle.time < capture.began][-1:]
            cycles = earlier + [cycle for cycle in past if capture.began <= cycle.time <= capture.ended]
            traces += _traces_of(name, cycles, capture.clock_offset)
            if not earlier:
                starts[name] = cycles[0].time if cycles else capture.ended
            yield None
        at, began, ended = (moment + capture.clock_offset for moment in (capture.time, capture.began, capture.ended))
        lacks = _describe_late_starts(starts, capture)
        yield FrozenPostMortem(at, capture.name, capture.cause, began, ended, missed, wanted["keep"], traces, lacks)


def _describe_late_starts(starts: dict[str, int], capture: PostMortemCapture) -> str:
    if not starts:
        return ""
    name = max(starts, key=starts.__getitem__)
    part = (
        "nothing" if starts[name] == capture.ended else f"nothing before {(starts[name] - capture.time) / 1e9:+.1f} s"
    )
    others = f", and lacks the beginning of {len(starts) - 1} more" if len(starts) > 1 else ""
    return f"This post-mortem has {part} of {name}{others}: the DEVIL or the Logger was not running then."


def _traces_of(element: str, cycles: list[_Cycle], lead: int) -> list[SqlRow]:
    """With the readings that its class has at the end."""
    if not cycles:
        return []
    fields = cycles[-1].element.fields
    samples = [bytearray() for _ in fields]
    for time_ns, tap, body in cycles:
        record: Any = tap.unpack(body) if body and tap.fields == fields else None
        quality = STALE if record is None else GOOD if record[GOOD_UNTIL] else INVALID
        for at, reading in enumerate(fields):
            value = pack_reading(reading, record[READINGS.start + at]) if quality == GOOD else b""
            samples[at] += TRACE_SAMPLE.pack(time_ns + lead, quality, len(value)) + value
    return [(*channel_of(element, reading)[1:], bytes(each)) for reading, each in zip(fields, samples, strict=True)]
