"""CARON's main loop."""

import time

from dante.caron.alive_check import AliveCheck
from dante.caron.command_groups import CommandGroup
from dante.caron.dispatcher import Dispatcher
from dante.caron.peers import BlockedCommand, ConsolePeer, DevilPeer, PendingCommand, twice
from dante.caron.rights import Rights
from dante.caron.throttle import LogThrottle
from dante.errors import Code, CommandError, Location, suggestion
from dante.mailbox import messages
from dante.mailbox.central import CpuState, beat_interval, is_recent
from dante.mailbox.layouts import CARON, CONSOLES, DEVILS, LOGGER, PARENT
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import (
    BYE,
    COMMAND,
    DEPUTY,
    DONE,
    ERRO,
    EVERYONE,
    EXPERT,
    GROUPED,
    HELLO,
    LATEST,
    LEASED,
    LOGGER_SERVICE_PREFIX,
    PAST_STOP,
    STOP,
    TEXT_AT,
    URGENT_RESERVE,
    WARN,
    Notice,
    pack_frame,
    unpack_frame,
)

# How long a command waits for room in its DEVIL's mailbox. After that the DEVIL counts as congested, and commands
# for it are refused at once, so that it holds up nothing else that their consoles send.
HOLD_TIME = 0.5
# A search for a near name among more elements than this would hold up the loop.
_SUGGEST_WITHIN = 200
# While CARON is busy, lines in trouble are looked at only this often, so that a frozen console slows nobody.
_TROUBLES_EVERY = 16
_LOG_ROOM_EVERY = 16
_SPARES_EVERY = 4
# Python 3.11 is slow to find an enum's members, and every command needs these.
_ALIVE, _READ_CONSOLE = CpuState.ALIVE, Location.CARON_READ_CONSOLE


def _fallen(flight: PendingCommand) -> CommandError:
    detail = f"Another element of the ramp has failed: {flight.text[4:].decode(errors='replace')}"
    return CommandError(Code.STOPPED, Location.CARON_WRITE_DEVIL, detail)


