"""CARON's main loop."""

import time

from dante.caron.alive_check import AliveCheck
from dante.caron.commands import CommandRouter
from dante.caron.dispatcher import Dispatcher
from dante.caron.peers import ConsolePeer
from dante.caron.reports import ReportRouter
from dante.caron.terms import Terms
from dante.caron.throttle import LogThrottle
from dante.errors import Code, Location
from dante.mailbox.central import CpuState, beat_interval, is_recent
from dante.mailbox.layouts import CARON, DEVILS, LOGGER
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import ERRO, WARN, Notice
from dante.mailbox.window import with_retry

# While CARON is busy, these jobs are done only once in so many steps. So a frozen console slows nobody.
_CONGESTION_EVERY = 16
_SPARE_CONSOLES_EVERY = 4


class Caron:
    """Routes commands from consoles to DEVILs and their replies back, and checks which CPUs are alive.

    Raises MapFault when its own part of the map is unusable.
    """

    def __init__(self, file: MapFile, now: float) -> None:
        self._file = file
        self._central = file.central
        self._dispatcher = Dispatcher(file.central)
        self._terms = Terms(file.central, self._dispatcher)
        self._alive = AliveCheck(file, self._dispatcher, self._terms)
        self._throttle = LogThrottle(self._dispatcher)
        self._commands = CommandRouter(file.central, self._dispatcher, self._terms, self._alive, self._throttle)
        self._reports = ReportRouter(self._dispatcher, self._alive, self._throttle)
        self._next_alive_check = now
        self._steps = 0
        self._is_idle = True
        self._has_told_of_removal = False
        self.running = True
        self._dispatcher.take_over_logs()
        self._alive.follow_directory()
        self._check_alive(now)
        self._dispatcher.notify(Notice(WARN, CARON, Code.CPU_START, Location.CARON_ALIVE, "CARON has started."))

    def run(self) -> None:
        """Take steps until `running` is cleared, and sleep on the bell whenever there is nothing to do."""
        bell = self._central.bell
        while self.running:
            rings = bell.count()
            now = time.monotonic()
            if not self.step(now):
                bell.wait(rings, self._next_alive_check - now, self._commands.expects_reply)
                self._commands.expects_reply = False

    def step(self, now: float) -> bool:
        """Serve one console's message and one DEVIL's. Returns False when it is time to sleep."""
        dispatcher = self._dispatcher
        self._steps += 1
        if now >= self._next_alive_check:  # first: after a pause, a new term must open before any command passes
            self._check_alive(now)
        if dispatcher.stalled or self._throttle.is_on or self._steps % _CONGESTION_EVERY == 0:
            self._relieve_congestion(now)
        if dispatcher.logger_turns.next() is not None:
            self._read_devil(LOGGER, now)
            return True
        if console := self._next_console_with_mail():
            self._commands.read(console, now)
        if (devil := dispatcher.devil_turns.next()) is not None:
            self._read_devil(DEVILS[devil], now)
        if console is None and devil is None:
            return self._go_idle()
        self._is_idle = False
        return True

    def _next_console_with_mail(self) -> ConsolePeer | None:
        """Find the console to serve. In some steps the spare numbers come first, so no flood holds up their STOP."""
        dispatcher = self._dispatcher
        if self._steps % _SPARE_CONSOLES_EVERY == 0 and (place := dispatcher.spare_turns.next()) is not None:
            return dispatcher.spare_consoles[place]
        if (place := dispatcher.console_turns.next()) is not None:
            return dispatcher.consoles[place]
        return None if (place := dispatcher.spare_turns.next()) is None else dispatcher.spare_consoles[place]

    def _read_devil(self, cpu: int, now: float) -> None:
        self._commands.expects_reply = False
        self._reports.read(self._dispatcher.devils[cpu], now)

    def _go_idle(self) -> bool:
        """Follow the directory. Returns True if one more step must retry stalled peers before CARON sleeps."""
        was_idle, self._is_idle = self._is_idle, True
        self._alive.follow_directory()
        return not was_idle and bool(self._dispatcher.stalled)

    def _relieve_congestion(self, now: float) -> None:
        is_due = self._steps % _CONGESTION_EVERY == 0
        if self._dispatcher.stalled and (self._is_idle or is_due):
            self._retry_stalled_peers(now)
        if self._throttle.is_on or is_due:
            self._throttle.update()

    def _retry_stalled_peers(self, now: float) -> None:
        dispatcher = self._dispatcher
        for peer in list(dispatcher.stalled):
            if not peer.fault and peer.state is not CpuState.BUS_ERROR:
                peer.flush_backlog()
            if peer.fault:
                self._alive.handle_fault(peer)
            if isinstance(peer, ConsolePeer):
                if peer.blocked:
                    self._commands.retry(peer, peer.blocked, now)
                if peer.lost and not peer.backlog:
                    dispatcher.notify_of_losses(peer)
            if not (peer.backlog or peer.fault or (isinstance(peer, ConsolePeer) and peer.blocked)):
                del dispatcher.stalled[peer]
            dispatcher.update_round_robin(peer)

    def _check_alive(self, now: float) -> None:
        """Do the periodic work: show that CARON lives, renew the leases, and check every CPU and the map."""
        self._next_alive_check = now + beat_interval(self._central.timeout)
        with_retry(self._central.check)
        self._terms.beat(now)
        self._central.counter.store(self._steps)
        self._throttle.resume_all()
        self._alive.check_all(now)
        # A DEVIL that misses its beats has left a ramp long before it counts as Dead.
        self._dispatcher.groups.fail_where(lambda devil: not is_recent(devil.window.beat, self._central.timeout / 3))
        if not self._has_told_of_removal and self._file.is_removed():
            self._has_told_of_removal = True
            detail = "The map's file has been removed: no new console can attach. Run `dante down` and `dante up`."
            self._dispatcher.notify(Notice(ERRO, CARON, Code.MAP_REMOVED, Location.CARON_CHECK_MAP, detail))
