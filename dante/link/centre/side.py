"""The centre's link: it lets hosts in, stands in for their CPUs, and broadcasts what changes."""

import json
import logging
import secrets
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from dante.link.centre.proxies import ConsoleProxy, DevilProxy
from dante.link.known_users import UsersForCrates
from dante.link.plan import LinkPlan
from dante.link.replication.publisher import WindowPublisher
from dante.link.replication.statuses import StatusTable
from dante.link.side import LinkSide, Reply
from dante.link.transport import wire
from dante.link.transport.session import LinkSession
from dante.link.transport.wire import HEADER_SIZE, PacketHeader, ProtocolError
from dante.mailbox._core import Bell
from dante.mailbox.hosts import CENTRE, DUPLICATE_HOST, HostStatus, LinkState
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import ERRO, WARN, printable
from dante.plant.settings.link import HOST_NAME

_log = logging.getLogger(__name__)
_FIGURES_EVERY = 2_000_000_000
_MOST_QUESTIONS = 64
_SECOND_CENTRE = (
    f"{DUPLICATE_HOST} Another centre of this plant has been on the link for longer. A copy of the folder is started with "
    "--host NAME, and another plant needs another name."
)


class RemoteHost:
    """Another host. It has a session from the first answer to its JOIN, and is in once it has confirmed that."""

    def __init__(self, name: str, subject: str, cpus: dict[int, DevilProxy | ConsoleProxy]) -> None:
        self.name = name
        self.subject = subject
        self.cpus = cpus
        self.devils = [each for each in cpus.values() if isinstance(each, DevilProxy)]
        self.session: LinkSession | None = None
        self.is_in = False
        self.born: object = None
        self.rival: tuple[object, int] = (None, 0)  # another host with its name, and since when
        self.wanted: set[int] = set()
        self.questions = 0
        self.link, self.reason = LinkState.DOWN, "It has not joined."


