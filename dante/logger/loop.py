"""The Logger's main loop."""

import contextlib
import time
from pathlib import Path

from dante.errors import CommandError
from dante.logger.alarms import ALARM, NORMAL, Now
from dante.logger.archiver import Archiver
from dante.logger.dispatch import Dispatch
from dante.logger.feed import Sinks
from dante.logger.feeds import CARON_LOST, STORE_FAILS, Feeds
from dante.logger.files import AlarmFile
from dante.logger.mail import Mail, Order
from dante.logger.plan import LoggerPlan
from dante.logger.recorder import Recorder
from dante.logger.services import Services
from dante.mailbox.alarm_board import publish_alarms
from dante.mailbox.central import beat_interval
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import parse_notice
from dante.mailbox.window import Window

# In a flood of alarms, saving and showing them takes no more than this share of the time.
_ALARMS_SHARE = 0.2
_SAVE_AGAIN_AFTER = 1.0


def _now() -> Now:
    return Now(time.monotonic(), time.time())


class Logger:
    """Raises MapFault when its window is unusable."""

    def __init__(self, plan: LoggerPlan, file: MapFile, window: Window) -> None:
        self._central = file.central
        self._window = window
        self._mail = Mail(window)
        self._began = time.time_ns()
        archiver = Archiver(self._began)
        self._alarm_file = AlarmFile(Path(plan.folder))
        self._book = self._alarm_file.load()
        self._feeds = Feeds(file, Sinks(plan, archiver, self._book))
        self._recorder = Recorder(plan)
        self._services = Services(self._book, self._feeds, self._recorder)
        self._dispatch = Dispatch(plan, file.central, self._mail, archiver)
        self._obeyed: list[Order] = []
        self._next_beat = self._next_showing = 0.0
        self._interval = beat_interval(file.central.timeout)
        self._last_step = _now()
        self.running = True

    def run(self) -> None:
        bell = self._window.bell
        self._dispatch.start()
        try:
            self._feeds.follow(_now())
            self._judge_the_system(_now())
            self._show_alarms(_now())  # before it shows life: a Logger that lives has its alarms
            self._mail.greet(time.monotonic())
            while self.running:
                rings = bell.count()
                bell.wait(rings, self.step(_now()) - time.monotonic())
        finally:
            self._shut_down(_now())

    def step(self, now: Now) -> float:
        """Returns when the next is due."""
        if now.monotonic - self._last_step.monotonic > self._central.timeout:
            self._dispatch.mark_absence(self._last_step, now)
            self._feeds.archive_afresh()
        self._last_step, wake = now, self._feeds.follow(now)
        self._judge_the_system(now)
        self._obey(now)
        self._gather(now)
        if self._dispatch.send(now):
            self._feeds.archive_afresh()
        if now.monotonic >= self._next_showing:
            self._show_alarms(now)
        if now.monotonic >= self._next_beat - self._interval / 2:  # early rather than in a waking of its own
            self._next_beat = now.monotonic + self._interval
            self._mail.beat(time.monotonic())
        return now.monotonic if self._recorder.is_freezing else min(wake, self._next_beat)

    def _judge_the_system(self, now: Now) -> None:
        self._dispatch.watch_store(now)
        trouble = self._dispatch.trouble or self._alarm_file.trouble
        self._book.observe(STORE_FAILS, ALARM if trouble else NORMAL, now, trouble)
        if self._central.beat.load():  # else it has not started yet
            level = NORMAL if self._central.caron_is_running() else ALARM
            self._book.observe(CARON_LOST, level, now, "CARON is not running")
        self._book.tick(now)

    def _obey(self, now: Now) -> None:
        for order in self._mail.orders():
            try:
                if self._services.run(order, now):
                    self._obeyed.append(order)
            except CommandError as error:
                self._mail.end(order, error)

    def _gather(self, now: Now, last: bool = False) -> None:
        dispatch, recorder, wall = self._dispatch, self._recorder, int(now.wall * 1e9)
        for entry in dispatch.drain_logs():
            if recorder.names and entry.time_ns >= self._began:
                with contextlib.suppress(CommandError):
                    notice = parse_notice(entry.text)
                    recorder.on_error(notice.code, notice.detail, entry.time_ns)
        events, self._book.events = self._book.events, []
        for event in events:
            dispatch.add_alarm(event, now)
            if event.what == "raised":
                recorder.on_alarm(event.name, event.detail, wall)
        recorder.drain(self._feeds.by_cpu.values(), wall)
        for post_mortem, orders in recorder.finished(wall, at_once=last):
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
                self._feeds.follow(now)
                self._gather(now, last=True)
                self._show_alarms(now)
        finally:
            self._dispatch.close(now)
            self._dispatch.watch_store(now)
            self._mail.leave(orderly=not self.running)
