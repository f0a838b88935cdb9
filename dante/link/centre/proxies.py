"""At the centre: the link as a remote DEVIL in its window, and as a remote console in its slot."""

import contextlib
import os
from collections.abc import Callable, Iterable

from dante.errors import Code, Location
from dante.link.replication.mirror import WindowMirror
from dante.link.transport import wire
from dante.link.transport.clocks import RampStarts
from dante.link.transport.session import LinkSession
from dante.link.transport.tunnel import MailboxTunnel, element_of
from dante.link.transport.wire import ProtocolError
from dante.mailbox._core import MapFault
from dante.mailbox.central import CpuState, WindowPlace
from dante.mailbox.locks import claim
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import (
    COMMAND,
    ERRO,
    EVERYONE,
    GROUPED,
    HELLO,
    LATEST,
    LEASED,
    ROSTER,
    TEXT_AT,
    Notice,
    pack_frame,
    report_text,
    unpack_frame,
)


class DevilProxy:
    def __init__(self, file: MapFile, place: WindowPlace, host: str) -> None:
        self.cpu = place.cpu
        self._host = host
        self._window = file.window(place)
        self.bell = self._window.bell
        self._edition = place.edition
        self._status = file.central.status(place.cpu)
        self._lent = file.central.hosts.lent_until(place.cpu)
        self._restarts = file.central.hosts.restart_requests(place.cpu)
        self._restarts_seen = self._restarts.load()
        self._lease = int(file.central.timeout / 2 * 1e9)
        self._mirror = WindowMirror(self._window)
        self._link: tuple[MailboxTunnel, WindowMirror] | None = None
        self._told = (0, 0)  # the term and the lease
        self._under_way: set[int] = set()
        self._lent_before = self._taken_back_at = 0
        self._is_damaged = self._is_resetting = False
        self._is_signed = not self._window.is_blank()
        self._status.pid.store(0)

    def begin(self, session: LinkSession) -> None:
        """Commands or their ends may have been lost with the last session. So its term must end first."""
        self._mirror.begin(session)
        self._link, self._mirror.is_held = (MailboxTunnel(session, self.cpu), self._mirror), True
        self._told, self._lent_before, self._taken_back_at = (0, 0), self._lent.load(), 0
        self._is_resetting = False
        self._under_way.clear()
        if self._is_usable():
            self._window.beat.store(0)

    def end(self, is_fenced: bool) -> None:
        """The counter stands still from now on, and CARON draws its conclusion."""
        self._link = None
        self._status.pid.store(0)
        if is_fenced:
            self._lent.store(self._lent_before)

    def _is_usable(self) -> bool:
        in_bus_error = self._status.is_in_bus_error() and self._status.edition.load() == self._edition
        return not (self._is_damaged or self._is_resetting or in_bus_error)

    def _condemn(self) -> None:
        self._is_damaged = True
        self._window.mark_damaged()

    def announce(self, kind: int, detail: str) -> None:
        notice = Notice(kind, self.cpu, Code.LINK_DOWN, Location.LINK_CARRY, detail)
        with contextlib.suppress(MapFault):
            if self._is_usable() and self._is_signed:
                self._window.up.put(pack_frame(kind, 0, 0, 0, 0, 0, 0) + report_text(notice, EVERYONE))

    def take(self, kind: int, body: bytes, now: int) -> None:
        assert self._link is not None
        lane, mirror = self._link
        if kind == wire.MAIL:
            lane.admit(body)
            number = unpack_frame(body)[4]
            # The number of an earlier session's command may be another's now: the plant may have been started anew.
            if self._is_usable() and (not number or number in self._under_way):
                self._under_way.discard(number)
                lane.waiting.append(body)
                self.pump()
            else:
                lane.passed(body)
        elif kind == wire.CREDIT:
            lane.take_credit(body)
            self.pump()
        elif kind == wire.PROCESS:
            self._take_process(*wire.fields(wire.PROCESS_BODY, body))
        elif kind not in wire.MIRRORING or kind == wire.WANT:
            raise ProtocolError(f"an item of kind {kind} came for DEVIL {self.cpu}")
        elif self._is_usable():
            self._take_for_mirror(mirror, kind, body, now)
        else:
            mirror.pass_over(kind)

    def _take_process(self, pid: int, starts: int, is_damaged: int) -> None:
        self._status.pid.store(pid)
        self._status.starts.store(starts)
        if not is_damaged:
            self._is_resetting = False
        elif self._is_usable():
            self._condemn()

    def _take_for_mirror(self, mirror: WindowMirror, kind: int, body: bytes, now: int) -> None:
        window = self._window
        try:
            if kind == wire.TABLES and not self._is_signed:  # until now CARON has shown it as NotInit
                window.initialise()
                self._is_signed = True
            was_running = window.beat.load() != 0
            mirror.take(kind, body, now)
            if was_running != (window.beat.load() != 0) and self._status.state is not CpuState.NOT_INIT:
                window.up.put(pack_frame(HELLO, 0, 0, 0, 0, 0, 0))  # so that CARON looks at once
        except MapFault:
            self._condemn()

    def pump(self) -> None:
        """Carry what is in the mailboxes."""
        try:
            if not self._is_usable() or not self._is_signed:
                return
            if self._link is None or self._link[1].is_held:
                self._turn_away()
                return
            lane = self._link[0]
            lane.deliver(self._window.up)
            for message in lane.outgoing(self._window.down.get):
                if message[0] == COMMAND:
                    self._under_way.add(unpack_frame(message)[4])
                elif message[0] == ROSTER:  # it opens a term
                    self._under_way.clear()
                    self._lend(lane.session, self._window.lease.load())
                lane.send(message)
        except MapFault:
            self._condemn()

    def _turn_away(self) -> None:
        while (message := self._window.down.peek()) is not None:
            kind, _, console, incarnation, number, term, _ = unpack_frame(message.ljust(TEXT_AT, b"\0"))
            if kind == COMMAND:
                command = message[TEXT_AT + 4 :].decode(errors="replace")
                detail = f"The link to {self._host} is down. Not run: {command}"
                text = report_text(Notice(ERRO, self.cpu, Code.LINK_DOWN, Location.LINK_CARRY, detail), console)
                if not self._window.up.put(pack_frame(ERRO, 0, console, incarnation, number, term, 0) + text):
                    return
            self._window.down.get()

    def tick(self, is_due: bool, is_closing: bool) -> None:
        lease = self._window.lease.load()  # first: news of a dead console must go ahead of any later lease
        self.pump()
        if self._link is None:
            return
        lane, mirror = self._link
        if not self._is_usable():
            lane.discard()
        elif mirror.is_held and not self._window.term.load():
            mirror.is_held = False
        elif is_due:
            mirror.audit()
        self._lend(lane.session, 0 if is_closing else lease)
        if self._taken_back_at and lane.session.confirmed >= self._taken_back_at:
            self._taken_back_at = 0
            self._lent.store(self._lent_before)
        if (restarts := self._restarts.load()) != self._restarts_seen:
            self._restarts_seen = restarts
            lane.session.post(wire.ORDER, self.cpu, wire.RESTART)

    def _lend(self, session: LinkSession, lease: int) -> None:
        """Pass on the term and the lease, or take them back."""
        assert self._link is not None
        term = self._window.term.load() if lease and self._is_usable() and not self._link[1].is_held else 0
        # Nothing is lent to a host that is silent, so that CARON need not wait once it finds the DEVIL Dead.
        lease = min(lease, session.echo + self._lease) if term else 0
        if term == self._told[0] and lease - self._told[1] < self._lease // 16:
            return
        if term:
            self._lent.store(max(self._lent.load(), lease))
            # CARON ends the term and then reads `lent`. So either it has seen this, or this sees the term's end.
            if self._window.term.load() != term:
                term = lease = 0
        self._told = (term, lease)
        session.post(wire.LEASE, self.cpu, wire.LEASE_BODY.codec.pack(self._status.incarnation.load(), term, lease))
        self._taken_back_at = 0 if term else session.posted

    def has_lent(self) -> bool:
        return self._link is not None and self._lent.load() != self._lent_before

    def follow(self, place: WindowPlace) -> None:
        """A new edition of the window means that a person has reset the DEVIL."""
        if place.edition != self._edition:
            self._edition, self._is_damaged, self._is_signed = place.edition, False, False
            self._mirror.forget()
            if self._link is not None:
                self._is_resetting = True
                self._link[0].session.post(wire.ORDER, self.cpu, wire.RESET)


