"""The Logger's main loop."""

import bisect
import contextlib
import time
from pathlib import Path

from dante.errors import Code, CommandError
from dante.logger.alarms.book import ALARM, NORMAL, Now
from dante.logger.alarms.file import AlarmFile
from dante.logger.clock import MIN_STEP_NS, WallClock, describe_step
from dante.logger.mailbox import LoggerCommand, LoggerMailbox
from dante.logger.monitoring.devil import MonitorContext
from dante.logger.monitoring.plant import CARON_ALARM, STORE_ALARM, PlantMonitor
from dante.logger.plan import LoggerPlan
from dante.logger.post_mortems import PostMortemRecorder
from dante.logger.services import LoggerServices
from dante.logger.storage.archiver import PendingSamples
from dante.logger.storage.batcher import Batcher
from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import publish_alarms
from dante.mailbox.central import beat_interval
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import WARN, parse_notice
from dante.mailbox.window import Window
from dante.plant.settings.store import SQLITE
from dante.store.backends.sqlite_files import network_disk_warnings
from dante.store.retention import read_clocks
from dante.store.unstored import LoggerNote

# In a flood of alarms, saving and showing them takes no more than this share of the time.
_ALARMS_SHARE = 0.2
_SAVE_RETRY_DELAY = 1.0


