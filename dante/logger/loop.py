"""The Logger's main loop."""

import contextlib
import logging
import time

from dante.errors import Code
from dante.logger.mail import Mail, refusal
from dante.logger.plan import LoggerPlan
from dante.logger.scribe import Scribe
from dante.mailbox._core import MapFault
from dante.mailbox.central import beat_interval
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import ERRO, WARN
from dante.mailbox.window import Window
from dante.store.batch import Batch

_log = logging.getLogger(__name__)
_MOST_BACKLOG = 256 << 20
# A write that takes longer counts as the store being away, and CARON is no longer held to its pace.
_SLOW_WRITE = 10.0
_SHUTDOWN_PATIENCE = 3.5


class Logger:
    def __init__(self, plan: LoggerPlan, file: MapFile, window: Window, now: float) -> None:
        self._central = file.central
        self._bell = window.bell
        self._mail = Mail(window)
        self._run = file.central.run.load()
        self._areas = file.central.logs.by_kind
        self._places = dict.fromkeys(self._areas, 0)
        self._scribe = Scribe(plan, self._run, lambda batch: self._release(batch.places))
        self._interval = beat_interval(file.central.timeout)
        self._next_beat = now
        self._trouble = ""
        self.running = True

    def run(self) -> None:
        self._scribe.start()
        try:
            self._mail.greet(time.monotonic())
            while self.running:
                rings = self._bell.count()
                self.step(time.monotonic())
                self._bell.wait(rings, self._next_beat - time.monotonic())
        finally:
            self._hand_over()
            self._scribe.close(_SHUTDOWN_PATIENCE)
            self._mail.leave(orderly=not self.running)

    def step(self, now: float) -> None:
        for order in self._mail.orders():
            self._mail.end(order, refusal(Code.SERVICE_NOT_FOUND, f"The Logger has no service {order.service}."))
        self._watch_store(now)
        self._hand_over()
        if now >= self._next_beat:
            self._next_beat = now + self._interval
            self._mail.beat(now)

    def _hand_over(self) -> None:
        batch = Batch(self._run)
        for kind, area in self._areas.items() if self._scribe.backlog_bytes < _MOST_BACKLOG else ():
            with contextlib.suppress(MapFault):  # CARON finds it too, and stops
                self._places[kind], entries = area.read(self._places[kind])
                if entries:
                    batch.entries[kind], batch.places[kind] = entries, self._places[kind]
        if batch.entries:
            self._scribe.hand(batch)
        if self._trouble:
            self._release(dict.fromkeys(self._areas, 1 << 62))

    def _release(self, places: dict[str, int]) -> None:
        for kind, place in places.items():
            self._areas[kind].kept.store(place)
        self._central.bell.ring()

    def _watch_store(self, now: float) -> None:
        trouble, since = self._scribe.trouble, self._scribe.busy_since
        if not trouble and since is not None and now - since > _SLOW_WRITE:
            trouble = "The store does not answer."
        if trouble and not self._trouble:
            _log.error("%s", trouble)
            self._mail.announce(ERRO, Code.STORE_FAILED, trouble)
        elif self._trouble and not trouble:
            self._mail.announce(WARN, Code.STORE_RESUMED, "The Logger writes to its store again, and catches up.")
        self._trouble = trouble
