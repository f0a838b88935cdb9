"""The ALIVE check, and what follows from each change of state.

CARON passes commands to a DEVIL within a *term*, and keeps renewing a *lease* on it; the DEVIL starts a command only
while both hold. So to be sure that no command starts late, CARON ends the term before it tells the senders. When
CARON itself is away the leases run out by themselves, well before any console gives up on it.

Whoever plays a DEVIL in its window may have *lent* its lease on, to where the term's end does not reach at once. Then
the senders are told when that has run out too.
"""

import time

from dante.caron.alive_rules import Seen
from dante.caron.dispatcher import Dispatcher
from dante.caron.peers import ConsolePeer, DevilPeer, Peer, PendingCommand, twice
from dante.errors import Code, Location
from dante.mailbox.central import CpuState
from dante.mailbox.layouts import CARON, DEVILS, ROSTER_ENTRY
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import BYE, DIED, ERRO, ROSTER, WARN, Notice, pack_frame

_DIED, _SILENT = "died", "does not answer"


class AliveCheck:
    def __init__(self, file: MapFile, board: Dispatcher) -> None:
        self._file = file
        self._central = file.central
        self._board = board
        self._directory_version = -1
        self.term = 0
        self._beat = 0.0
        # Commands of terms that have ended: their DEVIL, until when it may still start them, and why they end.
        self._untold: list[tuple[int, int, dict[int, PendingCommand], str]] = []
        # A console gives up on CARON after a whole time-out. Half of it covers a lease that CARON was about to
        # renew when it froze.
        self._lease = self._central.timeout / 2

    def beat(self, now: float) -> None:
        """Show that CARON lives. After a gap that consoles may have given up in, open a new term first."""
        away = now - self._beat >= self._lease or not self.term
        self._beat = now
        if away:
            self._open_term(now)
        self._central.beat.store(int(now * 1e9))
        for devil in self._board.devils.values():
            if devil.term:
                self._renew_lease(devil)
        self._tell_unknown_outcomes()

    def _renew_lease(self, devil: DevilPeer) -> None:
        devil.window.term.store(devil.term)  # each time: were it damaged, every command would expire for ever
        devil.window.lease.store(int((self._beat + self._lease) * 1e9))

    def _open_term(self, now: float) -> None:
        why = "CARON stood still"
        for devil in self._board.devils.values():
            if devil.state is CpuState.ALIVE:
                self._end_devil_term(devil, why)
                self._open_devil_term(devil)
            devil.watch.excuse(now)
        for console in self._board.consoles:
            console.watch.excuse(now)
        self.term = time.monotonic_ns()
        # The beat first. With an older one, a console could give up on a command of this term within its lease.
        self._central.beat.store(int(now * 1e9))
        self._central.term.store(self.term)
        for console in self._board.consoles:
            if console.incarnation:
                console.mailboxes.bell.ring()

    def _open_devil_term(self, devil: DevilPeer) -> None:
        devil.term = time.monotonic_ns()
        self._renew_lease(devil)
        alive = [console for console in self._board.consoles if console.state is CpuState.ALIVE]
        for console in alive:  # the DEVIL keeps what these hold, also if it has missed the news of an earlier death
            console.known_to_devils = True
        roster = b"".join(ROSTER_ENTRY.codec.pack(console.incarnation) for console in alive)
        self._board.deliver(devil, pack_frame(ROSTER, 0, 0, 0, 0, devil.term, 0) + roster)

    def _end_devil_term(self, devil: DevilPeer, why: str) -> None:
        devil.term = 0
        devil.window.term.store(0)
        devil.backlog.clear()
        flights, devil.flights = devil.flights, {}
        self._untold.append((devil.cpu, int((self._beat + self._lease) * 1e9), flights, why))
        self._tell_unknown_outcomes()

    def _tell_unknown_outcomes(self) -> None:
        untold, self._untold = self._untold, []
        for cpu, until, flights, why in untold:
            if cpu in DEVILS and time.monotonic_ns() < min(until, self._central.hosts.lent_until(cpu).load()):
                self._untold.append((cpu, until, flights, why))
                continue
            for flight in flights.values():
                detail = f"{why} before the end of {flight.text[4:].decode()}"
                self._board.refuse(flight, Code.OUTCOME_UNKNOWN, Location.CARON_ALIVE, detail)

    def follow_directory(self) -> None:
        """Take over the supervisor's list of windows and elements, if it has changed."""
        version = self._central.directory_version()
        if version == self._directory_version:
            return
        directory, devils = twice(self._central.directory), self._board.devils
        for devil in list(devils.values()):
            if directory.places.get(devil.cpu) != devil.place:
                self._see(devil, Seen.GONE, "was taken out", orderly=True)
                self._see(devil, Seen.RESET)
                self._board.remove(devil)
        for cpu, place in directory.places.items():
            if cpu not in devils:
                status = self._central.status(cpu)
                if status.edition.load() != place.edition:  # else it is as the last CARON left it
                    status.state = CpuState.NOT_INIT
                    status.edition.store(place.edition)
                devils[cpu] = DevilPeer(place, self._file.window(place), status, self._central.timeout)
                self._board.seat(devils[cpu])
        self._board.routes = {name: devils[cpu] for name, cpu in directory.elements.items()}
        self._directory_version = version
        self._central.directory_seen.store(version)

    def check_devil(self, devil: DevilPeer, now: float) -> None:
        if devil.state is CpuState.BUS_ERROR:
            return
        devil.check()
        if devil.fault:
            self.settle_fault(devil)
            return
        window = devil.window
        incarnation, running = window.incarnation.load(), window.beat.load() != 0
        if devil.state is CpuState.ALIVE and (incarnation != devil.incarnation or not running):
            # What it said before it went still counts: wait until that has been read.
            if devil.has_mail():
                return
            orderly = window.orderly_exit.load() == devil.incarnation
            self._see(devil, Seen.GONE, "was shut down" if orderly else _DIED, orderly)
        seen = devil.watch.observe(window.counter.load(), now)
        if seen is Seen.MOVED and devil.state is CpuState.DEAD:
            if not (running and incarnation):
                return
            devil.set_incarnation(incarnation)
        if seen:
            self._see(devil, seen)

    def check_console(self, console: ConsolePeer, now: float) -> None:
        console.status.pending.store(console.pending)
        if console.state is CpuState.BUS_ERROR:
            if console.status.resets.load() >= console.status.faults.load():
                console.mailboxes.wipe()
                console.mailboxes.initialise()
                self._see(console, Seen.RESET)
            return
        console.check()
        if console.fault:
            self.settle_fault(console)
        elif console.incarnation:
            seen = console.watch.observe(console.mailboxes.counter.load(), now)
            is_claimed = self._file.is_slot_claimed(console.cpu)
            if console.slot.has_lapsed() or (not is_claimed and console.slot.lease.load()):
                seen = Seen.STALLED if is_claimed else None
                if console.leaving:  # it was waiting for its last commands, and is about to give up on them
                    console.leaving, console.known_to_devils = False, True
                    self._board.tell_devils(DIED, console)
            if seen and not console.leaving:
                self._see(console, seen)
            # Its last messages, a BYE among them perhaps, are read before it counts as gone.
            if not is_claimed and not console.held:
                console.backlog.clear()
                self._board.seat(console)
                if not console.has_mail():
                    self._see(console, Seen.GONE, _DIED)
                    self._vacate(console)

    def settle_fault(self, line: Peer) -> None:
        self._see(line, Seen.UNUSABLE, line.fault)
        line.fault = ""
        line.backlog.clear()

    def greet(self, console: ConsolePeer, incarnation: int, now: float) -> None:
        """A message from a console that is not the one known to be Alive in its slot. It is served at once."""
        if incarnation != console.incarnation:
            self._see(console, Seen.GONE, _DIED)
            self._vacate(console)
            console.set_incarnation(incarnation)
        elif not self._file.is_slot_claimed(console.cpu):
            return  # the message outlived its sender
        console.watch.observe(console.mailboxes.counter.load(), now)
        console.watch.excuse(now)
        if not console.leaving:
            self._see(console, Seen.MOVED)

    def dismiss(self, console: ConsolePeer) -> None:
        """A console leaves in good order. It still gets the ends of its commands for as long as it listens."""
        console.leaving = True
        console.status.pending.store(console.pending)
        self._see(console, Seen.GONE, "left", orderly=True)

    def _vacate(self, console: ConsolePeer) -> None:
        console.set_incarnation(0)
        console.backlog.clear()
        console.lost = 0
        console.leaving = False
        self._board.seat(console)

    def _see(self, line: Peer, seen: Seen, what: str = _SILENT, orderly: bool = False) -> None:
        before, after = line.state, line.transitions.get((line.state, seen))
        if after is None:
            return
        who = line.title if isinstance(line, DevilPeer) else f"Console {line.cpu}"
        if what in (_DIED, _SILENT):
            what = self._central.hosts.explain_loss(line.cpu, what)
        line.state = after
        if isinstance(line, DevilPeer) and after is CpuState.ALIVE:
            self._open_devil_term(line)
        elif isinstance(line, DevilPeer) and before is CpuState.ALIVE:
            self._end_devil_term(line, f"{who} {'went into BusError' if after is CpuState.BUS_ERROR else what}")
        elif isinstance(line, ConsolePeer) and before is CpuState.ALIVE:
            self._board.tell_devils(BYE if orderly else DIED, line)
        if after is CpuState.BUS_ERROR:
            line.status.faults.store(line.status.resets.load() + 1)
            if isinstance(line, ConsolePeer):
                self._vacate(line)
        line.status.state = after
        self._board.seat(line)
        if after is CpuState.ALIVE:
            self._announce(WARN, Code.CPU_START, f"{who} has started.")
        elif after is CpuState.BUS_ERROR:
            self._announce(ERRO, Code.BUS_ERROR, f"{who} has unusable memory: {what}. Run `dante reset {line.cpu}`.")
        elif before is CpuState.ALIVE:
            self._announce(WARN if orderly else ERRO, Code.CPU_STOP, f"{who} {what}.")

    def _announce(self, kind: int, code: Code, detail: str) -> None:
        self._board.tell(Notice(kind, CARON, code, Location.CARON_ALIVE, detail))
