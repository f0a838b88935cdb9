"""Following one DEVIL's records, for the archive and the alarms."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from dante.client.reading.views import DevilView
from dante.logger.alarms.book import ALARM, NORMAL, AlarmBook, AlarmSource, Now
from dante.logger.alarms.conditions import ElementAlarms
from dante.logger.monitoring.tracing import FAST_PERIOD
from dante.logger.plan import LoggerPlan
from dante.logger.storage.archiver import ElementArchiver, PendingSamples
from dante.mailbox._core import MapFault
from dante.mailbox.central import Central, CpuState, WindowPlace
from dante.mailbox.descriptions import ElementClass
from dante.mailbox.layouts import RECORD_HEAD, RECORD_TAIL, Layout
from dante.mailbox.records import decode_text
from dante.mailbox.watch_options import watch_options_of
from dante.mailbox.window import Window
from dante.plant.tables.watch_columns import GUIDANCE
from dante.store.samples import GOOD, INVALID, STALE

# Where things are in an unpacked record.
GOOD_UNTIL, _TIME, _ONLINE, _BUSY = map(list(RECORD_HEAD.spans).index, ("good_until", "time", "online", "busy"))
READINGS = slice(len(RECORD_HEAD.spans), -len(RECORD_TAIL.spans))
_FAILING, _REASON = -2, -1

# An element is looked at twice a period, within these bounds.
_MIN_POLL_INTERVAL, MAX_POLL_INTERVAL = 0.01, 0.1
_ELEMENTS_PER_STEP = 1000
# When the trace has had no cycle of an element for this long, its record is judged instead.
_TRACE_TIMEOUT = 0.5
# How long a DEVIL may take to start, or to come back from an orderly stop.
_START_TIMEOUT = 30.0
_DEVIL_GUIDANCE = (
    "Run `dante status`, and read data/dante.log on its host. "
    "Its values are stale until it is back, and its hardware stays as it was."
)


class MonitorContext(NamedTuple):
    plan: LoggerPlan
    samples: PendingSamples
    book: AlarmBook


class ElementMonitor:
    """One element of one incarnation of its DEVIL."""

    def __init__(
        self, static: dict[str, Any], described: ElementClass, offset: int, layout: Layout, to: MonitorContext
    ) -> None:
        self.name: str = static["name"]
        self.period: float = static["period"]
        self.fields = fields = described.readings
        self.offset = offset
        self.size = layout.size
        self.unpack = layout.codec.unpack
        own = to.plan.watches.get(self.name, {})
        watches = [watch_options_of(field, static, own.get(field.name, {})) for field in fields]
        self.archiver = ElementArchiver(self.name, fields, watches, to.samples)
        self.alarms = ElementAlarms(
            self.name, fields, watches, own.get("", {}).get(GUIDANCE, ""), to.book, described.on_demand
        )
        self.write_count = -1
        self.due = 0.0  # when it must be looked at although nothing was written
        self.next_heartbeat = 0.0
        self._heartbeat: float = to.plan.settings["heartbeat"]
        self._last_archived: object = None
        self._last_judged: object = None
        self.traced_until = 0.0

    def on_record(self, record: Sequence[Any], now: Now) -> None:
        good_until, beat = record[GOOD_UNTIL] / 1e9, now.monotonic >= self.next_heartbeat
        quality = GOOD if now.monotonic < good_until else STALE if good_until else INVALID
        if beat:
            self.next_heartbeat = now.monotonic + self._heartbeat
        self.due = min(good_until, self.next_heartbeat) if quality == GOOD else self.next_heartbeat
        seen = (quality, record[_ONLINE], record[_BUSY], record[_FAILING], record[READINGS])
        if beat or seen != self._last_archived:
            self._last_archived, at = seen, now.wall if beat or quality == STALE else record[_TIME]
            self.archiver.add_readings(seen[-1], quality, int(at * 1e9), beat)
        if quality == GOOD and now.monotonic < self.traced_until:  # else the trace's older cycles would follow this one
            self.due = min(self.due, self.traced_until)
        elif beat or seen != self._last_judged:
            self._judge(record, seen, now)

    def on_traced_cycle(self, record: Sequence[Any], now: Now) -> None:
        """A record from the trace, for the alarms alone. It counts as it was when it was made."""
        self.traced_until, quality = now.monotonic + _TRACE_TIMEOUT, GOOD if record[GOOD_UNTIL] else INVALID
        seen = (quality, record[_ONLINE], record[_BUSY], record[_FAILING], record[READINGS])
        if seen != self._last_judged:
            self._judge(record, seen, now)

    def _judge(self, record: Sequence[Any], seen: tuple[Any, ...], now: Now) -> None:
        self._last_judged, quality = seen, seen[0]
        if quality == GOOD:
            self.alarms.judge(seen[-1], record[_ONLINE] and not record[_BUSY], now)
        elif quality == STALE:
            self.alarms.suspend(True, "the device has not been read in time", now)
        else:  # readings that mean nothing for now, as a monitor's without beam, are no loss of the device
            self.alarms.suspend(bool(record[_FAILING]), decode_text(record[_REASON]), now)

    def on_devil_lost(self, now: Now) -> None:
        self.archiver.add_readings((), STALE, int(now.wall * 1e9))
        self.alarms.suspend(None, "", now)
        self.write_count, self._last_archived, self._last_judged = -1, None, None


class DevilMonitor:
    """`taps` is by the record's offset, and `is_whole` once it has every element of the DEVIL's incarnation."""

    def __init__(
        self, central: Central, place: WindowPlace, window: Window, names: list[str], to: MonitorContext, now: Now
    ) -> None:
        self.place = place
        self.window = window
        self.names = names
        self.view: DevilView | None = None
        self.elements: dict[int, ElementMonitor] = {}
        self.is_complete = False
        self.is_live = False
        self.alarm = AlarmSource(f"DEVIL{place.cpu}:lost", 0.0, _DEVIL_GUIDANCE)
        self._timeout = central.timeout
        self._status = central.status(place.cpu)
        self._hosts = central.hosts
        self._context = to
        self._building: Iterator[None] | None = None
        self._by_interval: dict[float, list[ElementMonitor]] = {}  # by how often they are looked at
        self._next_poll: dict[float, float] = {}
        self._traced: dict[int, ElementMonitor] = {}  # those of `taps` whose alarms are judged from the trace
        self._trace_position: int | None = None
        self._last_live = now.monotonic
        self._left_in_order = False
        self._must_live_from = 0.0

    def poll(self, now: Now) -> float:
        """Look at what is due. Returns when to come again."""
        try:
            self._check_devil(now)
            if self._building is not None:
                self.is_complete = next(self._building, True) is True
                self._building = None if self.is_complete else self._building
            if self.is_live and self.is_complete:
                self._poll_elements(now)
        except MapFault:  # it restarts, or CARON will put it in BusError
            self.mark_lost(now)
            self.view, self._building, self.is_complete = None, None, False
        if self._building is not None:
            return now.monotonic
        return min(self._next_poll.values(), default=math.inf) if self.is_live and self.is_complete else math.inf

    def _check_devil(self, now: Now) -> None:
        view, window, book = self.view, self.window, self._context.book
        if view is not None and view.source.live():
            self.is_live, self._last_live, self._must_live_from = True, now.monotonic, 0.0
            book.observe(self.alarm, NORMAL, now)
            return
        if self.is_live:
            self._judge_trace(now)  # its last cycles
        self.mark_lost(now)
        self._left_in_order |= window.is_blank() or (
            view is not None and window.orderly_exit.load() == view.incarnation
        )
        who = f"DEVIL {window.cpu}, which controls {len(self.names)} element{'s' * (len(self.names) != 1)},"
        if self._status.state is CpuState.BUS_ERROR and self._status.edition.load() == self.place.edition:
            book.observe(self.alarm, ALARM, now, f"{who} is in BusError")
        elif view is not None and not self._left_in_order and now.monotonic >= self._must_live_from:
            book.observe(
                self.alarm, ALARM, now, self._hosts.explain_silence(window.cpu, who, "died or does not answer")
            )
        elif now.monotonic - self._last_live > _START_TIMEOUT:
            book.observe(self.alarm, ALARM, now, self._hosts.explain_silence(window.cpu, who, "does not start"))
        if window.incarnation.load() and (view is None or not view.is_current()):
            self.view, self.is_complete, self._left_in_order = DevilView(window, self._timeout), False, False
            self._building = self._build_monitors(self.view)
            # It describes itself a moment before its first beat.
            self._must_live_from = 0.0 if self.view.source.live() else now.monotonic + self._timeout

    def _build_monitors(self, view: DevilView) -> Iterator[None]:
        """A part at a time, so that a large DEVIL does not keep the Logger from showing life."""
        self.elements, self._by_interval, self._next_poll, self._traced, self._trace_position = {}, {}, {}, {}, None
        for count, name in enumerate(self.names, 1):
            entry = view.window.find(name)
            if entry is not None and entry.class_index < len(view.classes):
                static, index = view.window.static(entry), entry.class_index
                view.require_current()
                tap = ElementMonitor(
                    static, view.classes[index].for_element(static), entry.record, view.layouts[index], self._context
                )
                self.elements[tap.offset] = tap
                if tap.period <= FAST_PERIOD and tap.alarms.has_conditions:
                    self._traced[tap.offset] = tap
                self._by_interval.setdefault(
                    round(min(max(tap.period / 2, _MIN_POLL_INTERVAL), MAX_POLL_INTERVAL), 2), []
                ).append(tap)
            if count % _ELEMENTS_PER_STEP == 0:
                yield
        self._next_poll = dict.fromkeys(self._by_interval, 0.0)
        self.is_live = view.source.live()

    def _poll_elements(self, now: Now) -> None:
        assert self.view is not None
        writes, read, check = self.window.records.writes, self.window.records.read, self.view.require_current
        monotonic = now.monotonic
        self._judge_trace(now)
        for interval, taps in self._by_interval.items():
            if monotonic >= self._next_poll[interval]:
                # On a grid, so that all DEVILs are looked at in one waking.
                self._next_poll[interval] = (monotonic // interval + 1) * interval
                for tap in taps:
                    if (count := writes(tap.offset)) != tap.write_count or monotonic >= tap.due:
                        tap.write_count, body = count, read(tap.offset, tap.size)
                        check()
                        tap.on_record(tap.unpack(body), now)

    def _judge_trace(self, now: Now) -> None:
        try:
            if not (self._traced and self.view and (area := self.window.trace())):
                return
            place, cycles = area.read(self._trace_position or 0)
            self.view.require_current()
        except MapFault:  # the records are judged instead
            return
        if self._trace_position is not None:  # else the Logger before this one may have judged them
            for _, _, offset, body in cycles:
                if (tap := self._traced.get(offset)) and len(body) == tap.size:
                    tap.on_traced_cycle(tap.unpack(body), now)
        self._trace_position = place

    def mark_lost(self, now: Now) -> None:
        if self.is_live:
            self.is_live = False
            for tap in self.elements.values():
                tap.on_devil_lost(now)
