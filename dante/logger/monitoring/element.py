"""Archiving and judging the records of one element."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from dante.client.reading.views import DevilView
from dante.logger.alarms.book import ALARM, NORMAL, AlarmBook
from dante.logger.alarms.conditions import ElementAlarms
from dante.logger.clock import Now
from dante.logger.plan import LoggerPlan
from dante.logger.storage.archiver import ElementArchiver, PendingSamples
from dante.mailbox.layouts import RECORD_HEAD, RECORD_TAIL
from dante.mailbox.records import decode_text
from dante.mailbox.window import NameEntry
from dante.plant.tables.reading_options import GUIDANCE
from dante.store.samples import GOOD, INVALID, STALE

# The indexes of the fields in an unpacked record.
GOOD_UNTIL, _TIME, _ONLINE, _BUSY = map(list(RECORD_HEAD.spans).index, ("good_until", "time", "online", "busy"))
READINGS = slice(len(RECORD_HEAD.spans), -len(RECORD_TAIL.spans))
_FAILING, _REASON = -2, -1
# When the trace has had no cycle of an element for this long, its record is judged instead.
_TRACE_TIMEOUT = 0.5


class MonitorContext(NamedTuple):
    """What all monitors share: the Logger's settings, and the two places that get their results."""

    plan: LoggerPlan
    samples: PendingSamples
    book: AlarmBook


def _content(record: Sequence[Any], quality: int) -> object:
    """Return a value that differs between two records if the archive or the alarms must see both."""
    return quality, record[_ONLINE], record[_BUSY], record[_FAILING], record[READINGS]


class ElementMonitor:
    """Passes one element's records to the archive and the alarms, during one incarnation of its DEVIL.

    The constructor raises MapFault if the DEVIL has restarted since `view` was made.
    """

    def __init__(self, view: DevilView, entry: NameEntry, context: MonitorContext) -> None:
        static = view.window.static(entry)
        view.require_current()
        element_class, layout = view.classes[entry.class_index].for_element(static), view.layouts[entry.class_index]
        self.name: str = static["name"]
        self.period: float = static["period"]
        self.fields = element_class.readings
        self.offset = entry.record
        self.size = layout.size
        self.unpack = layout.codec.unpack
        options = [context.plan.options_of(static, field) for field in self.fields]
        guidance = context.plan.watches.get(self.name, {}).get("", {}).get(GUIDANCE, "")
        self._archiver = ElementArchiver(self.name, self.fields, options, context.samples)
        self.alarms = ElementAlarms(self.name, self.fields, options, guidance, context.book, element_class.on_demand)
        self.write_count = -1  # how often the DEVIL had written the record when it was last read
        self.due = 0.0  # when the record must be read again although nothing was written
        self.next_heartbeat = 0.0  # when all readings are archived again, changed or not
        self._heartbeat_interval: float = context.plan.settings["heartbeat"]
        self._last_archived: object = None
        self._last_judged: object = None
        self._traced_until = 0.0

    def on_record(self, record: Sequence[Any], now: Now) -> None:
        """Archive the element's present record, and judge it unless the trace is judged."""
        good_until = record[GOOD_UNTIL] / 1e9
        quality = GOOD if now.monotonic < good_until else STALE if good_until else INVALID
        if is_heartbeat := now.monotonic >= self.next_heartbeat:
            self.next_heartbeat = now.monotonic + self._heartbeat_interval
        self.due = min(good_until, self.next_heartbeat) if quality == GOOD else self.next_heartbeat
        content = _content(record, quality)
        if is_heartbeat or content != self._last_archived:
            self._last_archived = content
            sampled_at = now.wall if is_heartbeat or quality == STALE else record[_TIME]
            self._archiver.add_readings(record[READINGS], quality, int(sampled_at * 1e9), is_heartbeat)
        if quality == GOOD and now.monotonic < self._traced_until:  # older cycles may still come from the trace
            self.due = min(self.due, self._traced_until)
        elif is_heartbeat or content != self._last_judged:
            self._judge(record, quality, content, now)

    def on_traced_cycle(self, record: Sequence[Any], now: Now) -> None:
        """Judge a record from the trace, with the quality that it had when it was made. It is not archived."""
        self._traced_until = now.monotonic + _TRACE_TIMEOUT
        quality = GOOD if record[GOOD_UNTIL] else INVALID
        if (content := _content(record, quality)) != self._last_judged:
            self._judge(record, quality, content, now)

    def _judge(self, record: Sequence[Any], quality: int, content: object, now: Now) -> None:
        self._last_judged = content
        if quality == GOOD:
            self.alarms.judge(record[READINGS], record[_ONLINE] and not record[_BUSY], now)
        elif quality == STALE:
            self.alarms.suspend(ALARM, "the device has not been read in time", now)
        else:  # Readings can be invalid while the device works, like a position monitor's when there is no beam.
            self.alarms.suspend(ALARM if record[_FAILING] else NORMAL, decode_text(record[_REASON]), now)

    def on_devil_lost(self, now: Now) -> None:
        """Mark the readings as stale in the archive, and hold the alarms as they are."""
        self._archiver.add_readings((), STALE, now.wall_ns)
        self.alarms.suspend(None, "", now)
        self.write_count, self._last_archived, self._last_judged = -1, None, None
