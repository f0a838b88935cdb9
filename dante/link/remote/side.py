"""The link of a host that is not the centre: it joins, mirrors the rest of the plant, and plays CARON."""

import json
import logging
from collections.abc import Callable, Iterable

from dante.link.plan import LinkPlan
from dante.link.remote.direct_stops import DirectStops
from dante.link.remote.local_consoles import LocalConsoles
from dante.link.remote.local_devil import LocalDevil
from dante.link.replication.mirror import WindowMirror
from dante.link.replication.statuses import CPUS, StatusTable
from dante.link.side import LinkSide, Reply
from dante.link.transport import wire
from dante.link.transport.clocks import RampStarts
from dante.link.transport.session import LinkSession
from dante.link.transport.wire import HEADER_SIZE, Item, ItemParser, PacketHeader, ProtocolError
from dante.mailbox._core import Bell, MapFault
from dante.mailbox.central import CpuState
from dante.mailbox.hosts import HostStatus, LinkState
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import PAST_STOP, printable, unpack_frame

_log = logging.getLogger(__name__)
_MOST_QUESTIONS = 32
_NO_CENTRE = "The centre does not answer."


class RemoteSide(LinkSide):
    """`obey` has this host's supervisor reset or restart a DEVIL."""

    def __init__(self, plan: LinkPlan, file: MapFile, obey: Callable[[str, int], None], now: int) -> None:
        super().__init__(plan, file)
        places = self._directory.places
        self._up = self._subjects.up(plan.host)
        self._devils = {cpu: LocalDevil(file, places[cpu], obey) for cpu in plan.devils[plan.host]}
        self._direct = DirectStops(plan, file.central, self._devils)
        self._next_past_stop = 0  # when to tell CARON of the oldest again, if it has not answered
        self._consoles = LocalConsoles(file, plan.consoles[plan.host], self._direct)
        self._own = {*self._devils, *self._consoles.consoles}
        self._windows = {cpu: file.window(place) for cpu, place in places.items() if cpu not in self._devils}
        for cpu, window in self._windows.items():
            window.initialise()
            file.central.status(cpu).edition.store(places[cpu].edition)
        self._statuses = StatusTable(file.central)
        self._statuses.lose_sight(self._own)
        self._session: LinkSession | None = None
        self._mirrors = {cpu: WindowMirror(window) for cpu, window in self._windows.items()}
        self._epoch = now
        self._broadcast: ItemParser | None = None
        self._broadcast_at = 0
        self._questions: dict[int, tuple[bytes, Reply]] = {}
        # The name is part of every subject, so a centre with another one hears nothing that it could refuse.
        self._reason, self._refused_at = f'{_NO_CENTRE} Is it up, and is its plant named "{plan.plant}" too?', 0
        self._shown: object = None

    def subscriptions(self) -> list[str]:
        return [self._subjects.down(self._plan.host), self._subjects.broadcast]

    def bells(self) -> list[tuple[Bell, Callable[[], None]]]:
        return [(self._central.bell, self._pump)]

    def _pump(self) -> None:
        for devil in self._devils.values():
            devil.pump()
        self._consoles.pump()

    def ask(self, question: bytes, reply: Reply) -> None:
        """`reply` gets the centre's answer, or an error in the same form."""
        number = next((each for each in range(_MOST_QUESTIONS) if each not in self._questions), None)
        if self._session is None and self._direct.answer(question, reply):
            return
        if self._session is None:
            reply(wire.failure(f"The link to the centre is down. {self.outage[0] if self.outage else self._reason}"))
        elif number is None:
            reply(wire.failure(f"{_MOST_QUESTIONS} questions are waiting for the centre already."))
        else:
            self._questions[number] = (question, reply)
            self._session.post_slowly(iter([wire.item(wire.QUESTION, number, question)]))

    def receive(self, subject: str, packet: bytes, now: int, wall: int) -> None:
        self._watch(now)
        try:
            header, piece = wire.read_header(packet), packet[HEADER_SIZE:]
            if header.kind == wire.BROADCAST:
                self._hear(header, piece, now)
            elif header.host_epoch == self._epoch:
                self._converse(header, piece, now, wall)
        except ProtocolError as error:
            self._end(f"The centre broke the link's rules: {error}.", now)

    def _converse(self, header: PacketHeader, piece: bytes, now: int, wall: int) -> None:
        if self._session is None and header.kind == wire.REFUSAL:
            self._reason, self._refused_at = printable(piece[:1000].decode(errors="replace")), now
        elif self._session is None and header.kind == wire.DATA and not header.position and not self.is_closing:
            session = LinkSession(self._epoch, header.centre_epoch, self._plan.timeout, header.echo)
            if not session.has_lapsed(now):
                self._begin(session)
        if self._session is None or header.centre_epoch != self._session.epochs[1]:
            return
        if header.kind == wire.DATA:
            self._consoles.keep_waiting(now)
            self._take_all(self._session.take(header, piece, now, wall), now)
        else:
            self._end(printable(piece[:1000].decode(errors="replace")) or "The centre has ended the session.", now)

    def _begin(self, session: LinkSession) -> None:
        def starts_in_use() -> Iterable[int]:
            return (start for devil in self._devils.values() for _, start in devil.under_way.values())

        self._session, self._broadcast, self._refused_at, self._next_beat = session, None, 0, 0
        for mirror in self._mirrors.values():
            mirror.begin(session)
        starts = RampStarts(session.clock, starts_in_use)
        for devil in self._devils.values():
            devil.begin(session, starts)
        self._consoles.begin(session)
        session.post(wire.PART, 0, b"")  # the centre lets a host in at its first packet
        self._next_past_stop = 0
        self._direct.tell_logins(self.ask)

    def _hear(self, header: PacketHeader, piece: bytes, now: int) -> None:
        if self._session is None or header.centre_epoch >> 24 != self._session.epochs[1] >> 24:
            return
        if self._broadcast is not None and header.position < self._broadcast_at:  # it has been overtaken
            return
        if self._broadcast is None or header.position != self._broadcast_at:
            for mirror in self._mirrors.values():
                mirror.doubt()
            self._broadcast = ItemParser() if header.flags & wire.BOUNDARY else None
        if self._broadcast is not None:
            self._broadcast_at = header.position + len(piece)
            for kind, cpu, body in self._broadcast.feed(piece):
                if cpu in self._mirrors:
                    self._mirrors[cpu].take(kind, body, now)

    def _take_all(self, items: list[Item], now: int) -> None:
        for kind, cpu, body in items:
            if kind == wire.STATUS:
                self._take_statuses(body, now)
            elif kind == wire.ANSWER and cpu in self._questions:
                self._questions.pop(cpu)[1](body)
            elif kind == wire.USERS:
                self._take_users(body)
            elif cpu in self._consoles.consoles:
                self._consoles.take(kind, cpu, body)
            elif cpu in self._mirrors:
                self._mirrors[cpu].take(kind, body, now)
            elif cpu not in self._devils:
                raise ProtocolError(f"it spoke of CPU {cpu}")
            elif kind != wire.RECORDS:  # a console here has commanded a DEVIL here, whose record is new as it is
                self._devils[cpu].take(kind, body)
                if kind == wire.MAIL and body[0] == PAST_STOP:
                    self._direct.journal.forget(unpack_frame(body)[5])
                    self._next_past_stop = 0
                    self._tell_past_stop(now)

    def _take_users(self, body: bytes) -> None:
        try:
            self._direct.known.learn(body)
        except (ValueError, RecursionError):
            raise ProtocolError("its list of users is unreadable") from None

    def _tell_past_stop(self, now: int) -> None:
        """One at a time, through any DEVIL that CARON can answer."""
        if self._session is None or now < self._next_past_stop or not (message := self._direct.journal.oldest()):
            return
        for cpu, devil in self._devils.items():
            if self._consoles.are_served and self._statuses.known[str(cpu)]["state"] == CpuState.ALIVE:
                self._next_past_stop = now + int(self._plan.timeout * 1e9)
                devil.tell_caron(message)
                return

    def _take_statuses(self, body: bytes, now: int) -> None:
        changed, known = self._statuses.note(wire.json_object(body)), self._statuses.known
        try:
            self._consoles.follow_run(known["run"])
            self._central.has_users.store(known["has_users"])
            self._central.counter.store(known["counter"])
            for cpu in (cpu for cpu in CPUS if str(cpu) in changed):
                if cpu in self._consoles.consoles:
                    self._consoles.follow_status(cpu, CpuState(changed[str(cpu)]["state"]), changed[str(cpu)]["faults"])
                self._statuses.show(cpu, cpu in self._own)
            self._consoles.follow_term(int(known["term"]), now)
            if any(key.startswith("host ") for key in changed):
                self._shown = None
                self._show_hosts(now)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ProtocolError(f"its status is unreadable ({type(error).__name__})") from None

    def _watch(self, now: int) -> None:
        if self._session is not None and self._session.has_lapsed(now):
            self._end(_NO_CENTRE, now, "It has not heard the centre for too long.")

    def _end(self, reason: str, now: int, told: str = "") -> None:
        session, self._session = self._session, None
        if session is None:
            return
        for devil in self._devils.values():  # first: END says that no DEVIL here will start a command
            devil.end()
        self._outbox.append((self._up, wire.notice(wire.END, *session.epochs, told or "It has ended its session.")))
        self._consoles.end(self.outage[0] if self.outage else reason)
        self._statuses.lose_sight(self._own)
        self._epoch, self._reason, self._next_beat = max(now, self._epoch + 1), reason, 0
        questions, self._questions = self._questions, {}
        for question, reply in questions.values():
            if not self._direct.answer(question, reply):
                reply(wire.failure(f"The link to the centre went down before the answer came. {reason}"))

    def tick(self, now: int) -> None:
        self._watch(now)
        is_due = self._is_beat_due(now)
        for cpu, place in self._new_places().items():
            if cpu in self._devils:
                self._devils[cpu].follow(place)
        self._show_hosts(now)  # before the DEVILs' states: `dante up` waits for them and then for this
        # Each in turn goes first, so that a link with little room starves none.
        for cpu in list(self._devils)[:1]:
            self._devils[cpu] = self._devils.pop(cpu)
        for devil in self._devils.values():
            devil.tick(is_due)
        self._consoles.tick(now, is_due)
        self._tell_past_stop(now)
        if is_due:
            self._mend_mirrors()
            if "has_users" in self._statuses.known:  # the users are the centre's, whatever this folder holds
                self._central.has_users.store(self._statuses.known["has_users"])
            elif self._direct.known.users is not None:
                self._central.has_users.store(bool(self._direct.known.users))
        if is_due and self._session is None and not self.is_closing:
            facts = self._plan.facts(self._plan.host) | {"born": self._plan.born}
            header = PacketHeader(wire.LINK_VERSION, wire.JOIN, 0, self._epoch, 0, now)
            self._outbox.append((self._up, header.packed() + json.dumps(facts).encode()))

    def _mend_mirrors(self) -> None:
        """Nobody else writes to one, so one that is damaged needs no person: it is fetched anew."""
        for cpu, window in self._windows.items():
            try:
                window.check()
            except MapFault as fault:
                _log.error("The mirror of CPU %d was damaged (%s), and is fetched again.", cpu, fault)
                window.wipe()
                window.initialise()
                self._mirrors[cpu].forget()
        for mirror in self._mirrors.values():
            mirror.audit()

    def _has_caught_up(self) -> bool:
        """Does the centre command what runs here, and does this map show what runs elsewhere?"""
        known = self._statuses.known
        if "term" not in known or (known["term"] and not self._consoles.are_served):
            return False
        for cpu, devil in self._devils.items():
            entry, running = known[str(cpu)], devil.running_incarnation()
            is_taken = entry["state"] == CpuState.ALIVE and entry["incarnation"] == running
            if running and known["term"] and not is_taken and entry["state"] != CpuState.BUS_ERROR:
                return False
        return all(
            known[str(cpu)]["state"] != CpuState.ALIVE or (mirror.is_whole and self._windows[cpu].beat.load())
            for cpu, mirror in self._mirrors.items()
        )

    def _show_hosts(self, now: int) -> None:
        if self._session is not None:
            link, reason = LinkState.LINKED if self._has_caught_up() else LinkState.JOINING, ""
        elif self.outage:
            link, reason = LinkState.REFUSED if self.outage[1] else LinkState.DOWN, self.outage[0]
        elif self._refused_at and now - self._refused_at < self._plan.timeout * 1e9:
            link, reason = LinkState.REFUSED, self._reason
        else:
            link, reason = LinkState.DOWN, _NO_CENTRE if self._refused_at else self._reason
        if (link, reason) == self._shown:
            return
        if self._shown is not None and link is not LinkState.JOINING:
            _log.log(logging.WARNING if reason else logging.INFO, "%s is %s. %s", self._plan.host, link, reason)
        self._shown = (link, reason)
        told = [HostStatus(*row) for key, row in self._statuses.known.items() if key.startswith("host ")]
        hosts = [
            each._replace(link=link, reason=reason, here=True)
            if each.host == self._plan.host
            else each._replace(here=False)
            for each in told
        ]
        self._central.hosts.publish(hosts or self._plan.unlinked(link, reason))

    def packets(self, now: int, wall: int, is_tick: bool = False) -> list[tuple[str, bytes]]:
        self._watch(now)
        if self._session is not None:
            self._outbox += [(self._up, each) for each in self._session.packets(now, wall, is_tick, self.piece_bytes)]
        packets, self._outbox = self._outbox, []
        return packets

    def may_close(self) -> bool:
        return True

    def close(self) -> None:
        self._end("This host's link was shut down.", self._epoch, "Its link was shut down.")
        self._consoles.settle(self._epoch)
        self._direct.journal.save()
