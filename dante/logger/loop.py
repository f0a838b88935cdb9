"""The Logger's main loop."""

import bisect
import contextlib
import time
from pathlib import Path

from dante.errors import Code, CommandError
from dante.logger.alarms import ALARM, NORMAL, Now
from dante.logger.archiver import Archiver
from dante.logger.clock import LEAST_STEP_NS, WallClock, describe_step
from dante.logger.dispatch import Dispatch
from dante.logger.feed import Sinks
from dante.logger.feeds import CARON_LOST, STORE_FAILS, Feeds
from dante.logger.files import AlarmFile
from dante.logger.mail import Mail, Order
from dante.logger.plan import LoggerPlan
from dante.logger.recorder import Recorder
from dante.logger.services import Services
from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import publish_alarms
from dante.mailbox.central import beat_interval
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import WARN, parse_notice
from dante.mailbox.window import Window
from dante.plant.store_setting import SQLITE
from dante.store.retention import read_clocks
from dante.store.sqlite_files import network_disk_warnings
from dante.store.unstored import WindowNote

# In a flood of alarms, saving and showing them takes no more than this share of the time.
_ALARMS_SHARE = 0.2
_SAVE_AGAIN_AFTER = 1.0


class Logger:
    """Keeps the log and the archive, and judges the alarms. Raises MapFault when its window is unusable."""

    def __init__(self, plan: LoggerPlan, file: MapFile, window: Window) -> None:
        self._central = file.central
        self._window = window
        self._mail = Mail(window)
        self._plan = plan
        self._clock = WallClock()
        self._note = WindowNote.read(window)
        self._old_errors = 0  # the number of the last one from before this Logger's time
        with contextlib.suppress(MapFault):
            self._old_errors = max((entry.number for entry in file.central.logs.error.read()[1]), default=0)
        archiver = Archiver(time.time_ns())
        self._alarm_file = AlarmFile(Path(plan.folder))
        self._book = self._alarm_file.load()
        self._feeds = Feeds(file, Sinks(plan, archiver, self._book))
        self._recorder = Recorder(plan, self._clock)
        self._services = Services(self._book, self._feeds, self._recorder)
        self._dispatch = Dispatch(plan, file.central, self._mail, archiver, self._note.steady)
        self._obeyed: list[Order] = []
        self._catching_up: list[float] = []  # when a clock that was set back reaches the gap that it left
        self._next_beat = self._next_showing = 0.0
        self._interval = beat_interval(file.central.timeout)
        self._last_step = self._clock.now()
        self.running = True

    def run(self) -> None:
        bell = self._window.bell
        self._tell_what_it_finds(self._clock.now())
        self._dispatch.start()
        try:
            self._feeds.follow(self._clock.now())
            self._judge_the_system(self._clock.now())
            self._show_alarms(self._clock.now())  # before it shows life: a Logger that lives has its alarms
            self._mail.greet(time.monotonic())
            while self.running:
                rings = bell.count()
                bell.wait(rings, self.step(self._clock.now()) - time.monotonic())
        finally:
            self._shut_down(self._clock.now())

    def _tell_what_it_finds(self, now: Now) -> None:
        dispatch = self._dispatch
        for row in self._note.losses(self._central.run.load()):
            dispatch.add_row(row)
        if self._alarm_file.trouble:
            dispatch.add_warning(Code.LOG_GAP, self._alarm_file.trouble, now)
        if self._plan.settings["store"] == SQLITE:
            for warning in network_disk_warnings(Path(self._plan.folder)):
                self._mail.announce(WARN, Code.STORE_AT_RISK, warning)
        step = read_clocks().step_since(dispatch.state.clocks) if dispatch.state.clocks else 0
        if abs(step) >= LEAST_STEP_NS:
            self._follow_step(step, now, " while the Logger was not running")
        dispatch.save_state()
        self._publish_note()

    def _follow_step(self, step: int, now: Now, when: str = "") -> None:
        self._book.follow_clock(step / 1e9)
        self._dispatch.add_warning(Code.CLOCK_STEPPED, f"{describe_step(step)}{when}.", now)
        if step < 0:
            bisect.insort(self._catching_up, now.monotonic + (LEAST_STEP_NS - step) / 1e9)

    def _follow_time(self, now: Now) -> None:
        """The archive has a gap where the Logger stood still, and where the clock was set."""
        steps, self._clock.steps = self._clock.steps, []
        for step in steps:
            self._follow_step(step, now)
        if self._catching_up and now.monotonic >= self._catching_up[0]:
            del self._catching_up[0]
            self._feeds.archive_afresh()
        if steps:
            self._dispatch.save_state()
            self._next_showing = 0.0  # so that the shelves are saved together with the clock
        absence = now.monotonic - self._last_step.monotonic
        if absence > self._central.timeout:
            detail = f"The Logger stood still for {absence:.1f} s, in which it archived nothing and judged no alarm."
            self._dispatch.add_warning(Code.ARCHIVE_GAP, detail, now)
        if steps or absence > self._central.timeout:
            self._dispatch.mark_absence(self._last_step, now)
            self._feeds.archive_afresh()

    def _publish_note(self) -> None:
        held = [self._dispatch.held(), *(f"the post-mortem {name}" for name in self._recorder.under_way)]
        if self._alarm_file.is_behind:
            held.append("acknowledgements and shelves")
        note = WindowNote(
            True, " and ".join(filter(None, held)), self._dispatch.unstored_since, steady=self._dispatch.steady
        )
        if note != self._note:
            self._note = note
            note.publish(self._window)

    def step(self, now: Now) -> float:
        """Returns when the next is due."""
        self._follow_time(now)
        self._last_step, wake = now, self._feeds.follow(now)
        self._judge_the_system(now)
        self._obey(now)
        self._gather(now)
        if self._dispatch.send(now):
            self._feeds.archive_afresh()
        self._publish_note()
        if now.monotonic >= self._next_showing:
            self._show_alarms(now)
        if now.monotonic >= self._next_beat - self._interval / 2:  # early rather than in a waking of its own
            self._next_beat = now.monotonic + self._interval
            self._mail.beat(time.monotonic())
        return now.monotonic if self._recorder.is_freezing else min(wake, self._next_beat)

    def _judge_the_system(self, now: Now) -> None:
        self._dispatch.watch_store(now)
        trouble = self._dispatch.trouble or self._alarm_file.trouble
        # A new Logger has not shown that it can write until it has written.
        self._book.observe(
            STORE_FAILS, ALARM if trouble else NORMAL if self._dispatch.has_stored else None, now, trouble
        )
        if self._central.beat.load():  # else it has not started yet
            level, message = (NORMAL, "") if self._central.caron_is_running() else (ALARM, "CARON is not running")
            self._book.observe(CARON_LOST, level, now, message)
        self._book.tick(now)

    def _obey(self, now: Now) -> None:
        for order in self._mail.orders():
            try:
                if self._services.run(order, now):
                    self._obeyed.append(order)
            except CommandError as error:
                self._mail.end(order, error)

    def _gather(self, now: Now, last: bool = False) -> None:
        dispatch, recorder, monotonic = self._dispatch, self._recorder, int(now.monotonic * 1e9)
        for entry in dispatch.drain_logs():
            if recorder.names and entry.number > self._old_errors:
                with contextlib.suppress(CommandError):
                    notice = parse_notice(entry.text)
                    recorder.on_error(notice.code, notice.detail, entry.time_ns)
        events, self._book.events = self._book.events, []
        for event in events:
            dispatch.add_alarm(event, now)
            if event.what == "raised":
                recorder.on_alarm(event.name, event.detail, monotonic)
        recorder.drain(self._feeds.by_cpu.values(), monotonic)
        for post_mortem, orders in recorder.finished(monotonic, at_once=last):
            if post_mortem.missed:
                detail = f"{post_mortem.missed} control cycles are missing from the post-mortem {post_mortem.name}."
                dispatch.add_warning(Code.LOG_GAP, detail, now)
            dispatch.add_post_mortem(post_mortem, orders)

    def _show_alarms(self, now: Now) -> None:
        """Saved, then shown, then confirmed: what anybody has seen survives the Logger's death."""
        if self._book.changed or self._alarm_file.trouble:
            began, self._book.changed = time.monotonic(), False
            self._alarm_file.save(self._book)
            publish_alarms(self._window, self._book.states())
            pause = _SAVE_AGAIN_AFTER if self._alarm_file.trouble else (time.monotonic() - began) / _ALARMS_SHARE
            self._next_showing = now.monotonic + min(pause, _SAVE_AGAIN_AFTER)
        while self._obeyed:
            self._mail.end(self._obeyed.pop(0))

    def _shut_down(self, now: Now) -> None:
        try:
            if not self.running:
                self._follow_time(now)
                self._feeds.follow(now)
                self._gather(now, last=True)
                self._show_alarms(now)
        finally:
            if self._alarm_file.is_behind:
                detail = f"The last acknowledgements and shelves are lost: {self._alarm_file.trouble}"
                self._dispatch.add_warning(Code.LOG_GAP, detail, now)
            is_saved = self._dispatch.close(now, self._alarm_file.is_in_memory)
            held = "" if is_saved else "the commands, samples, alarms and post-mortems that the store had not taken"
            WindowNote(False, held, taken=self._dispatch.taken() if is_saved else -1).publish(self._window)
            self._dispatch.watch_store(now)
            self._mail.leave(orderly=not self.running)
