"""Gathering what is to be kept into batches, and what is done when the store does not take them."""

import contextlib
import itertools
import logging
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from dante.errors import Code
from dante.logger.alarms.book import AlarmEvent, Now
from dante.logger.alarms.file import LoggerStateFile
from dante.logger.mailbox import LoggerCommand, LoggerMailbox, refusal
from dante.logger.plan import LoggerPlan
from dante.logger.storage.archiver import PendingSamples
from dante.logger.storage.writer import StoreWriter
from dante.logger.storage.writer_thread import WriterThread
from dante.mailbox._core import MapFault
from dante.mailbox.central import Central
from dante.mailbox.layouts import LOGGER, MIB
from dante.mailbox.logs import LogEntry
from dante.mailbox.messages import ERRO, WARN, printable
from dante.mailbox.watch_options import element_of_alarm
from dante.store.batch import Batch
from dante.store.log import ACTION, ALARM, LogRow, format_time, warning_row
from dante.store.post_mortems import FrozenPostMortem
from dante.store.unstored import UnstoredFile

_log = logging.getLogger(__name__)
# While the store is away: samples give way first, so that the audit trail has the rest.
MAX_SAMPLES_BACKLOG, MAX_BACKLOG = 128 * MIB, 256 * MIB
# A write that takes longer counts as the store being away.
_WRITE_TIMEOUT = 10.0
_SAMPLES_INTERVAL = 0.5
_CONFIRM_INTERVAL = 10.0
_SHUTDOWN_TIMEOUT = 3.0
_END_OF_AREA = 1 << 62