class Logger:
    """Keeps the log and the archive, and judges the alarms. Raises MapFault when its window is unusable."""

    def __init__(self, plan: LoggerPlan, file: MapFile, window: Window) -> None:
        self._central = file.central
        self._window = window
        self._mailbox = LoggerMailbox(window)
        self._plan = plan
        self._clock = WallClock()
        self._note = LoggerNote.read(window)
        self._last_old_error = 0  # the number of the last one from before this Logger's time
        with contextlib.suppress(MapFault):
            self._last_old_error = max((entry.number for entry in file.central.logs.error.read()[1]), default=0)
        archiver = PendingSamples(time.time_ns())
        self._alarm_file = AlarmFile(Path(plan.folder))
        self._book = self._alarm_file.load()
        self._monitor = PlantMonitor(file, MonitorContext(plan, archiver, self._book))
        self._recorder = PostMortemRecorder(plan, self._clock)
        self._services = LoggerServices(self._book, self._monitor, self._recorder)
        self._batcher = Batcher(plan, file.central, self._mailbox, archiver, self._note.steady)
        self._to_confirm: list[LoggerCommand] = []
        self._catching_up: list[float] = []  # when a clock that was set back reaches the gap that it left
        self._next_beat = self._next_publishing = 0.0
        self._beat_interval = beat_interval(file.central.timeout)
        self._last_step = self._clock.now()
        self.running = True

    def run(self) -> None:
        bell = self._window.bell
        self._report_start_problems(self._clock.now())
        self._batcher.start()
        try:
            self._monitor.poll(self._clock.now())
            self._judge_system_alarms(self._clock.now())
            self._publish_alarms(self._clock.now())  # before it shows life: a Logger that lives has its alarms
            self._mailbox.send_hello(time.monotonic())
            while self.running:
                rings = bell.count()
                bell.wait(rings, self.step(self._clock.now()) - time.monotonic())
        finally:
            self._shut_down(self._clock.now())

    def _report_start_problems(self, now: Now) -> None:
        dispatch = self._batcher
        for row in self._note.loss_warnings(self._central.run.load()):
            dispatch.add_row(row)
        if self._alarm_file.problem:
            dispatch.add_warning(Code.LOG_GAP, self._alarm_file.problem, now)
        if self._plan.settings["store"] == SQLITE:
            for warning in network_disk_warnings(Path(self._plan.folder)):
                self._mailbox.broadcast(WARN, Code.STORE_AT_RISK, warning)
        step = read_clocks().step_since(dispatch.state_file.clocks) if dispatch.state_file.clocks else 0
        if abs(step) >= MIN_STEP_NS:
            self._on_clock_step(step, now, " while the Logger was not running")
        dispatch.save_state()
        self._publish_note()

    def _on_clock_step(self, step: int, now: Now, when: str = "") -> None:
        self._book.shift_shelves(step / 1e9)
        self._batcher.add_warning(Code.CLOCK_STEPPED, f"{describe_step(step)}{when}.", now)
        if step < 0:
            bisect.insort(self._catching_up, now.monotonic + (MIN_STEP_NS - step) / 1e9)

    def _check_time(self, now: Now) -> None:
        """The archive has a gap where the Logger stood still, and where the clock was set."""
        steps, self._clock.steps = self._clock.steps, []
        for step in steps:
            self._on_clock_step(step, now)
        if self._catching_up and now.monotonic >= self._catching_up[0]:
            del self._catching_up[0]
            self._monitor.archive_all_again()
        if steps:
            self._batcher.save_state()
            self._next_publishing = 0.0  # so that the shelves are saved together with the clock
        absence = now.monotonic - self._last_step.monotonic
        if absence > self._central.timeout:
            detail = f"The Logger stood still for {absence:.1f} s, in which it archived nothing and judged no alarm."
            self._batcher.add_warning(Code.ARCHIVE_GAP, detail, now)
        if steps or absence > self._central.timeout:
            self._batcher.mark_gap(self._last_step, now)
            self._monitor.archive_all_again()

    def _publish_note(self) -> None:
        held = [self._batcher.describe_unstored(), *(f"the post-mortem {name}" for name in self._recorder.under_way)]
        if self._alarm_file.is_unsaved:
            held.append("acknowledgements and shelves")
        note = LoggerNote(
            True, " and ".join(filter(None, held)), self._batcher.unstored_since, steady=self._batcher.steady
        )
        if note != self._note:
            self._note = note
            note.publish(self._window)

    def step(self, now: Now) -> float:
        """Returns when the next is due."""
        self._check_time(now)
        self._last_step, wake = now, self._monitor.poll(now)
        self._judge_system_alarms(now)
        self._run_commands(now)
        self._collect(now)
        if self._batcher.submit(now):
            self._monitor.archive_all_again()
        self._publish_note()
        if now.monotonic >= self._next_publishing:
            self._publish_alarms(now)
        if now.monotonic >= self._next_beat - self._beat_interval / 2:  # early rather than in a waking of its own
            self._next_beat = now.monotonic + self._beat_interval
            self._mailbox.beat(time.monotonic())
        return now.monotonic if self._recorder.is_freezing else min(wake, self._next_beat)

    def _judge_system_alarms(self, now: Now) -> None:
        self._batcher.check_store(now)
        trouble = self._batcher.problem or self._alarm_file.problem
        # A new Logger has not shown that it can write until it has written.
        self._book.observe(
            STORE_ALARM, ALARM if trouble else NORMAL if self._batcher.has_stored else None, now, trouble
        )
        if self._central.beat.load():  # else it has not started yet
            level, message = (NORMAL, "") if self._central.caron_is_running() else (ALARM, "CARON is not running")
            self._book.observe(CARON_ALARM, level, now, message)
        self._book.tick(now)

    def _run_commands(self, now: Now) -> None:
        for order in self._mailbox.commands():
            try:
                if self._services.run(order, now):
                    self._to_confirm.append(order)
            except CommandError as error:
                self._mailbox.finish(order, error)

    def _collect(self, now: Now, last: bool = False) -> None:
        dispatch, recorder, monotonic = self._batcher, self._recorder, int(now.monotonic * 1e9)
        for entry in dispatch.drain_logs():
            if recorder.names and entry.number > self._last_old_error:
                with contextlib.suppress(CommandError):
                    notice = parse_notice(entry.text)
                    recorder.on_error(notice.code, notice.detail, entry.time_ns)
        events, self._book.events = self._book.events, []
        for event in events:
            dispatch.add_alarm(event, now)
            if event.what == "raised":
                recorder.on_alarm(event.name, event.detail, monotonic)
        recorder.drain(self._monitor.devils.values(), monotonic)
        for post_mortem, orders in recorder.finished(monotonic, at_once=last):
            if post_mortem.missed:
                detail = f"{post_mortem.missed} control cycles are missing from the post-mortem {post_mortem.name}."
                dispatch.add_warning(Code.LOG_GAP, detail, now)
            dispatch.add_post_mortem(post_mortem, orders)

    def _publish_alarms(self, now: Now) -> None:
        """Saved, then shown, then confirmed: what anybody has seen survives the Logger's death."""
        if self._book.changed or self._alarm_file.problem:
            began, self._book.changed = time.monotonic(), False
            self._alarm_file.save(self._book)
            publish_alarms(self._window, self._book.states())
            pause = _SAVE_RETRY_DELAY if self._alarm_file.problem else (time.monotonic() - began) / _ALARMS_SHARE
            self._next_publishing = now.monotonic + min(pause, _SAVE_RETRY_DELAY)
        while self._to_confirm:
            self._mailbox.finish(self._to_confirm.pop(0))

    def _shut_down(self, now: Now) -> None:
        try:
            if not self.running:
                self._check_time(now)
                self._monitor.poll(now)
                self._collect(now, last=True)
                self._publish_alarms(now)
        finally:
            if self._alarm_file.is_unsaved:
                detail = f"The last acknowledgements and shelves are lost: {self._alarm_file.problem}"
                self._batcher.add_warning(Code.LOG_GAP, detail, now)
            is_saved = self._batcher.close(now, self._alarm_file.is_in_memory)
            held = "" if is_saved else "the commands, samples, alarms and post-mortems that the store had not taken"
            LoggerNote(False, held, log_positions_sum=self._batcher.log_positions_sum() if is_saved else -1).publish(
                self._window
            )
            self._batcher.check_store(now)
            self._mailbox.leave(orderly=not self.running)
