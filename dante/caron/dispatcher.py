"""CARON's lines, and the three ways that it speaks: to one console, to all consoles, and to the DEVILs."""

import time

from dante.caron.command_groups import CommandGroup, CommandGroups
from dante.caron.peers import NOTICE_BACKLOG, ConsolePeer, DevilPeer, Peer, PendingCommand
from dante.errors import Code, Location
from dante.mailbox._core import Rota
from dante.mailbox.central import Central, CpuState
from dante.mailbox.layouts import CARON, CONSOLES, DEVILS, LOGGER, SPARE_CONSOLES
from dante.mailbox.messages import BYE, DONE, ERRO, HALT, WARN, Notice, PastStop, notice_text, pack_frame, stamp


class Dispatcher:
    def __init__(self, central: Central) -> None:
        self.logs = central.logs
        # In the order of the rotas' places: the spare numbers come last.
        numbers = (*CONSOLES, *SPARE_CONSOLES)
        self.consoles = [ConsolePeer(cpu, central.slot(cpu), central.status(cpu), central.timeout) for cpu in numbers]
        self.devils: dict[int, DevilPeer] = {}
        self.routes: dict[str, DevilPeer] = {}
        self.together = CommandGroups(self._halt)
        self.console_rota = Rota()
        self.spare_rota = Rota()
        self.devil_rota = Rota()
        self.logger_rota = Rota()
        # Lines with a backlog, a held command or a fault, in the order in which they got it.
        self.troubled: dict[Peer, None] = {}
        for console in self.consoles:
            self.seat(console)

    def seat(self, line: Peer) -> None:
        """Let a line's mailbox be read in its turn, unless there is a reason not to."""
        usable = line.state in (CpuState.ALIVE, CpuState.DEAD) and not line.fault and not line.paused
        if isinstance(line, ConsolePeer):
            # A console that does not read its answers gets no more commands taken. That bounds its backlog.
            ready = usable and not line.held and len(line.backlog) <= NOTICE_BACKLOG
            rota, numbers = (self.console_rota, CONSOLES) if line.cpu in CONSOLES else (self.spare_rota, SPARE_CONSOLES)
            rota.seat(line.cpu - numbers[0], line.mailboxes.up if ready else None)
        elif line.cpu == LOGGER:
            self.logger_rota.seat(0, line.mailboxes.up if usable else None)
        else:
            self.devil_rota.seat(line.cpu - DEVILS[0], line.mailboxes.up if usable else None)

    def remove(self, devil: DevilPeer) -> None:
        devil.state = CpuState.NOT_INIT  # so that nothing seats it again
        self.seat(devil)
        self.troubled.pop(self.devils.pop(devil.cpu), None)

    def trouble(self, line: Peer) -> None:
        self.troubled[line] = None
        self.seat(line)

    def deliver(self, line: Peer, message: bytes) -> None:
        if not line.deliver(message):
            self.trouble(line)

    def complete(self, flight: PendingCommand, devil: int) -> None:
        now = time.time_ns()
        self._end(flight, DONE, now, b"%bDONE %d %b" % (stamp(now), devil, flight.text[4:17]), b"")

    def fail(self, flight: PendingCommand, notice: Notice) -> None:
        now = time.time_ns()
        # A knob supersedes many settings a second. The command log has that, and the error log is spared.
        text = notice_text(notice, now) if notice.code == Code.SUPERSEDED else self._log(notice, now)
        self._end(flight, ERRO, now, text, notice.code.encode())

    def refuse(self, flight: PendingCommand, code: str, location: str, detail: str) -> None:
        self.fail(flight, Notice(ERRO, CARON, code, location, detail))

    def _end(self, flight: PendingCommand, kind: int, now: int, text: bytes, outcome: bytes) -> None:
        self.logs.command.append(now, outcome, flight.number)
        console = flight.console
        console.pending -= 1
        if flight.number in self.together.ties:
            was_parent = self.together.ended(flight.number, failed=kind != DONE)
            # What its deputy reserved after the console had gone must not stay reserved.
            if was_parent and (console.incarnation != flight.incarnation or console.state is not CpuState.ALIVE):
                self._tell_all_devils(BYE, console.cpu, flight.incarnation)
        if console.incarnation == flight.incarnation:
            self.deliver(console, pack_frame(kind, 0, console.cpu, flight.incarnation, flight.ticket, 0, now) + text)

    def tell(self, notice: Notice, only: ConsolePeer | None = None) -> None:
        """Log an error or a warning that ends no command, and send it to one console or to all."""
        now = time.time_ns()
        text = self._log(notice, now)
        for console in [only] if only else self.consoles:
            if not console.incarnation or console.leaving:
                continue
            if console.lost or len(console.backlog) >= NOTICE_BACKLOG:
                console.lost += 1
            else:
                self.deliver(console, pack_frame(notice.kind, 0, console.cpu, console.incarnation, 0, 0, now) + text)

    def log_past_stop(self, stop: PastStop, age_ns: int, devil: int) -> None:
        """The command gets the time at which it was sent, and a warning says that it is told late."""
        sent = max(time.time_ns() - age_ns, 0)
        number = self.logs.command.append(sent, f"{stop.user}\n{stop.text}".encode())
        self.logs.command.append(sent + stop.duration_ns, stop.outcome.encode(), number)
        detail = (
            f"{age_ns / 1e9:.0f} s ago, while {stop.host} could not reach CARON, {stop.user or 'nobody logged in'} "
            f"sent {stop.text[4:]} from its console {stop.text[:3]}. It ended as {stop.outcome or 'done'}."
        )
        if stop.lost_before:
            detail += f" There was no room to keep {stop.lost_before} earlier ones."
        self.tell(Notice(WARN, devil, Code.LINK_DOWN, Location.LINK_CARRY, detail))

    def tell_losses(self, console: ConsolePeer) -> None:
        lost, console.lost = console.lost, 0
        detail = f"Console {console.cpu} was not reading and missed {lost} messages."
        self.tell(Notice(WARN, CARON, Code.MESSAGES_LOST, Location.CARON_WRITE_CONSOLE, detail), console)

    def tell_devils(self, kind: int, console: ConsolePeer) -> None:
        """News of a console that has left or died. A DEVIL that is not Alive gets a roster when it is."""
        if console.known_to_devils:
            console.known_to_devils = False
            self._tell_all_devils(kind, console.cpu, console.incarnation)

    def _tell_all_devils(self, kind: int, console: int, incarnation: int) -> None:
        for devil in self.devils.values():
            if devil.term and devil.cpu != LOGGER:
                self.deliver(devil, pack_frame(kind, 0, console, incarnation, 0, devil.term, 0))

    def _halt(self, group: CommandGroup, devil: DevilPeer) -> None:
        if devil.term:
            self.deliver(devil, pack_frame(HALT, 0, group.console, group.incarnation, 0, devil.term, group.start))

    def _log(self, notice: Notice, now: int) -> bytes:
        text = notice_text(notice, now)
        (self.logs.error if notice.kind == ERRO else self.logs.warning).append(now, text)
        return text
