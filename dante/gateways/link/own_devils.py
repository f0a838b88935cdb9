"""On a crate: the link as CARON towards one of the crate's DEVILs."""

from collections.abc import Callable

from dante.gateways.link import wire
from dante.gateways.link.clocks import Starts
from dante.gateways.link.lanes import Lane, element_of
from dante.gateways.link.originals import Original
from dante.gateways.link.session import Session
from dante.gateways.link.wire import ProtocolError
from dante.mailbox._core import MapFault
from dante.mailbox.central import Place, State, is_recent
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import COMMAND, HALT, TEXT_AT, TOGETHER, pack_frame, unpack_frame


class OwnDevil:
    """`obey` has this host's supervisor reset or restart a DEVIL."""

    def __init__(self, file: MapFile, place: Place, obey: Callable[[str, int], None]) -> None:
        self.cpu = place.cpu
        self._window = file.window(place)
        self._edition = place.edition
        self._status = file.central.status(place.cpu)
        self._timeout = file.central.timeout
        self._obey = obey
        self._original = Original(self._window)
        self._link: tuple[Lane, Starts] | None = None
        self._told: object = None
        # The element of each command that has not ended, and its start if it is part of a ramp.
        self.under_way: dict[int, tuple[bytes, int]] = {}
        self._is_damaged = self._status.state is State.BUS_ERROR and self._status.edition.load() == place.edition
        self._fence()

    def _fence(self) -> None:
        self._window.term.store(0)
        self._window.lease.store(0)

    def begin(self, session: Session, starts: Starts) -> None:
        self._link, self._told = (Lane(session, self.cpu), starts), None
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

    def _localised(self, message: bytes, starts: Starts) -> bytes:
        kind, flags, console, incarnation, number, term, start = unpack_frame(message)
        has_start = kind == HALT or flags & TOGETHER
        if kind == COMMAND:
            self.under_way[number] = (element_of(message), start if has_start else 0)
        if not has_start:
            return message
        return pack_frame(kind, flags, console, incarnation, number, term, starts.translate(start)) + message[TEXT_AT:]

    def pump(self) -> None:
        """While the link is down, what the DEVIL has to say waits in its mailbox."""
        if self._link is None:
            return
        lane = self._link[0]
        if self._is_damaged or not self._status.incarnation.load():  # a blank window has no mailboxes yet
            lane.discard()
            return
        try:
            lane.deliver(self._window.down)
            for message in lane.outgoing(self._window.up):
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
            status.state = State.BUS_ERROR
        elif incarnation and is_recent(window.beat, self._timeout):
            if incarnation != status.incarnation.load():
                self.under_way.clear()
            status.incarnation.store(incarnation)
            status.state = State.ALIVE
        else:
            status.state = State.NOT_INIT if window.is_blank() else State.DEAD
        status.edition.store(self._edition)

    def running_incarnation(self) -> int:
        return self._window.incarnation.load() if is_recent(self._window.beat, self._timeout) else 0

    def follow(self, place: Place) -> None:
        if place.edition != self._edition:
            self._edition, self._is_damaged = place.edition, False
            self._status.incarnation.store(0)
