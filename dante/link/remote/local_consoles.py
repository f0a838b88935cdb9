"""On a desk or a crate: the link as CARON towards that host's consoles."""

import contextlib
import time
from collections import deque
from collections.abc import Iterable

from dante.errors import Code, CommandError, Location
from dante.link.remote.direct_stops import DirectStops
from dante.link.transport import wire
from dante.link.transport.session import LinkSession
from dante.link.transport.tunnel import MailboxTunnel
from dante.link.transport.wire import ProtocolError
from dante.mailbox._core import MapFault, Rota
from dante.mailbox.central import CpuState
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import (
    BYE,
    COMMAND,
    DIRECT,
    DONE,
    ERRO,
    HELLO,
    TEXT_AT,
    WARN,
    Notice,
    notice_text,
    pack_frame,
    stamp,
    unpack_frame,
)

# A console gives up when CARON's beat is a time-out old, and takes one that lies further ahead than that for garbage.
_BEAT_AHEAD = 0.95


class LocalConsole:
    """Its status outlives the link process: who is attached, and how many of its commands are on their way."""

    def __init__(self, file: MapFile, cpu: int, direct: DirectStops) -> None:
        self.cpu = cpu
        self.slot = file.central.slot(cpu)
        self.status = file.central.status(cpu)
        self.lane: MailboxTunnel | None = None
        self.is_attached = self.is_damaged = False
        self.is_condemned = False  # by the centre
        self._file = file
        self._tickets: set[int] = set()
        self._incarnation = self.status.incarnation.load()
        self._direct = direct
        self._carried_stops: dict[int, bytes] = {}  # by ticket: those for this crate that the centre has not ended
        self.endings: deque[bytes] = deque()  # of the STOPs that this host has served by itself

    def forget_tickets(self) -> None:
        self._tickets.clear()
        self._carried_stops.clear()
        self.status.pending.store(0)

    def greet(self) -> None:
        """For a console that attached before the session began."""
        if self.lane and (incarnation := self.status.incarnation.load()) and self._file.is_slot_claimed(self.cpu):
            self.is_attached = True
            self.lane.send(pack_frame(HELLO, 0, self.cpu, incarnation, 0, 0, 0))
            with contextlib.suppress(MapFault):
                if not self.is_damaged:
                    self.notify(WARN, "CARON is within reach again.", code=Code.CPU_START)

    def _note(self, kind: int, incarnation: int) -> None:
        if incarnation != self._incarnation:
            self._incarnation = incarnation
            self.forget_tickets()
        self.status.incarnation.store(0 if kind == BYE else incarnation)

    def carry(self, own_term: int, term: int) -> None:
        """`own_term` is the one in this map, which stands for the centre's `term`."""
        assert self.lane is not None
        for message in self.lane.outgoing(self.slot.up.get):
            kind, flags, _, incarnation, ticket, sent_in, start = unpack_frame(message)
            self._note(kind, incarnation)
            if kind == COMMAND and flags & DIRECT and self._direct.takes(message[TEXT_AT:]):
                self._stop_directly(message, start)
                continue
            if kind == COMMAND:
                if sent_in != own_term:  # its console gives up on it by itself
                    continue
                self._await(ticket)
                if self._direct.takes(message[TEXT_AT:]):
                    self._carried_stops[ticket] = message
            self.is_attached = True
            self.lane.send(pack_frame(kind, flags, self.cpu, incarnation, ticket, term, start) + message[TEXT_AT:])

    def turn_away(self) -> None:
        while (message := self.slot.up.peek()) is not None:
            kind, flags, _, incarnation, ticket, sent_in, start = unpack_frame(message.ljust(TEXT_AT, b"\0"))
            if incarnation != self._incarnation or kind != COMMAND:
                self._note(kind, incarnation)
            command = message[TEXT_AT + 4 :].decode(errors="replace")
            is_direct = kind == COMMAND and self._direct.takes(message[TEXT_AT:])
            if is_direct and flags & DIRECT:
                self._stop_directly(message, start)
            elif is_direct and sent_in == self._file.central.term.load():  # its console has yet to notice the cut
                self._await(ticket)
                self._stop_directly(message, self._waits_until())
            elif kind == COMMAND and not self.notify(
                ERRO, f"The link to the centre is down. Not sent: {command}", ticket
            ):
                return
            self.slot.up.get()

    def _await(self, ticket: int) -> None:
        self._tickets.add(ticket)
        self.status.pending.store(len(self._tickets))

    def _note_end(self, incarnation: int, ticket: int) -> None:
        if ticket in self._tickets and incarnation == self._incarnation:
            self._tickets.remove(ticket)
            self._carried_stops.pop(ticket, None)
            self.status.pending.store(len(self._tickets))

    def _waits_until(self) -> int:
        """The monotonic time at which the console gives up on a command that it has sent to CARON."""
        return self._file.central.beat.load() + int(self._file.central.timeout * 1e9)

    def stop_what_was_carried(self) -> None:
        """The session has ended, and these may never have reached the centre."""
        for message in list(self._carried_stops.values()):
            self._stop_directly(message, self._waits_until())
        self._carried_stops.clear()

    def _stop_directly(self, message: bytes, start_by: int) -> None:
        _, _, _, incarnation, ticket, _, _ = unpack_frame(message)

        def ending(error: CommandError | None) -> None:
            now = time.time_ns()
            if error is None:
                text = b"%bDONE %03d %b" % (stamp(now), self.cpu, message[TEXT_AT + 4 : TEXT_AT + 17])
            else:
                text = notice_text(Notice(ERRO, self.cpu, error.code, error.location, error.detail), now)
            self.endings.append(pack_frame(ERRO if error else DONE, 0, self.cpu, incarnation, ticket, 0, now) + text)

        self._direct.send(self.cpu, incarnation, message[TEXT_AT:], start_by, ending)

    def deliver_endings(self) -> None:
        while self.endings and self.slot.down.put(self.endings[0]):
            _, _, _, incarnation, ticket, _, _ = unpack_frame(self.endings.popleft())
            self._note_end(incarnation, ticket)

    def notify(self, kind: int, detail: str, ticket: int = 0, code: Code = Code.LINK_DOWN) -> bool:
        now = time.time_ns()
        text = notice_text(Notice(kind, self.cpu, code, Location.LINK_CARRY, detail), now)
        return self.slot.down.put(pack_frame(kind, 0, self.cpu, self._incarnation, ticket, 0, now) + text)

    def take_mail(self, message: bytes) -> None:
        assert self.lane is not None
        self.lane.admit(message)
        self.lane.waiting.append(message)
        _, _, _, incarnation, ticket, _, _ = unpack_frame(message)
        self._note_end(incarnation, ticket)

    def look(self, is_due: bool) -> None:
        """Tell the centre that the console lives, or has gone."""
        if not self.is_attached and not is_due:
            return
        if not self.is_damaged:
            self.slot.check()
        is_claimed = self._file.is_slot_claimed(self.cpu)
        # Its last messages, a BYE among them perhaps, are read before it counts as gone.
        has_gone = not is_claimed and (self.is_damaged or not self.slot.up.used())
        is_news = self.is_attached or (self.is_damaged and not self.is_condemned)
        if self.lane and is_news and (is_due or has_gone):
            self.report(not has_gone)
        if has_gone:
            self.is_attached = False
            self.status.incarnation.store(0)
            self.forget_tickets()
            self.endings.clear()
            if self.lane:
                self.lane.discard()

    def report(self, is_attached: bool) -> None:
        assert self.lane is not None
        is_damaged = self.is_damaged and not self.is_condemned
        body = wire.CONSOLE_BODY.codec.pack(is_attached, is_damaged, self.slot.pid.load(), self.slot.counter.load())
        self.lane.session.post(wire.CONSOLE, self.cpu, body)


