"""Polling one DEVIL's records, and raising an alarm when that DEVIL is lost."""

import math
from collections.abc import Iterator

from dante.client.reading.views import DevilView
from dante.errors import counted
from dante.logger.alarms.book import ALARM, NORMAL, AlarmSource
from dante.logger.alarms.outages import OutageAlarm
from dante.logger.clock import Now
from dante.logger.monitoring.element import BoundElementMonitor, ElementMonitor, MonitorContext
from dante.logger.monitoring.tracing import FAST_PERIOD
from dante.mailbox._core import MapFault
from dante.mailbox.central import CpuState, WindowPlace
from dante.mailbox.mapfile import MapFile

# An element is polled twice in each of its periods, within these bounds.
_MIN_POLL_INTERVAL, MAX_POLL_INTERVAL = 0.01, 0.1
_ELEMENTS_PER_STEP = 1000
# How long a DEVIL may take to start, or to come back from an orderly stop.
_START_TIMEOUT = 30.0
_DEVIL_GUIDANCE = (
    "Run `dante status`, and read data/dante.log on its host. "
    "Its values are stale until it is back, and its hardware stays as it was."
)


class DevilMonitor:
    """Polls the records of one DEVIL, follows its restarts, and judges its alarm `DEVILnnn:lost`.

    `elements` has a monitor for each element, by the offset of its record. `is_complete` is true when it has all the
    elements of the DEVIL's present incarnation.
    """

    def __init__(self, file: MapFile, place: WindowPlace, names: list[str], context: MonitorContext, now: Now) -> None:
        self.place = place
        self.window = file.window(place)
        self.names = names
        self.view: DevilView | None = None
        self.elements: dict[int, ElementMonitor] = {}
        self.is_complete = False
        self.is_live = False
        self.alarm = AlarmSource(f"DEVIL{place.cpu}:lost", 0.0, _DEVIL_GUIDANCE)
        self._outage = OutageAlarm(place.cpu, context.book)
        self._has_bound_elements = False
        self._central = file.central
        self._status = file.central.status(place.cpu)
        self._context = context
        self._building: Iterator[None] | None = None  # `_build_monitors`, while it has work left
        self._by_interval: dict[float, list[ElementMonitor]] = {}  # by their polling interval
        self._next_poll: dict[float, float] = {}
        self._traced: dict[int, ElementMonitor] = {}  # the elements whose alarms are judged from the trace
        self._updated: dict[int, BoundElementMonitor] = {}  # the bound elements whose updates come from the trace
        self._trace_position: int | None = None
        self._trace_number: int | None = None  # of the last entry that was read
        self._last_live = now.monotonic
        self._left_in_order = False
        self._must_live_from = 0.0  # a DEVIL that has just started need not beat before this time

    def alarm_names(self) -> list[str]:
        """Return the names of the alarms that the DEVIL itself can have."""
        may_have_outage = self._has_bound_elements or not self.is_complete
        return [self.alarm.name, self._outage.source.name] if may_have_outage else [self.alarm.name]

    def poll(self, now: Now) -> float:
        """Read the records that are due. Returns the monotonic time at which to call again."""
        try:
            self._check_devil(now)
            if self._building is not None:
                next(self._building, None)
            if self.is_live and self.is_complete:
                self._poll_elements(now)
                if self._has_bound_elements:
                    self._outage.judge(now)
        except MapFault:  # the DEVIL is restarting, or CARON will put it in BusError
            self.mark_lost(now)
            self.view, self._building, self.is_complete = None, None, False
        if self._building is not None:
            return now.monotonic
        return min(self._next_poll.values(), default=math.inf) if self.is_live and self.is_complete else math.inf

    def _check_devil(self, now: Now) -> None:
        """Judge whether the DEVIL is alive, and begin to build new monitors if it has restarted."""
        view, window = self.view, self.window
        if view is not None and view.source.live():
            self.is_live, self._last_live, self._must_live_from = True, now.monotonic, 0.0
            self._context.book.observe(self.alarm, NORMAL, now)
            return
        if self.is_live:
            self._judge_trace(now)  # its last cycles
        self.mark_lost(now)
        if window.is_blank() or (view is not None and window.orderly_exit.load() == view.incarnation):
            self._left_in_order = True
        if message := self._loss_message(now):
            self._context.book.observe(self.alarm, ALARM, now, message)
        if window.incarnation.load() and (view is None or not view.is_current()):
            self.view, self.is_complete, self._left_in_order = DevilView(window, self._central.timeout), False, False
            self._building = self._build_monitors(self.view)
            # A DEVIL describes itself a moment before its first beat.
            self._must_live_from = 0.0 if self.view.source.live() else now.monotonic + self._central.timeout

    def _loss_message(self, now: Now) -> str:
        """Return the alarm's message for a DEVIL that is not alive, or "" while it may still be starting."""
        cpu = self.place.cpu
        who = f"DEVIL {cpu}, which controls {counted(len(self.names), 'element')},"
        if self._status.state is CpuState.BUS_ERROR and self._status.edition.load() == self.place.edition:
            return f"{who} is in BusError"
        if self.view is not None and not self._left_in_order and now.monotonic >= self._must_live_from:
            return self._central.hosts.explain_silence(cpu, who, "died or does not answer")
        is_overdue = now.monotonic - self._last_live > _START_TIMEOUT
        return self._central.hosts.explain_silence(cpu, who, "does not start") if is_overdue else ""

    def _build_monitors(self, view: DevilView) -> Iterator[None]:
        """Make the elements' monitors.

        It yields now and then, so that the Logger can beat while it reads a large DEVIL.
        """
        self.elements, self._by_interval, self._next_poll, self._traced, self._trace_position = {}, {}, {}, {}, None
        self._updated, self._trace_number, self._has_bound_elements = {}, None, False
        for count, name in enumerate(self.names, 1):
            entry = view.window.find(name)
            if entry is not None and entry.class_index < len(view.classes):
                if view.classes[entry.class_index].is_bound:
                    self._has_bound_elements = True
                    self._add_monitor(BoundElementMonitor(view, entry, self._context, self._outage))
                else:
                    self._outage.on_connected(AlarmSource(f"{name}:lost"))  # it may have been bound before a reload
                    self._add_monitor(ElementMonitor(view, entry, self._context))
            if count % _ELEMENTS_PER_STEP == 0:
                yield
        self._next_poll = dict.fromkeys(self._by_interval, 0.0)
        self.is_live, self.is_complete, self._building = view.source.live(), True, None

    def _add_monitor(self, element: ElementMonitor) -> None:
        self.elements[element.offset] = element
        if isinstance(element, BoundElementMonitor) and element.traces_updates:
            self._updated[element.offset] = element
            self._by_interval.setdefault(MAX_POLL_INTERVAL, [])
            return
        if element.period <= FAST_PERIOD and element.alarms.has_conditions:
            self._traced[element.offset] = element
        interval = round(min(max(element.period / 2, _MIN_POLL_INTERVAL), MAX_POLL_INTERVAL), 2)
        self._by_interval.setdefault(interval, []).append(element)

    def _poll_elements(self, now: Now) -> None:
        assert self.view is not None
        records, monotonic = self.window.records, now.monotonic
        self._judge_trace(now)
        for interval, elements in self._by_interval.items():
            if monotonic >= self._next_poll[interval]:
                # On a grid, so that one wake-up serves all DEVILs.
                self._next_poll[interval] = (monotonic // interval + 1) * interval
                for element in elements:
                    if (count := records.writes(element.offset)) != element.write_count or monotonic >= element.due:
                        element.write_count, body = count, records.read(element.offset, element.size)
                        self.view.require_current()
                        element.on_record(element.unpack(body), now)
                if interval == MAX_POLL_INTERVAL:
                    self._refresh_updated(self.view, now)

    def _refresh_updated(self, view: DevilView, now: Now) -> None:
        """Archive the bound elements whose heartbeat is due, or of which an update may have been missed."""
        monotonic = now.monotonic
        for element in [element for element in self._updated.values() if monotonic >= element.due]:
            record = element.newest or element.unpack(self.window.records.read(element.offset, element.size))
            view.require_current()
            element.on_record(record, now)

    def _judge_trace(self, now: Now) -> None:
        """Judge the alarms of the fast elements on each new cycle in the DEVIL's trace, and take its updates."""
        if not ((self._traced or self._updated) and self.view):
            return
        try:
            if (area := self.window.trace()) is None:
                raise MapFault("no trace")
            position, cycles = area.read(self._trace_position or 0)
            self.view.require_current()
        except MapFault:  # the records are judged instead
            for updated in self._updated.values():
                updated.newest, updated.due = None, 0.0
            return
        if self._trace_position is not None:  # the previous Logger may have judged the first cycles already
            for _, _, offset, body in cycles:
                if (bound := self._updated.get(offset)) and len(body) == bound.size:
                    bound.on_update(bound.unpack(body), now)
                elif (element := self._traced.get(offset)) and len(body) == element.size:
                    element.on_traced_cycle(element.unpack(body), now)
        self._trace_position = position
        if cycles and self._updated:
            if self._trace_number is not None and cycles[0].number > self._trace_number + 1:
                self._context.samples.missed += cycles[0].number - self._trace_number - 1
                for updated in self._updated.values():
                    updated.read_afresh()
            self._trace_number = cycles[-1].number

    def mark_lost(self, now: Now) -> None:
        """Tell every element's monitor, once, that the DEVIL has gone."""
        if self.is_live:
            self.is_live = False
            for element in self.elements.values():
                element.on_devil_lost(now)
