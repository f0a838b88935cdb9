"""On a crate: the link as CARON towards one of the crate's DEVILs."""

import itertools
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from dante.errors import Code, CommandError, Location
from dante.link.replication.publisher import WindowPublisher
from dante.link.transport import wire
from dante.link.transport.clocks import RampStarts
from dante.link.transport.session import LinkSession
from dante.link.transport.tunnel import MailboxTunnel, element_of
from dante.link.transport.wire import ProtocolError
from dante.mailbox._core import MapFault
from dante.mailbox.central import CpuState, WindowPlace, is_recent
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import (
    COMMAND,
    DIRECT,
    DONE,
    EVERYONE,
    GROUPED,
    HALT,
    PAST_STOP,
    TEXT_AT,
    WARN,
    Notice,
    pack_frame,
    parse_report,
    report_text,
    unpack_frame,
)

# Is told how a STOP has ended: its error, or None if it is done.
Ending = Callable[[CommandError | None], None]
_MOST_SET_ASIDE = 10_000


class _DirectStop(NamedTuple):
    incarnation: int  # of the DEVIL that it was given to
    start_by: int
    text: str
    ending: Ending


class LocalDevil:
    """`obey` has this host's supervisor reset or restart a DEVIL."""

    def __init__(self, file: MapFile, place: WindowPlace, obey: Callable[[str, int], None]) -> None:
        self.cpu = place.cpu
        self._window = file.window(place)
        self._edition = place.edition
        self._status = file.central.status(place.cpu)
        self._timeout = file.central.timeout
        self._obey = obey
        self._original = WindowPublisher(self._window)
        self._link: tuple[MailboxTunnel, RampStarts] | None = None
        self._told: object = None
        # The element of each command that has not ended, and its start if it is part of a ramp.
        self.under_way: dict[int, tuple[bytes, int]] = {}
        # Far above the numbers that CARON gives, and above those of an earlier link process.
        self._numbers = itertools.count(2**63 + time.monotonic_ns())
        self._stops: dict[int, _DirectStop] = {}
        self._unsent: deque[bytes] = deque()  # those of them that have found no room in the mailbox yet
        self._set_aside: deque[bytes] = deque()  # what the DEVIL said before their ends
        self._lost = 0  # and how much of that found no room
        self._is_damaged = self._status.state is CpuState.BUS_ERROR and self._status.edition.load() == place.edition
        self._fence()

    def _fence(self) -> None:
        self._window.term.store(0)
        self._window.lease.store(0)

    def begin(self, session: LinkSession, starts: RampStarts) -> None:
        self._link, self._told = (MailboxTunnel(session, self.cpu), starts), None
        self._original.forget_reader()

    def end(self) -> None:
        """What runs goes on to its end. What waits will not start."""
        self._fence()
        self._link = None
        self.under_way.clear()

    def take(self, kind: int, body: bytes) -> None:
        assert self._link is not None
        lane, starts = self._link
        if kind == wire.MAIL:
            lane.admit(body)
            if body[0] == PAST_STOP:  # CARON's answer, which is for the link
                lane.passed(body)
                return
            lane.waiting.append(self._localised(body, starts))
            self.pump()
        elif kind == wire.CREDIT:
            lane.take_credit(body)
            self.pump()
        elif kind == wire.LEASE:
            incarnation, term, lease = wire.fields(wire.LEASE_BODY, body)
            if not term or self._is_damaged or incarnation != self._window.incarnation.load():
                self._fence()
            else:  # in this order: see `Devil._may_start`
                self._window.term.store(term)
                self._window.lease.store(lane.session.clock.deadline(lease))
        elif kind == wire.WANT:
            lane.session.post_slowly(self._original.wanted(wire.fields(wire.NUMBER, body)[0], with_trace=True))
        elif kind == wire.ORDER and body in (wire.RESET, wire.RESTART):
            if body == wire.RESET:
                self._is_damaged, self._told = True, None  # until the supervisor has made the window anew
                self._show()
            self._obey(body.decode(), self.cpu)
        else:
            raise ProtocolError(f"an item of kind {kind} came for DEVIL {self.cpu}")

    def _localised(self, message: bytes, starts: RampStarts) -> bytes:
        kind, flags, console, incarnation, number, term, start = unpack_frame(message)
        has_start = kind == HALT or flags & GROUPED
        if kind == COMMAND:
            self.under_way[number] = (element_of(message), start if has_start else 0)
        if not has_start:
            return message
        return pack_frame(kind, flags, console, incarnation, number, term, starts.translate(start)) + message[TEXT_AT:]

    def stop(self, console: int, incarnation: int, text: bytes, start_by: int, ending: Ending) -> None:
        """Give the DEVIL a STOP that has not passed CARON. Raises CommandError if it does not run."""
        running, command = self.running_incarnation(), text[4:].decode()
        if self._is_damaged or not running:
            detail = f"DEVIL {self.cpu} is not running. Not sent: {command}"
            raise CommandError(Code.CPU_NOT_ALIVE, Location.LINK_CARRY, detail)
        number = next(self._numbers)
        self._stops[number] = _DirectStop(running, start_by, command, ending)
        self._unsent.append(pack_frame(COMMAND, DIRECT, console, incarnation, number, running, start_by) + text)
        self._pump_stops()

    def _pump_stops(self) -> None:
        try:
            while self._unsent and self._window.down.put(self._unsent[0]):
                self._unsent.popleft()
            while self._stops and (message := self._window.up.get()) is not None:
                kind, _, _, _, number, _, _ = unpack_frame(message.ljust(TEXT_AT, b"\0"))
                if number in self._stops:
                    self._stops.pop(number).ending(None if kind == DONE else self._error_in(message))
                elif len(self._set_aside) < _MOST_SET_ASIDE:
                    self._set_aside.append(message)
                else:
                    self._lost += 1
        except MapFault:
            self._is_damaged = True

    def _error_in(self, message: bytes) -> CommandError:
        try:
            notice, _ = parse_report(message[TEXT_AT:], self.cpu)
        except CommandError as error:
            return CommandError(Code.OUTCOME_UNKNOWN, error.location, error.detail)
        return CommandError(notice.code, notice.location, notice.detail)

    def _give_up_stops(self) -> None:
        running = 0 if self._is_damaged else self.running_incarnation()
        for number, stop in list(self._stops.items()):
            if stop.incarnation != running and time.monotonic_ns() > stop.start_by:
                detail = f"DEVIL {self.cpu} stopped before the end of {stop.text}"
                self._stops.pop(number).ending(CommandError(Code.OUTCOME_UNKNOWN, Location.LINK_CARRY, detail))
        if not self._stops:
            self._unsent.clear()

    def _next_for_caron(self) -> bytes | None:
        if self._set_aside:
            return self._set_aside.popleft()
        if self._lost:
            lost, self._lost = self._lost, 0
            detail = f"{lost} messages of DEVIL {self.cpu} were dropped while its crate was cut off."
            notice = Notice(WARN, self.cpu, Code.MESSAGES_LOST, Location.LINK_CARRY, detail)
            return pack_frame(WARN, 0, 0, 0, 0, 0, 0) + report_text(notice, EVERYONE)
        return None if self._stops else self._window.up.get()

    def tell_caron(self, message: bytes) -> None:
        """Send a message as if the DEVIL had."""
        self._set_aside.append(message)
        self.pump()

    def pump(self) -> None:
        """While the link is down, what the DEVIL has to say waits in its mailbox."""
        if self._stops:
            self._pump_stops()
        if self._link is None:
            return
        lane = self._link[0]
        if self._is_damaged or not self._status.incarnation.load():  # a blank window has no mailboxes yet
            lane.discard()
            return
        try:
            lane.deliver(self._window.down)
            for message in lane.outgoing(self._next_for_caron):
                ended = self.under_way.pop(unpack_frame(message)[4], None)
                # The record goes first, so that a read after the end is new.
                if ended and (record := self._original.record(ended[0], is_for_all=True)):
                    lane.session.post(wire.RECORDS, self.cpu, record)
                lane.send(message)
        except MapFault:
            self._is_damaged = True

    def tick(self, is_due: bool) -> None:
        if is_due and not self._is_damaged and not self._window.is_blank():
            self._is_damaged = not (self._is_sound() or self._is_sound())
        beat = self._original.beat()  # first: a DEVIL's last words go ahead of the news of its death
        self.pump()
        if self._stops:
            self._give_up_stops()
        self._show()
        if self._link is None:
            return
        session, status = self._link[0].session, self._status
        if (process := (status.pid.load(), status.starts.load(), self._is_damaged)) != self._told:
            self._told = process
            session.post(wire.PROCESS, self.cpu, wire.PROCESS_BODY.codec.pack(*process))
        # On a link that is too slow, a record is sent less often and nothing piles up.
        if session.has_room and not self._is_damaged:
            session.post_items(self._original.news(beat, is_due))

    def _is_sound(self) -> bool:
        try:
            self._window.check()
        except MapFault:
            return False
        return True

    def _show(self) -> None:
        """The status as this host sees it, with the link up or down."""
        window, status = self._window, self._status
        incarnation = window.incarnation.load()
        if self._is_damaged:
            self._fence()
            status.state = CpuState.BUS_ERROR
        elif incarnation and is_recent(window.beat, self._timeout):
            if incarnation != status.incarnation.load():
                self.under_way.clear()
            status.incarnation.store(incarnation)
            status.state = CpuState.ALIVE
        else:
            status.state = CpuState.NOT_INIT if window.is_blank() else CpuState.DEAD
        status.edition.store(self._edition)

    def running_incarnation(self) -> int:
        return self._window.incarnation.load() if is_recent(self._window.beat, self._timeout) else 0

    def follow(self, place: WindowPlace) -> None:
        if place.edition != self._edition:
            self._edition, self._is_damaged = place.edition, False
            self._status.incarnation.store(0)
