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
_STALLED_PEERS_EVERY = _LOG_ROOM_EVERY = 16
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
        self._steps += 1
        if now >= self._next_alive_check:  # first: after a pause, a new term must open before any command passes
            self._check_alive(now)
        self._relieve_congestion(now)
        if self._read_logger(now):
            return True
        console_had_mail = self._read_next_console(now)
        devil_had_mail = self._read_next_devil(now)
        return self._should_stay_awake(console_had_mail or devil_had_mail)

    def _read_logger(self, now: float) -> bool:
        if self._dispatcher.logger_rota.next() is None:
            return False
        self._commands.expects_reply = False
        self._reports.read(self._dispatcher.devils[LOGGER], now)
        return True

    def _read_next_console(self, now: float) -> bool:
        """Serve the next console that has a message, and sometimes also a console with a spare number."""
        dispatcher, spare = self._dispatcher, None
        if (place := dispatcher.console_rota.next()) is not None:
            self._commands.read(dispatcher.consoles[place], now)
        if place is None or self._steps % _SPARE_CONSOLES_EVERY == 0:
            spare = dispatcher.spare_rota.next()
        if spare is not None:
            self._commands.read(dispatcher.spare_consoles[spare], now)
        return place is not None or spare is not None

    def _read_next_devil(self, now: float) -> bool:
        if (place := self._dispatcher.devil_rota.next()) is None:
            return False
        self._commands.expects_reply = False
        self._reports.read(self._dispatcher.devils[DEVILS[place]], now)
        return True

    def _should_stay_awake(self, had_mail: bool) -> bool:
        """After the last message, take one more step if peers are stalled: the first idle step retries them."""
        was_idle, self._is_idle = self._is_idle, not had_mail
        if had_mail:
            return True
        self._alive.follow_directory()
        return not was_idle and bool(self._dispatcher.stalled)

    def _relieve_congestion(self, now: float) -> None:
        if self._dispatcher.stalled and (self._is_idle or self._steps % _STALLED_PEERS_EVERY == 0):
            self._retry_stalled_peers(now)
        if self._throttle.is_on or self._steps % _LOG_ROOM_EVERY == 0:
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
            dispatcher.update_rota(peer)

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