class Batcher:
    """Makes batches of log entries, alarms, samples and post-mortems, and counts what finds no room."""

    def __init__(
        self, plan: LoggerPlan, central: Central, mail: LoggerMailbox, archiver: PendingSamples, steady: int = 0
    ) -> None:
        """`steady` is from the note of a Logger that was killed, and so newer than the file's."""
        self._central = central
        self._mailbox = mail
        self._samples = archiver
        self._run = central.run.load()
        self._areas = central.logs.by_kind
        # From the oldest that there is: the store knows which of them it has.
        self._read_positions = dict.fromkeys(self._areas, 0)
        self._released_positions = dict(self._read_positions)
        self._serials = itertools.count(1)
        self._row_numbers = itertools.count(-(1 << 62))
        self._batch = self._new_batch()
        self.state_file = LoggerStateFile(Path(plan.folder))
        self._writer = StoreWriter(
            Path(plan.folder), plan.settings["store"], self._run, steady or self.state_file.steady
        )
        self._writer_thread = WriterThread(plan, self._run, self._writer, self._on_commit)
        self._replacements = 0
        self._has_saved_state = False
        self._unstored = UnstoredFile(Path(plan.folder))
        self._last_inherited: Batch | None = None
        self._stored_serial = 0
        self._irreplaceable_serial = 0  # of the last batch with rows or post-mortems
        self.unstored_since = ""
        self._awaiting_commit: deque[tuple[int, LoggerCommand]] = deque()
        self._last_samples = 0.0
        self._lost_samples = self._lost_events = 0
        self.problem = ""

    def _new_batch(self) -> Batch:
        return Batch(self._run, self._mailbox.incarnation, next(self._serials))

    def start(self) -> None:
        self._unstored.mark_run(self._run)
        for batch in self._unstored.load(self._run):
            self._last_inherited = batch
            self._writer_thread.submit(batch)
        self._writer_thread.start()

    def close(self, now: Now, in_memory: bool = False) -> bool:
        """Store or save what is left. False if it is lost. For `in_memory` see `UnstoredFile.save`."""
        self._last_inherited = None  # from here on the file is this thread's
        if not self._has_room(MAX_SAMPLES_BACKLOG):
            self._report_lost_samples(now)
        self._report_lost_events(now)
        self.submit(now, everything=True)
        is_saved = self._unstored.save(self._writer_thread.close(_SHUTDOWN_TIMEOUT), self._run, in_memory)
        self.save_state()
        return is_saved

    @property
    def has_stored(self) -> bool:
        return bool(self._stored_serial)

    @property
    def steady(self) -> int:
        """The store's steady time at the last commit."""
        return self._writer.steady

    def _has_room(self, most: int = MAX_BACKLOG) -> bool:
        return self._writer_thread.backlog_bytes < most

    def drain_logs(self) -> Iterator[LogEntry]:
        """Take what is new in the log areas, and yield the errors. What finds no room stays there while it can."""
        for kind, area in self._areas.items() if self._has_room() else ():
            with contextlib.suppress(MapFault):  # CARON finds it too, and stops
                self._read_positions[kind], entries = area.read(self._read_positions[kind])
                if entries:
                    self._batch.places[kind] = self._read_positions[kind]
                    self._batch.entries.setdefault(kind, []).extend(entries)
                    yield from entries if kind == "error" else ()

    def add_alarm(self, event: AlarmEvent, now: Now) -> None:
        if not self._has_room():
            self._lost_events += 1
            return
        text = printable(
            " ".join(filter(None, (event.name, event.what, event.user and f"by {event.user}", event.detail)))
        )
        key = (int(now.wall * 1e9), self._run, ALARM, next(self._row_numbers))
        self.add_row(LogRow(*key, LOGGER, event.user, element_of_alarm(event.name), text, event.what))

    def add_row(self, row: LogRow) -> None:
        self._batch.rows.append(row)
        if row.code != Code.ARCHIVE_GAP:
            self._irreplaceable_serial = self._batch.serial

    def add_warning(self, code: Code, detail: str, now: Now) -> None:
        row = warning_row(int(now.wall * 1e9), self._run, code, detail)
        self.add_row(row._replace(number=next(self._row_numbers)))

    def add_post_mortem(self, event: FrozenPostMortem, orders: list[LoggerCommand]) -> None:
        if self._has_room():
            self._batch.post_mortems.append(event._replace(cause=printable(event.cause)))
            self._irreplaceable_serial = self._batch.serial
            self._awaiting_commit.extend((self._batch.serial, order) for order in orders)
        else:
            self._lost_events += 1
            for order in orders:
                self._mailbox.finish(
                    order, refusal(Code.STORE_FAILED, f"The post-mortem found no room. {self.problem}")
                )

    def mark_gap(self, since: Now, now: Now) -> None:
        """The Logger stood still between the two, or the clock was set, so the archive has a gap there."""
        self.submit(since, everything=True)
        self._samples.discard(int(now.wall * 1e9))

    def submit(self, now: Now, everything: bool = False) -> bool:
        """Hand the scribe what has gathered. True if the archive needs every value again, because it has a gap."""
        batch, archiver, wall = self._batch, self._samples, int(now.wall * 1e9)
        afresh, waited = False, now.monotonic - self._last_samples
        if everything or waited >= (_SAMPLES_INTERVAL if archiver.has_samples() else _CONFIRM_INTERVAL):
            self._last_samples = now.monotonic
            if not self._has_room(MAX_SAMPLES_BACKLOG):
                self._lost_samples += archiver.discard(wall) or not self._lost_samples
            elif self._lost_samples:
                self._report_lost_samples(now)
                afresh = True
            else:
                archiver.move_into(batch, wall)
        if self._has_room():
            self._report_lost_events(now)
        if self._replacements != self._writer.replacements:
            self._replacements, afresh = self._writer.replacements, True
        if not batch.is_empty():
            self._writer_thread.submit(batch)
            self._batch = self._new_batch()
        return afresh

    def _report_lost_samples(self, now: Now) -> None:
        lost, self._lost_samples = self._lost_samples + self._samples.discard(int(now.wall * 1e9)), 0
        if lost:
            self.add_warning(Code.LOG_GAP, f"{lost} samples found no room while the store was away.", now)

    def _report_lost_events(self, now: Now) -> None:
        if self._lost_events:
            detail = f"{self._lost_events} changes of alarms and post-mortems found no room while the store was away."
            self.add_warning(Code.LOG_GAP, detail, now)
            self._lost_events = 0

    def describe_unstored(self) -> str:
        """In words, what the Logger's death would lose besides the last moment's samples."""
        if self.problem:
            return f"the samples, changes of alarms and post-mortems since {self.unstored_since}"
        return (
            "changes of alarms, warnings or a post-mortem" if self._irreplaceable_serial > self._stored_serial else ""
        )

    def log_positions_sum(self) -> int:
        """The sum of the positions up to which it has taken the log areas."""
        return sum(self._read_positions.values())

    def save_state(self) -> None:
        self.state_file.save(self._writer.steady)

    def _on_commit(self, batch: Batch) -> None:
        """On the scribe's thread."""
        if batch is self._last_inherited:
            self._unstored.discard(self._run)
        if (batch.run, batch.logger) == (self._run, self._mailbox.incarnation):
            self._stored_serial = batch.serial
            self._release_log_areas(batch.places)

    def _release_log_areas(self, places: dict[str, int]) -> None:
        was_crowded = self._central.logs.are_crowded()
        for kind, area in self._areas.items():
            # Never back: catching up on an old backlog must not slow what is sent now.
            self._released_positions[kind] = max(self._released_positions[kind], places.get(kind, 0))
            area.stored_up_to.store(
                self._released_positions[kind] if self._has_room() or kind == ACTION else _END_OF_AREA
            )
        if was_crowded:
            self._central.bell.ring()

    def check_store(self, now: Now) -> None:
        trouble, since = self._writer_thread.problem, self._writer_thread.busy_since
        if not trouble and since is not None and now.monotonic - since > _WRITE_TIMEOUT:
            trouble = "The store does not answer."
        if trouble and not self.problem:
            self.unstored_since = format_time(int(now.wall * 1e9))
            _log.error("%s", trouble)
            self._mailbox.broadcast(ERRO, Code.STORE_FAILED, trouble)
        elif self.problem and not trouble:
            self.unstored_since = ""
            self._mailbox.broadcast(WARN, Code.STORE_RESUMED, "The Logger writes to its store again, and catches up.")
        self.problem = trouble
        if self.has_stored and not self._has_saved_state:
            self._has_saved_state = True
            self.save_state()
        # CARON never waits for a store that is away or behind: then what is in memory counts as kept.
        if trouble or not self._has_room():
            # The area of actions never crowds CARON, and `dante up` learns from it that the store has committed.
            self._release_log_areas({kind: place for kind, place in self._read_positions.items() if kind != ACTION})
        while self._awaiting_commit and (trouble or self._awaiting_commit[0][0] <= self._stored_serial):
            serial, order = self._awaiting_commit.popleft()
            failure = refusal(Code.STORE_FAILED, f"The post-mortem is frozen, but not stored yet. {trouble}")
            self._mailbox.finish(order, None if serial <= self._stored_serial else failure)
