"""On a desk or a crate: the term and the beat that the link shows to all consoles of that host, in CARON's place."""

from collections.abc import Iterable

from dante.link.remote.direct_stops import DirectStops
from dante.link.remote.local_console import LocalConsole
from dante.link.transport.session import LinkSession
from dante.link.transport.tunnel import MailboxTunnel
from dante.mailbox._core import MapFault, RoundRobin
from dante.mailbox.central import CpuState
from dante.mailbox.mapfile import MapFile

# The beat is set this part of a time-out into the future. A console gives up when the beat is a time-out old, and
# takes a beat that is a whole time-out ahead for garbage.
_BEAT_AHEAD = 0.95


class LocalConsoles:
    """Serves all console slots of this host.

    A console gives up on its open commands when this map's term changes, or when its beat grows old. So the term
    changes only when no DEVIL can start those commands any more, and until then the beat keeps the consoles waiting.
    """

    def __init__(self, file: MapFile, numbers: Iterable[int], direct_stops: DirectStops) -> None:
        self._central = file.central
        self.by_number = {cpu: LocalConsole(file, cpu, direct_stops) for cpu in numbers}
        self._consoles = list(self.by_number.values())
        self._journal = direct_stops.journal
        self._round_robin = RoundRobin()
        for place, console in enumerate(self._consoles):
            self._round_robin.set_ring(place, console.slot.up)
        self._beat_ahead = int(_BEAT_AHEAD * file.central.timeout * 1e9)
        self._timeout = int(file.central.timeout * 1e9)
        self._centre_term = 0
        self._local_term = 0  # 0 while commands are refused
        self._old_commands_have_ended = False  # those of earlier sessions
        self._centre_faults: dict[int, int] = {}  # of each slot, as the centre counts them

    @property
    def are_served(self) -> bool:
        """Do commands go to the centre?"""
        return self._local_term != 0

    def begin(self, session: LinkSession) -> None:
        for console in self._consoles:
            console.tunnel = MailboxTunnel(session, console.cpu)

    def end(self, reason: str) -> None:
        self._centre_term, self._local_term, self._old_commands_have_ended = 0, 0, False
        for console in self._consoles:
            console.end(reason)

    def keep_waiting(self, now: int) -> None:
        """Move the beat on. This must be done for each packet from the centre, before its stamp is echoed."""
        if self._local_term:
            self._central.beat.store(now + self._beat_ahead)

    def follow_term(self, term: int, now: int) -> None:
        """Take the centre's term, which is 0 if CARON is not running. The centre's consoles give up at a change too."""
        has_changed, self._centre_term = term != self._centre_term, term
        if has_changed and self._old_commands_have_ended:
            self._open_term(now)

    def open_term_when_safe(self, now: int) -> None:
        """After a session: open a new term once the consoles have no open commands, or have given up on them."""
        if not self._old_commands_have_ended:
            have_given_up = now >= self._central.beat.load() + self._timeout
            if have_given_up or not any(console.status.pending.load() for console in self._consoles):
                self._old_commands_have_ended = True
                self._open_term(now)

    def _open_term(self, now: int) -> None:
        central, was_served = self._central, self.are_served
        term = max(now, central.term.load() + 1)
        central.term.store(term)
        self._local_term = term if self._centre_term else 0
        central.beat.store(now + self._beat_ahead if self._centre_term else 0)
        for console in self._consoles:
            console.forget_tickets()
            console.slot.bell.ring()
            if self._centre_term and not was_served:
                console.greet_centre()

    def follow_run(self, run: int) -> None:
        """Make the consoles log in again if the centre has been started anew, as it has then forgotten all logins.

        For that, a fault is counted in each slot. Its console then moves to another slot, and logs in there.
        """
        if self._central.run.load() not in (0, run):
            for console in self._consoles:
                console.status.faults.store(console.status.faults.load() + 1)
                console.status.incarnation.store(0)
            self._centre_faults.clear()
        self._central.run.store(run)

    def follow_status(self, cpu: int, state: CpuState, faults: int) -> None:
        """Take a slot's state from the centre. Only the centre sets and resets BusError, wherever the damage is."""
        console, is_in_bus_error = self.by_number[cpu], state is CpuState.BUS_ERROR
        has_new_fault = self._centre_faults[cpu] != faults if cpu in self._centre_faults else is_in_bus_error
        self._centre_faults[cpu] = faults
        if has_new_fault:
            console.is_damaged = console.is_in_bus_error = True
            console.status.faults.store(console.status.faults.load() + 1)
        if console.is_in_bus_error and not is_in_bus_error:
            console.slot.wipe()
            console.slot.initialise()
            console.is_damaged = console.is_in_bus_error = False

    def receive(self, kind: int, cpu: int, body: bytes) -> None:
        """Handle an item from the centre. Raises ProtocolError."""
        self.by_number[cpu].receive(kind, body)
        self._pump(self.by_number[cpu])

    def pump(self) -> None:
        """Move messages between the slots' mailboxes and the tunnels."""
        for console in self._consoles:
            if console.is_attached:
                self._pump(console)
        # A console has just attached, or has more to send than it has credit for.
        if self._round_robin.next() is not None:
            for console in self._consoles:
                self._pump(console)

    def _pump(self, console: LocalConsole) -> None:
        if console.is_damaged:
            return
        try:
            if console.tunnel is not None:
                console.tunnel.deliver(console.slot.down)
            if not console.slot.up.used():
                return
            if self._local_term:
                console.forward_messages(self._local_term, self._centre_term)
            else:
                console.refuse_commands()
        except MapFault:
            console.is_damaged = True

    def tick(self, now: int, is_beat_due: bool) -> None:
        for console in self._consoles:
            self._pump(console)
        self._journal.save()  # before the sender of a direct STOP is told its end
        for console in self._consoles:
            try:
                console.tick(is_beat_due)
            except MapFault:
                console.is_damaged = True
        self.open_term_when_safe(now)