class ConsoleProxy:
    """`fresh_records` gives the items that must reach the desk before the end of a command for an element."""

    def __init__(self, file: MapFile, cpu: int, fresh_records: Callable[[bytes], Iterable[tuple[int, bytes]]]) -> None:
        self.cpu = cpu
        self._file = file
        self._slot = file.central.slot(cpu)
        self.bell = self._slot.bell
        self._status = file.central.status(cpu)
        self._timeout = int(file.central.timeout * 1e9)
        self._fresh_records = fresh_records
        self._link: tuple[MailboxTunnel, RampStarts] | None = None
        self._claim: int | None = None
        self._is_attached = self._is_vacated = False
        self._incarnation = 0
        self._elements: dict[int, bytes] = {}  # by ticket

    def begin(self, session: LinkSession) -> None:
        self._link = (MailboxTunnel(session, self.cpu), RampStarts(session.clock))

    def end(self, is_fenced: bool) -> None:
        self._link, self._is_attached, self._is_vacated = None, False, False
        self._release(lease=1)

    def _release(self, lease: int = 0) -> None:
        """With no lease, what a console that has left in good order sent may still finish."""
        self._elements.clear()
        if self._claim is not None:
            self._slot.lease.store(lease)
            os.close(self._claim)
            self._claim = None

    def take(self, kind: int, body: bytes, now: int) -> None:
        assert self._link is not None
        lane, starts = self._link
        if kind == wire.MAIL:
            lane.admit(body)
            lane.waiting.append(self._vouched(body, starts))
            self._is_attached = True
        elif kind == wire.CREDIT:
            lane.take_credit(body)
        elif kind == wire.CONSOLE:
            attached, is_damaged, pid, counter = wire.fields(wire.CONSOLE_BODY, body)
            self._is_attached = bool(attached)
            if is_damaged:
                self._slot.mark_damaged()
            elif self._is_attached:
                with contextlib.suppress(MapFault):  # CARON finds it too
                    if self._is_seated():
                        self._slot.pid.store(pid)
                        self._slot.counter.store(counter)
        else:
            raise ProtocolError(f"an item of kind {kind} came for console {self.cpu}")
        self.pump()

    def _vouched(self, message: bytes, starts: RampStarts) -> bytes:
        """The message as CARON may have it: no desk makes itself an expert or a deputy."""
        kind, flags, _, incarnation, ticket, term, start = unpack_frame(message)
        if incarnation != self._incarnation:
            self._incarnation = incarnation
            self._elements.clear()
        if kind == COMMAND:
            self._elements[ticket] = element_of(message)
        start = starts.translate(start) if flags & GROUPED else 0
        flags = flags & (LATEST | GROUPED) | LEASED
        return pack_frame(kind, flags, self.cpu, incarnation, ticket, term, start) + message[TEXT_AT:]

    def _is_seated(self) -> bool:
        """Claim the slot and renew its lease, unless CARON has yet to finish with the last session's console."""
        assert self._link is not None
        if self._status.is_in_bus_error():
            self._link[0].discard()
            self._release()
            return False
        if self._claim is None:
            # In this order: a message that CARON takes meanwhile shows as its sender's incarnation.
            self._is_vacated = self._is_vacated or not (self._slot.up.used() or self._status.incarnation.load())
            if not self._is_vacated:
                return False
            descriptor = self._file.reopen()
            if not claim(descriptor, self._file.central.slot_offset(self.cpu)):
                os.close(descriptor)
                return False
            self._claim = descriptor
        self._slot.lease.store(self._link[0].session.echo + self._timeout)
        return True

    def pump(self) -> None:
        if self._link is None:
            return
        lane = self._link[0]
        try:
            if lane.waiting and self._is_seated():
                lane.deliver(self._slot.up)
            if self._claim is None or self._status.is_in_bus_error():
                return
            for message in lane.outgoing(self._slot.down.get):
                _, _, _, incarnation, ticket, _, _ = unpack_frame(message)
                if incarnation == self._incarnation:
                    element = self._elements.pop(ticket, None)
                    for cpu, record in self._fresh_records(element) if element else ():
                        lane.session.post(wire.RECORDS, cpu, record)
                    lane.send(message)
            if not self._is_attached and not lane.waiting:
                self._release()
        except MapFault:
            self._slot.mark_damaged()

    def tick(self, is_due: bool, is_closing: bool) -> None:
        self.pump()