class CentreSide(LinkSide):
    """`serve` is given a host's name and question, and calls back with the answer."""

    def __init__(self, plan: LinkPlan, file: MapFile, serve: Callable[[str, bytes, Reply], None], now: int) -> None:
        super().__init__(plan, file)
        self._serve = serve
        places = self._directory.places
        self._originals = {cpu: WindowPublisher(file.window(place)) for cpu, place in places.items()}
        self._statuses = StatusTable(file.central)
        self._users = UsersForCrates(Path(plan.folder))
        self._guests: dict[str, RemoteHost] = {}  # by the subject that they speak on
        for name in plan.devils:
            if name != CENTRE:
                cpus: dict[int, DevilProxy | ConsoleProxy] = {
                    **{cpu: DevilProxy(file, places[cpu], name) for cpu in plan.devils[name]},
                    **{cpu: ConsoleProxy(file, cpu, self._fresh_records) for cpu in plan.consoles[name]},
                }
                self._guests[self._subjects.up(name)] = RemoteHost(name, self._subjects.down(name), cpus)
        self._active: dict[RemoteHost, None] = {}  # those that may have something to send
        # Its upper 40 bits name this process, and so the broadcast that belongs to a session; 16 name this centre.
        self._epoch = (plan.born % 65521 << 24 | secrets.randbits(24)) << 24
        self._broadcast = bytearray()
        self._broadcast_at = 0
        self._listening_until = now
        self._yields_until = self._next_figures = 0
        self._shown: object = None

    def subscriptions(self) -> list[str]:
        return [self._subjects.up("*"), self._subjects.broadcast]

    def bells(self) -> list[tuple[Bell, Callable[[], None]]]:
        def pump(guest: RemoteHost, cpu: DevilProxy | ConsoleProxy) -> None:
            self._active[guest] = None
            cpu.pump()

        return [(cpu.bell, partial(pump, guest, cpu)) for guest in self._guests.values() for cpu in guest.cpus.values()]

    def _fresh_records(self, element: bytes) -> Iterator[tuple[int, bytes]]:
        """So that a read after a command's end is new on a desk too."""
        name = element.decode("latin-1")
        for each in (name, *self._plan.members.get(name, ())):
            cpu = self._directory.elements.get(each)
            if cpu is not None and (record := self._originals[cpu].record(each.encode("latin-1"))):
                yield cpu, record

    def receive(self, subject: str, packet: bytes, now: int, wall: int) -> None:
        guest = self._guests.get(subject)
        try:
            header = wire.read_header(packet)
            if subject == self._subjects.broadcast:
                self._hear_centre(header, now)
            elif now < self._yields_until or now < self._listening_until:
                return
            elif header.kind == wire.JOIN:
                self._consider(subject.rpartition(".")[2], guest, header, packet[HEADER_SIZE:], now)
            elif guest is not None:
                self._converse(guest, header, packet[HEADER_SIZE:], now, wall)
        except ProtocolError as error:
            _log.warning("Bad data on %s: %s.", printable(subject), error)

    def _hear_centre(self, header: PacketHeader, now: int) -> None:
        """A broadcast has its centre's birth for `host_epoch`, and its age for `echo`."""
        if header.host_epoch != self._plan.born and header.echo > now - self._plan.born:
            self._yields_until = now + int(self._plan.timeout * 1e9)
            for guest in self._guests.values():
                self._end(guest, _SECOND_CENTRE)

    def _consider(self, name: str, guest: RemoteHost | None, header: PacketHeader, body: bytes, now: int) -> None:
        if not HOST_NAME.fullmatch(name) or self.is_closing:
            return
        if header.version != wire.LINK_VERSION:
            versions = f"It speaks version {header.version} of the link, and the centre version {wire.LINK_VERSION}."
            self._refuse(name, guest, header, f"{versions} Install the same DANTE on both.")
            return
        facts = wire.json_object(body)
        born = facts.get("born")
        if (misfit := self._plan.misfit(name, facts)) or guest is None:
            self._refuse(name, guest, header, misfit)
            return
        if guest.session and guest.is_in and born != guest.born:
            # It is a rival only if the host that is in still answers. Otherwise that has been started anew.
            if guest.rival[0] != born:
                guest.rival = (born, now)
            elif guest.session.echo > guest.rival[1]:
                devils = "".join(f" and DEVIL {cpu}" for cpu in self._plan.devils[name])
                taken = f"Another host is in as {name}, and has that name{devils} already."
                self._refuse(name, guest, header, f"{DUPLICATE_HOST} {taken}")
            return
        if guest.session and guest.is_in and header.host_epoch <= guest.session.epochs[0]:
            return
        if guest.session is None or guest.session.epochs[0] != header.host_epoch:
            self._end(guest, "It has started a new session.")
            self._epoch += 1
            guest.session, guest.born = LinkSession(header.host_epoch, self._epoch, self._plan.timeout, now), born
        guest.session.note_stamp(header.stamp, now)

    def _refuse(self, name: str, guest: RemoteHost | None, header: PacketHeader, reason: str) -> None:
        reason = printable(reason)
        self._outbox.append((self._subjects.down(name), wire.notice(wire.REFUSAL, header.host_epoch, 0, reason)))
        if guest is not None and not guest.is_in and guest.reason != reason:
            _log.error("%s is refused. %s", name, reason)
            guest.link, guest.reason = LinkState.REFUSED, reason
            for devil in guest.devils[:1]:
                devil.announce(ERRO, f"{name} is refused. {reason}")

    def _converse(self, guest: RemoteHost, header: PacketHeader, piece: bytes, now: int, wall: int) -> None:
        self._watch(guest, now)
        session = guest.session
        if session is None or session.epochs != (header.host_epoch, header.centre_epoch):
            if header.kind == wire.DATA and header.centre_epoch >> 48 == self._epoch >> 48:
                self._outbox.append((guest.subject, wire.notice(wire.END, header.host_epoch, header.centre_epoch)))
            return
        if header.kind != wire.DATA:
            self._end(guest, printable(piece[:200].decode(errors="replace")), by_guest=True)
            return
        self._active[guest] = None
        try:
            items = session.take(header, piece, now, wall)
            if not guest.is_in:
                self._let_in(guest, session)
            for kind, cpu, body in items:
                self._take(guest, session, kind, cpu, body, now)
        except ProtocolError as error:
            self._end(guest, f"It broke the link's rules: {error}.")

    def _let_in(self, guest: RemoteHost, session: LinkSession) -> None:
        _log.info("%s has joined.", guest.name)
        self._tell(self._statuses.changes(is_due=True))
        guest.is_in, guest.link, guest.reason = True, LinkState.LINKED, ""
        guest.wanted, guest.questions, self._next_beat = set(), 0, 0
        for cpu in guest.cpus.values():
            cpu.begin(session)
        self._tell_users(guest)  # first: a crate that shows as Linked has them
        session.post(wire.STATUS, 0, json.dumps(self._statuses.known).encode())

    def _tell_users(self, newcomer: RemoteHost | None = None) -> None:
        """To every crate if the users have changed, and to one that has just joined in any case."""
        has_changed = self._users.has_changed()
        for guest in self._guests.values():
            if (
                guest.session
                and guest.is_in
                and guest.devils
                and self._users.body
                and (has_changed or guest is newcomer)
            ):
                guest.session.post(wire.USERS, 0, self._users.body)

    def _take(self, guest: RemoteHost, session: LinkSession, kind: int, cpu: int, body: bytes, now: int) -> None:
        if kind == wire.QUESTION and guest.questions < _MOST_QUESTIONS:
            guest.questions += 1
            self._serve(guest.name, body, partial(self._answer, guest, session, cpu))
        elif kind == wire.WANT and cpu in self._originals and cpu not in guest.wanted:
            guest.wanted.add(cpu)
            session.post_slowly(self._wanted(guest, cpu, wire.fields(wire.NUMBER, body)[0]))
        elif kind in (wire.QUESTION, wire.WANT):
            raise ProtocolError("it asks for too much at once")
        elif cpu in guest.cpus:
            guest.cpus[cpu].take(kind, body, now)
        else:
            raise ProtocolError(f"it spoke for CPU {cpu}, which is not its own")

    def _wanted(self, guest: RemoteHost, cpu: int, held: int) -> Iterator[bytes]:
        guest.wanted.discard(cpu)
        yield from self._originals[cpu].wanted(held)

    def _answer(self, guest: RemoteHost, session: LinkSession, number: int, answer: bytes) -> None:
        def items() -> Iterator[bytes]:
            guest.questions -= 1
            yield wire.item(wire.ANSWER, number, answer)

        if guest.session is session:
            self._tell(self._statuses.changes(is_due=True))  # a grant must be there when its login returns
            session.post_slowly(items())
            self._active[guest] = None

    def _watch(self, guest: RemoteHost, now: int) -> None:
        if guest.session is not None and guest.session.has_lapsed(now):
            self._end(guest, self.outage[0] if self.outage else "It does not answer.")

    def _end(self, guest: RemoteHost, reason: str, by_guest: bool = False) -> None:
        session, guest.session = guest.session, None
        if session is None or not guest.is_in:
            return
        _log.warning("The link to %s is down. %s", guest.name, reason)
        if not by_guest:
            self._outbox.append((guest.subject, wire.notice(wire.END, *session.epochs, reason)))
        guest.is_in, guest.link, guest.reason = False, LinkState.DOWN, reason
        for cpu in guest.cpus.values():
            cpu.end(is_fenced=by_guest)
        for devil in guest.devils[:1]:
            devil.announce(WARN if by_guest or self.is_closing else ERRO, f"The link to {guest.name} is down. {reason}")

    def tick(self, now: int) -> None:
        is_due, places = self._is_beat_due(now), self._new_places()
        if self.outage and not self._broadcast_at:  # at the start: long enough to hear a centre that is there already
            self._listening_until = now + 2 * self._interval
        is_heard = any(guest.is_in for guest in self._guests.values()) and not self.outage
        for guest in self._guests.values():
            self._watch(guest, now)
            for devil in guest.devils if places else ():
                devil.follow(places[devil.cpu])
            for cpu in guest.cpus.values():
                cpu.tick(is_due, self.is_closing)
        for original in self._originals.values() if is_heard else ():
            self._broadcast += b"".join(original.news(original.beat(), is_due))
        if is_due and not self._broadcast:
            self._broadcast += wire.item(wire.PART, 0, b"")  # for another centre to hear
        if is_heard and is_due:
            self._tell_users()
        if is_heard:
            self._tell(self._statuses.changes(is_due))
        self._show_hosts(now)

    def _tell(self, changes: dict[str, Any]) -> None:
        if not changes:
            return
        body = json.dumps(changes).encode()
        for guest in self._guests.values():
            if guest.session and guest.is_in:
                guest.session.post(wire.STATUS, 0, body)

    def _show_hosts(self, now: int) -> None:
        reason, is_refused = (_SECOND_CENTRE, True) if now < self._yields_until else self.outage or ("", False)
        link = LinkState.JOINING if now < self._listening_until else LinkState.LINKED
        if reason:
            link = LinkState.REFUSED if is_refused else LinkState.DOWN
        shown = (link, reason, [(guest.link, guest.reason) for guest in self._guests.values()])
        if shown == self._shown and now < self._next_figures:
            return
        self._shown, self._next_figures = shown, now + _FIGURES_EVERY
        if reason and not any(guest.is_in for guest in self._guests.values()):
            hosts = self._plan.unlinked(link, reason)
        else:
            hosts = [self._plan.status(CENTRE, link, reason), *map(self._status_of, self._guests.values())]
        self._central.hosts.publish(hosts)
        self._tell(self._statuses.note({f"host {each.host}": each for each in hosts}))

    def _status_of(self, guest: RemoteHost) -> HostStatus:
        status = self._plan.status(guest.name, guest.link, guest.reason)
        if guest.session is None or not guest.is_in:
            return status
        clock = guest.session.clock
        return status._replace(
            round_trip=round(clock.round_trip / 1e9, 4), clock_ahead=round(clock.wall_ahead / 1e9, 2)
        )

    def packets(self, now: int, wall: int, is_tick: bool = False) -> list[tuple[str, bytes]]:
        for guest in self._guests.values() if is_tick else self._active:
            self._watch(guest, now)
            if guest.session is not None:
                self._outbox += [
                    (guest.subject, each) for each in guest.session.packets(now, wall, is_tick, self.piece_bytes)
                ]
        self._active.clear()
        if self._broadcast:
            self._send_broadcast(now)
        packets, self._outbox = self._outbox, []
        return packets

    def _send_broadcast(self, now: int) -> None:
        is_mute = self.outage is not None or now < self._yields_until
        for at in range(0, 0 if is_mute else len(self._broadcast), self.piece_bytes):
            header = PacketHeader(
                *(wire.LINK_VERSION, wire.BROADCAST, 0 if at else wire.BOUNDARY, self._plan.born, self._epoch),
                echo=now - self._plan.born,
                position=self._broadcast_at + at,
            )
            piece = self._broadcast[at : at + self.piece_bytes]
            self._outbox.append((self._subjects.broadcast, header.packed() + piece))
        if self._broadcast_at or not is_mute:
            self._broadcast_at += len(self._broadcast)
        self._broadcast.clear()

    def may_close(self) -> bool:
        return not any(devil.has_lent() for guest in self._guests.values() for devil in guest.devils)

    def close(self) -> None:
        for guest in self._guests.values():
            self._end(guest, "The centre's link was shut down.")
