"""The ALIVE check: CARON observes each CPU, changes its state by `alive_rules`, and acts on each change."""

from dante.caron.alive_rules import Seen
from dante.caron.dispatcher import Dispatcher
from dante.caron.peers import ConsolePeer, DevilPeer, Peer
from dante.caron.terms import Terms
from dante.errors import Code, Location
from dante.mailbox.central import CpuState
from dante.mailbox.layouts import CARON
from dante.mailbox.mapfile import MapFile
from dante.mailbox.messages import BYE, DIED, ERRO, WARN, Notice
from dante.mailbox.window import with_retry

_DIED, _SILENT = "died", "does not answer"


class AliveCheck:
    """Keeps the state of every console and DEVIL. It opens and ends their terms, and announces each change."""

    def __init__(self, file: MapFile, dispatcher: Dispatcher, terms: Terms) -> None:
        self._file = file
        self._central = file.central
        self._dispatcher = dispatcher
        self._terms = terms
        self._directory_version = -1

    def check_all(self, now: float) -> None:
        self.follow_directory()
        for devil in self._dispatcher.devils.values():
            self.check_devil(devil, now)
        for console in self._dispatcher.all_consoles:
            self._check_console(console, now)

    def follow_directory(self) -> None:
        """Take over the supervisor's list of windows and elements, if it has changed."""
        version = self._central.directory_version()
        if version == self._directory_version:
            return
        directory, devils = with_retry(self._central.directory), self._dispatcher.devils
        for devil in list(devils.values()):
            if directory.places.get(devil.cpu) != devil.place:
                self._apply(devil, Seen.GONE, "was taken out", is_orderly=True)
                self._apply(devil, Seen.RESET)
                self._dispatcher.remove(devil)
        for cpu, place in directory.places.items():
            if cpu not in devils:
                status = self._central.status(cpu)
                if status.edition.load() != place.edition:  # otherwise its state is as the last CARON left it
                    status.state = CpuState.NOT_INIT
                    status.edition.store(place.edition)
                devils[cpu] = DevilPeer(place, self._file.window(place), status, self._central.timeout)
                self._dispatcher.update_round_robin(devils[cpu])
        self._dispatcher.routes = {name: devils[cpu] for name, cpu in directory.elements.items()}
        self._directory_version = version
        self._central.directory_seen.store(version)

    def check_devil(self, devil: DevilPeer, now: float) -> None:
        """Check one DEVIL's memory, incarnation and counter."""
        if devil.state is CpuState.BUS_ERROR:
            return
        devil.check_memory()
        if devil.fault:
            self.handle_fault(devil)
            return
        window = devil.window
        incarnation, is_running = window.incarnation.load(), window.beat.load() != 0
        if devil.state is CpuState.ALIVE and (incarnation != devil.incarnation or not is_running):
            if devil.has_mail():  # what it sent before it went still counts, so that is read first
                return
            is_orderly = window.orderly_exit.load() == devil.incarnation
            self._apply(devil, Seen.GONE, "was shut down" if is_orderly else _DIED, is_orderly)
        seen = devil.watch.observe(window.counter.load(), now)
        if seen is Seen.MOVED and devil.state is CpuState.DEAD:
            if not (is_running and incarnation):
                return
            devil.set_incarnation(incarnation)
        if seen:
            self._apply(devil, seen)

    def _check_console(self, console: ConsolePeer, now: float) -> None:
        console.status.pending.store(console.pending)
        if console.state is CpuState.BUS_ERROR:
            if console.status.resets.load() >= console.status.faults.load():
                console.slot.wipe()
                console.slot.initialise()
                self._apply(console, Seen.RESET)
            return
        console.check_memory()
        if console.fault:
            self.handle_fault(console)
        elif console.incarnation:
            self._check_attached_console(console, now)

    def _check_attached_console(self, console: ConsolePeer, now: float) -> None:
        seen = console.watch.observe(console.slot.counter.load(), now)
        is_claimed = self._file.is_slot_claimed(console.cpu)
        if console.slot.has_lapsed() or (not is_claimed and console.slot.lease.load()):  # its host is out of reach
            seen = Seen.STALLED if is_claimed else None
            if console.is_leaving:  # it was waiting for its last commands, and is about to give up on them
                console.is_leaving, console.is_known_to_devils = False, True
                self._dispatcher.tell_devils(DIED, console)
        if seen and not console.is_leaving:
            self._apply(console, seen)
        # Its last messages, perhaps with a BYE, are read before it counts as gone.
        if not is_claimed and not console.blocked:
            console.backlog.clear()
            self._dispatcher.update_round_robin(console)
            if not console.has_mail():
                self._apply(console, Seen.GONE, _DIED)
                self._vacate(console)

    def handle_fault(self, peer: Peer) -> None:
        """Put a CPU whose memory was found unusable in BusError."""
        self._apply(peer, Seen.UNUSABLE, peer.fault)
        peer.fault = ""
        peer.backlog.clear()

    def note_console_spoke(self, console: ConsolePeer, incarnation: int, now: float) -> None:
        """Make a console Alive because it has sent a message, so that it need not wait for the next check."""
        if incarnation != console.incarnation:
            self._apply(console, Seen.GONE, _DIED)
            self._vacate(console)
            console.set_incarnation(incarnation)
        elif not self._file.is_slot_claimed(console.cpu):
            return  # its sender has died since
        console.watch.observe(console.slot.counter.load(), now)
        console.watch.restart_timeout(now)
        if not console.is_leaving:
            self._apply(console, Seen.MOVED)

    def note_console_left(self, console: ConsolePeer) -> None:
        """Let a console leave in good order. It still gets the ends of its commands for as long as it listens."""
        console.is_leaving = True
        console.status.pending.store(console.pending)
        self._apply(console, Seen.GONE, "left", is_orderly=True)

    def _vacate(self, console: ConsolePeer) -> None:
        console.set_incarnation(0)
        console.backlog.clear()
        console.lost, console.is_leaving = 0, False
        self._dispatcher.update_round_robin(console)

    def _apply(self, peer: Peer, seen: Seen, what: str = _SILENT, is_orderly: bool = False) -> None:
        """Change a CPU's state if the rules say so. `what` says what has happened to it, as part of a sentence."""
        before, after = peer.state, peer.transitions.get((peer.state, seen))
        if after is None:
            return
        if what in (_DIED, _SILENT):
            what = self._central.hosts.explain_loss(peer.cpu, what)
        peer.state = after
        if isinstance(peer, DevilPeer) and after is CpuState.ALIVE:
            self._terms.open(peer)
        elif isinstance(peer, DevilPeer) and before is CpuState.ALIVE:
            self._terms.end(peer, f"{peer.title} {'went into BusError' if after is CpuState.BUS_ERROR else what}")
        elif isinstance(peer, ConsolePeer) and before is CpuState.ALIVE:
            self._dispatcher.tell_devils(BYE if is_orderly else DIED, peer)
        if after is CpuState.BUS_ERROR:
            peer.status.faults.store(peer.status.resets.load() + 1)
            if isinstance(peer, ConsolePeer):
                self._vacate(peer)
        peer.status.state = after
        self._dispatcher.update_round_robin(peer)
        if after is CpuState.ALIVE:
            self._announce(WARN, Code.CPU_START, peer, "has started.")
        elif after is CpuState.BUS_ERROR:
            self._announce(ERRO, Code.BUS_ERROR, peer, f"has unusable memory: {what}. Run `dante reset {peer.cpu}`.")
        elif before is CpuState.ALIVE:
            self._announce(WARN if is_orderly else ERRO, Code.CPU_STOP, peer, f"{what}.")

    def _announce(self, kind: int, code: Code, peer: Peer, news: str) -> None:
        self._dispatcher.notify(Notice(kind, CARON, code, Location.CARON_ALIVE, f"{peer.title} {news}"))