class LocalConsoles:
    """A console ends its open tickets when this map's term changes, or its beat grows old. So the term changes only
    when no DEVIL can start their commands any more, and the beat is what keeps them waiting until then."""

    def __init__(self, file: MapFile, numbers: Iterable[int], direct: DirectStops) -> None:
        self._central = file.central
        self.consoles = {cpu: LocalConsole(file, cpu, direct) for cpu in numbers}
        self._direct = direct
        self._rota = Rota()
        for place, console in enumerate(self.consoles.values()):
            self._rota.seat(place, console.slot.up)
        self._ahead = int(_BEAT_AHEAD * file.central.timeout * 1e9)
        self._timeout = int(file.central.timeout * 1e9)
        self._session: LinkSession | None = None
        self._term = 0  # the centre's
        self._own_term = 0  # 0 while commands are turned away
        self._is_settled = False  # has every ticket of earlier sessions ended?
        self._faults: dict[int, int] = {}  # as the centre counts them

    @property
    def are_served(self) -> bool:
        return self._own_term != 0

    def begin(self, session: LinkSession) -> None:
        self._session = session
        for console in self.consoles.values():
            console.lane = MailboxTunnel(session, console.cpu)

    def end(self, reason: str) -> None:
        self._session, self._term, self._own_term, self._is_settled = None, 0, 0, False
        for console in self.consoles.values():
            with contextlib.suppress(MapFault):
                if console.is_attached and not console.is_damaged:
                    console.notify(ERRO, f"The link to the centre is down. {reason}")
            console.lane, console.is_attached = None, False
            console.stop_what_was_carried()

    def keep_waiting(self, now: int) -> None:
        """For each packet from the centre, before its stamp is echoed."""
        if self._own_term:
            self._central.beat.store(now + self._ahead)

    def follow_term(self, term: int, now: int) -> None:
        """The centre's term, or 0 if CARON is not running. Its own consoles give up at such a change as well."""
        self._term, was = term, self._term
        if term != was and self._is_settled:
            self._open_term(now)

    def _open_term(self, now: int) -> None:
        central, was_served = self._central, self.are_served
        fresh = max(now, central.term.load() + 1)
        central.term.store(fresh)
        self._own_term = fresh if self._term else 0
        central.beat.store(now + self._ahead if self._term else 0)
        for console in self.consoles.values():
            console.forget_tickets()
            console.slot.bell.ring()
            if self._term and not was_served:
                console.greet()

    def follow_run(self, run: int) -> None:
        """A centre that was started anew has forgotten all logins. A console that moves to another slot logs in
        again, and it moves when its slot has had a fault."""
        if self._central.run.load() not in (0, run):
            for console in self.consoles.values():
                console.status.faults.store(console.status.faults.load() + 1)
                console.status.incarnation.store(0)
            self._faults.clear()
        self._central.run.store(run)

    def follow_status(self, cpu: int, state: CpuState, faults: int) -> None:
        """The centre alone puts a slot in BusError and resets it, wherever the damage was."""
        console = self.consoles[cpu]
        has_faulted = self._faults.get(cpu, faults if state is not CpuState.BUS_ERROR else -1) != faults
        self._faults[cpu] = faults
        if has_faulted:
            console.is_damaged = console.is_condemned = True
            console.status.faults.store(console.status.faults.load() + 1)
        if console.is_condemned and state is not CpuState.BUS_ERROR:
            console.slot.wipe()
            console.slot.initialise()
            console.is_damaged = console.is_condemned = False

    def take(self, kind: int, cpu: int, body: bytes) -> None:
        console = self.consoles[cpu]
        assert console.lane is not None
        if kind == wire.MAIL:
            console.take_mail(body)
        elif kind == wire.CREDIT:
            console.lane.take_credit(body)
        else:
            raise ProtocolError(f"an item of kind {kind} came for console {cpu}")
        self._pump(console)

    def pump(self) -> None:
        for console in self.consoles.values():
            if console.is_attached:
                self._pump(console)
        if self._rota.next() is not None:  # one has just come, or has more to say than there is credit for
            self._pump_all()

    def _pump_all(self) -> None:
        for console in self.consoles.values():
            self._pump(console)

    def _pump(self, console: LocalConsole) -> None:
        if console.is_damaged:
            return
        try:
            if console.lane is not None and console.lane.waiting:
                console.lane.deliver(console.slot.down)
            if not console.slot.up.used():
                return
            if self._own_term:
                console.carry(self._own_term, self._term)
            else:
                console.turn_away()
        except MapFault:
            console.is_damaged = True

    def tick(self, now: int, is_due: bool) -> None:
        self._pump_all()
        self._direct.journal.save()  # before any sender is told
        for console in self.consoles.values():
            try:
                if not console.is_damaged:
                    console.deliver_endings()
                console.look(is_due)
            except MapFault:
                console.is_damaged = True
        self.settle(now)

    def settle(self, now: int) -> None:
        if not self._is_settled:
            is_safe = now >= self._central.beat.load() + self._timeout
            if is_safe or not any(console.status.pending.load() for console in self.consoles.values()):
                self._is_settled = True
                self._open_term(now)