class Caron:
    """Raises MapFault when its own part of the map is unusable."""

    def __init__(self, file: MapFile, now: float) -> None:
        self._file = file
        self._central = file.central
        self._board = Dispatcher(file.central)
        self._lifecycle = AliveCheck(file, self._board)
        self._rights = Rights(file.central)
        self._pacing = LogThrottle(self._board)
        self._interval = beat_interval(self._central.timeout)
        self._next_check = now
        self._loops = 0
        self._idle = True
        self._has_just_routed = False
        self._removal_told = False
        self.running = True
        self._take_over_logs()
        self._lifecycle.follow_directory()
        self.check_alive(now)
        self._board.tell(Notice(WARN, CARON, Code.CPU_START, Location.CARON_ALIVE, "CARON has started."))

    def run(self) -> None:
        bell = self._central.bell
        while self.running:
            rings = bell.count()
            now = time.monotonic()
            if not self.step(now):
                bell.wait(rings, self._next_check - now, self._has_just_routed)
                self._has_just_routed = False

    def step(self, now: float) -> bool:
        """One console's message and one DEVIL's, each from the next mailbox that has one. False: time to sleep."""
        board = self._board
        self._loops += 1
        if now >= self._next_check:
            self.check_alive(now)
        if board.troubled and (self._idle or self._loops % _TROUBLES_EVERY == 0):
            self._attend_to_troubles(now)
        if self._pacing.crowded or self._loops % _LOG_ROOM_EVERY == 0:
            self._pacing.look()
        if board.logger_rota.next() is not None:
            self._read_devil(board.devils[LOGGER], now)
            return True
        console, devil = board.console_rota.next(), board.devil_rota.next()
        if console is not None:
            self._read_console(board.consoles[console], now)
        if (console is None or self._loops % _SPARES_EVERY == 0) and (spare := board.spare_rota.next()) is not None:
            console = len(CONSOLES) + spare
            self._read_console(board.consoles[console], now)
        if devil is not None:
            self._read_devil(board.devils[DEVILS[devil]], now)
        was_idle, self._idle = self._idle, console is None and devil is None
        if self._idle:
            self._lifecycle.follow_directory()
        return not self._idle or (bool(board.troubled) and not was_idle)

    def check_alive(self, now: float) -> None:
        self._next_check = now + self._interval
        twice(self._central.check)
        self._lifecycle.beat(now)
        self._central.counter.store(self._loops)
        self._pacing.resume()
        self._lifecycle.follow_directory()
        for devil in self._board.devils.values():
            self._lifecycle.check_devil(devil, now)
        for console in self._board.consoles:
            self._lifecycle.check_console(console, now)
        self._board.together.break_up_where(lambda devil: not is_recent(devil.window.beat, self._central.timeout / 3))
        if not self._removal_told and self._file.is_removed():
            self._removal_told = True
            detail = "The map's file has been removed: no new console can attach. Run `dante down` and `dante up`."
            self._board.tell(Notice(ERRO, CARON, Code.MAP_REMOVED, Location.CARON_CHECK_MAP, detail))

    def _take_over_logs(self) -> None:
        """The commands that the last CARON left open end here, as they do for their consoles."""
        logs = self._board.logs
        twice(logs.error.take_over)
        twice(logs.warning.take_over)
        entries = twice(logs.command.take_over)
        ended = {entry.ends for entry in entries}
        for entry in entries:
            if not entry.ends and entry.number not in ended:
                logs.command.append(time.time_ns(), Code.OUTCOME_UNKNOWN.encode(), entry.number)

    def _read_console(self, console: ConsolePeer, now: float) -> None:
        message = console.take()
        if message is None:
            self._board.trouble(console)
            return
        kind, flags, _, incarnation, ticket, term, start = unpack_frame(message.ljust(TEXT_AT, b"\0"))
        if len(message) < TEXT_AT or kind not in (COMMAND, HELLO, BYE) or not incarnation:
            error = messages.malformed(message, "a console's message", Location.CARON_READ_CONSOLE)
            self._board.tell(Notice(ERRO, CARON, error.code, error.location, error.detail), console)
            return
        if incarnation != console.incarnation or console.state is not _ALIVE:
            self._lifecycle.greet(console, incarnation, now)
        if kind == COMMAND:
            self._route(console, ticket, term, flags, start, message[TEXT_AT:], now)
            if self._pacing.crowded and not message.startswith(STOP.encode(), TEXT_AT + 4):
                self._pacing.pause(console)
        elif kind == BYE:
            self._lifecycle.dismiss(console)

    def _route(
        self, console: ConsolePeer, ticket: int, term: int, flags: int, start: int, text: bytes, now: float
    ) -> None:
        board, time_ns = self._board, time.time_ns()
        sender, incarnation, parent = console.cpu, console.incarnation, None
        if flags & DEPUTY:
            parent, text = self._parent_of(console, text), text[PARENT.size :]
            if parent is not None:
                sender, incarnation = parent.console.cpu, parent.incarnation
        grant = self._rights.grant(sender, incarnation)
        number = board.logs.command.append(time_ns, b"%b\n%b" % (grant.user.encode(), text[: messages.MAX_TEXT]))
        flight = PendingCommand(number, console, console.incarnation, ticket, text)
        console.pending += 1
        try:
            if flags & (GROUPED | DEPUTY):
                self._tie(flight, CommandGroup(sender, incarnation, start) if flags & GROUPED else None, flags, parent)
            service, element, parameters = messages.parse_command(text, sender, _READ_CONSOLE)
            is_away = console.state is not _ALIVE or (flags & LEASED and console.slot.has_lapsed())
            if term != self._lifecycle.term or is_away:
                detail = f"CARON or the console was away after this was sent: {text[4:].decode()}"
                raise CommandError(Code.COMMAND_EXPIRED, Location.CARON_READ_CONSOLE, detail)
            self._rights.check(grant, service, element, parameters)
            if service != STOP and console.cpu < CONSOLES.start:
                detail = f"Console number {console.cpu} is kept for STOP. Not run: {text[4:].decode()}"
                raise CommandError(Code.NO_FREE_CONSOLE, _READ_CONSOLE, detail)
            devil = board.routes.get(element)
            if service[0] == LOGGER_SERVICE_PREFIX:
                devil, text = self._logger(now), b"%b\n%b" % (text, grant.user.encode())
            elif devil is None or not devil.term:
                devil = self._second_look(element, now)
        except CommandError as error:
            board.refuse(flight, error.code, error.location, error.detail)
            return
        console.known_to_devils = True
        if flags & GROUPED:
            board.together.join(number, devil)
            time_ns = start
        flags = flags & (LATEST | GROUPED) | (EXPERT if grant.role == "expert" else 0)
        message = pack_frame(COMMAND, flags, sender, incarnation, number, devil.term, time_ns) + text
        reserve = 0 if service == STOP else URGENT_RESERVE
        if devil.offer(message, reserve):
            devil.flights[number] = flight
            self._has_just_routed = True
        else:
            console.held = BlockedCommand(
                flight, devil, devil.term, message, reserve, now if devil.congested else now + HOLD_TIME
            )
            board.trouble(devil)
            board.trouble(console)

    def _parent_of(self, deputy: ConsolePeer, text: bytes) -> PendingCommand | None:
        """The command that a deputy names, if that is running in the deputy's own process."""
        (number,) = PARENT.codec.unpack_from(text.ljust(PARENT.size))
        devil = next((devil for devil in self._board.devils.values() if number in devil.flights), None)
        is_own = devil is not None and devil.status.pid.load() == self._central.slot(deputy.cpu).pid.load()
        return devil.flights[number] if devil and is_own else None

    def _tie(
        self, flight: PendingCommand, group: CommandGroup | None, flags: int, parent: PendingCommand | None
    ) -> None:
        together = self._board.together
        together.tie(flight.number, group, parent.number if parent else None)
        if flags & DEPUTY and parent is None:
            detail = f"The command that this was part of has ended: {flight.text[4:].decode(errors='replace')}"
            raise CommandError(Code.COMMAND_EXPIRED, Location.CARON_READ_CONSOLE, detail)
        if together.has_fallen(flight.number):
            raise _fallen(flight)

    def _second_look(self, element: str, now: float) -> DevilPeer:
        """The element's DEVIL if it has just come up. Otherwise raises the reason why the command cannot go."""
        devil = self._board.routes.get(element)
        if devil is None:
            near = suggestion(element, self._board.routes) if len(self._board.routes) <= _SUGGEST_WITHIN else ""
            raise CommandError(
                Code.BAD_ELEMENT_NAME, Location.CARON_READ_CONSOLE, f"There is no element {element}.{near}"
            )
        self._lifecycle.check_devil(devil, now)
        if not devil.term:
            obstacle = self._central.hosts.why_unreachable(devil.cpu)
            detail = f"DEVIL {devil.cpu}, which controls {element}, is {devil.state}{obstacle and f', as {obstacle}'}."
            raise CommandError(Code.CPU_NOT_ALIVE, Location.CARON_WRITE_DEVIL, detail)
        return devil

    def _logger(self, now: float) -> DevilPeer:
        logger = self._board.devils.get(LOGGER)
        if logger is not None and not logger.term:
            self._lifecycle.check_devil(logger, now)
        if logger is None or not logger.term:
            detail = f"The Logger is {logger.state if logger else CpuState.NOT_INIT}."
            raise CommandError(Code.CPU_NOT_ALIVE, Location.CARON_WRITE_DEVIL, detail)
        return logger

    def _read_devil(self, devil: DevilPeer, now: float) -> None:
        self._has_just_routed = False
        board, message = self._board, devil.take()
        if message is None:
            board.trouble(devil)
            return
        kind, _, _, _, number, _, _ = unpack_frame(message.ljust(TEXT_AT, b"\0"))
        if kind == DONE and message.startswith(b"DONE ", TEXT_AT):
            # No flight: its sender has been told already that the outcome is unknown.
            if flight := devil.flights.pop(number, None):
                board.complete(flight, devil.cpu)
        elif kind == HELLO:
            self._lifecycle.check_devil(devil, now)
        elif kind == PAST_STOP:
            self._log_past_stop(devil, message.ljust(TEXT_AT, b"\0"))
        else:
            self._relay_report(devil, number, message[TEXT_AT:])
            if self._pacing.crowded and devil.cpu != LOGGER:
                self._pacing.pause(devil)

    def _log_past_stop(self, devil: DevilPeer, message: bytes) -> None:
        """The crate keeps each, and tells it again, until it has had this answer."""
        *_, serial, age_ns = unpack_frame(message)
        if serial != devil.past_stop:
            devil.past_stop = serial
            try:
                self._board.log_past_stop(messages.parse_past_stop(message[TEXT_AT:]), age_ns, devil.cpu)
            except CommandError as error:
                self._board.tell(Notice(ERRO, CARON, error.code, error.location, error.detail))
        if devil.term:
            self._board.deliver(devil, pack_frame(PAST_STOP, 0, 0, 0, 0, serial, 0))

    def _relay_report(self, devil: DevilPeer, number: int, text: bytes) -> None:
        board, flight = self._board, devil.flights.pop(number, None)
        try:
            notice, to = messages.parse_report(text, devil.cpu)
        except CommandError as error:
            board.tell(Notice(ERRO, CARON, error.code, error.location, f"From DEVIL {devil.cpu}: {error.detail}"))
            if flight:
                detail = f"DEVIL {devil.cpu} gave no readable end of {flight.text[4:].decode()}"
                board.refuse(flight, Code.OUTCOME_UNKNOWN, Location.CARON_READ_DEVIL, detail)
            return
        if flight:
            board.fail(flight, notice._replace(kind=ERRO))
        elif not number and (to == EVERYONE or to in CONSOLES):
            board.tell(notice, board.consoles[to - CONSOLES[0]] if to else None)

    def _attend_to_troubles(self, now: float) -> None:
        board = self._board
        for line in list(board.troubled):
            if not line.fault and line.state is not CpuState.BUS_ERROR:
                line.flush()
            if line.fault:
                self._lifecycle.settle_fault(line)
            if isinstance(line, ConsolePeer):
                if line.held:
                    self._retry(line, line.held, now)
                if line.lost and not line.backlog:
                    board.tell_losses(line)
            if not (line.backlog or line.fault or (isinstance(line, ConsolePeer) and line.held)):
                del board.troubled[line]
            board.seat(line)

    def _retry(self, console: ConsolePeer, held: BlockedCommand, now: float) -> None:
        devil, flight = held.devil, held.flight
        if devil.term != held.term or console.state is not CpuState.ALIVE:
            detail = f"DEVIL {devil.cpu}, CARON or the console was away while this waited: {flight.text[4:].decode()}"
            self._board.refuse(flight, Code.COMMAND_EXPIRED, Location.CARON_WRITE_DEVIL, detail)
        elif self._board.together.has_fallen(flight.number):
            error = _fallen(flight)
            self._board.refuse(flight, error.code, error.location, error.detail)
        elif devil.offer(held.message, held.reserve):
            devil.flights[flight.number] = flight
        elif now >= held.until:
            devil.congested = True
            detail = f"The mailbox of DEVIL {devil.cpu} is full: {flight.text[4:].decode()}"
            self._board.refuse(flight, Code.MB_FULL, Location.CARON_WRITE_DEVIL, detail)
        else:
            return
        console.held = None
