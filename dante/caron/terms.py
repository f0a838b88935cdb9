"""Terms and leases, which make sure that no command starts after its sender has been told that it failed.

CARON passes commands to a DEVIL within a *term*, and keeps renewing a *lease* on that term. The DEVIL starts a command
only while both hold. So CARON ends the term before it tells the senders. When CARON itself is away, the leases run out
well before any console gives up on it.

For a DEVIL on another host, the link has *lent* the lease to that host, where the term's end does not arrive at once.
The senders are then told only when the lent lease has run out too.
"""

import time
from typing import NamedTuple

from dante.caron.dispatcher import Dispatcher
from dante.caron.peers import DevilPeer, PendingCommand
from dante.errors import Code, Location
from dante.mailbox.central import Central, CpuState
from dante.mailbox.layouts import DEVILS, ROSTER_ENTRY
from dante.mailbox.messages import ROSTER, pack_frame


class _EndedTerm(NamedTuple):
    """A DEVIL's term that has ended, with the commands whose senders have not been told yet."""

    cpu: int
    lease_end: int  # the latest time at which the DEVIL may still start one of them
    commands: dict[int, PendingCommand]
    reason: str


class Terms:
    """Opens and ends the terms of the DEVILs, and the one term that all consoles share."""

    def __init__(self, central: Central, dispatcher: Dispatcher) -> None:
        self._central = central
        self._dispatcher = dispatcher
        self.console_term = 0
        self._last_beat = 0.0
        self._ended: list[_EndedTerm] = []
        # A console gives up on CARON after a whole time-out. The other half allows for a lease that CARON was about to
        # renew when it froze.
        self._lease_length = central.timeout / 2

    def beat(self, now: float) -> None:
        """Show that CARON lives, and renew the leases. After a pause in which leases ran out, open new terms first."""
        was_away = now - self._last_beat >= self._lease_length or not self.console_term
        self._last_beat = now
        if was_away:
            self._open_all_terms(now)
        self._central.beat.store(int(now * 1e9))
        for devil in self._dispatcher.devils.values():
            if devil.term:
                self._renew_lease(devil)
        self._report_unknown_outcomes()

    def _lease_end(self) -> int:
        return int((self._last_beat + self._lease_length) * 1e9)

    def _renew_lease(self, devil: DevilPeer) -> None:
        devil.window.term.store(devil.term)  # each time: if it stayed damaged, every command would expire
        devil.window.lease.store(self._lease_end())

    def _open_all_terms(self, now: float) -> None:
        for devil in self._dispatcher.devils.values():
            if devil.state is CpuState.ALIVE:
                self.end(devil, "CARON stood still")
                self.open(devil)
            devil.watch.restart_timeout(now)
        self.console_term = time.monotonic_ns()
        # The beat first. With an older beat, a console could give up on a command of this term within its lease.
        self._central.beat.store(int(now * 1e9))
        self._central.term.store(self.console_term)
        for console in self._dispatcher.all_consoles:
            console.watch.restart_timeout(now)
            if console.incarnation:
                console.slot.bell.ring()

    def open(self, devil: DevilPeer) -> None:
        """Open a term for a DEVIL, and send it the roster of the consoles that are Alive."""
        devil.term = time.monotonic_ns()
        self._renew_lease(devil)
        roster = b""
        for console in self._dispatcher.all_consoles:
            if console.state is CpuState.ALIVE:
                # The DEVIL keeps what this console holds, even if it has missed the news of an earlier death.
                console.is_known_to_devils = True
                roster += ROSTER_ENTRY.codec.pack(console.incarnation)
        self._dispatcher.deliver(devil, pack_frame(ROSTER, term=devil.term, text=roster))

    def end(self, devil: DevilPeer, reason: str) -> None:
        """End a DEVIL's term. Its open commands end with `outcomeUnknown`, as soon as none of them can start."""
        devil.term = 0
        devil.window.term.store(0)
        devil.backlog.clear()
        commands, devil.commands = devil.commands, {}
        self._ended.append(_EndedTerm(devil.cpu, self._lease_end(), commands, reason))
        self._report_unknown_outcomes()

    def _report_unknown_outcomes(self) -> None:
        ended, self._ended, lent_until = self._ended, [], self._central.hosts.lent_until
        for term in ended:
            if term.cpu in DEVILS and time.monotonic_ns() < min(term.lease_end, lent_until(term.cpu).load()):
                self._ended.append(term)
                continue
            for command in term.commands.values():
                detail = f"{term.reason} before the end of {command.description}"
                self._dispatcher.refuse(command, Code.OUTCOME_UNKNOWN, Location.CARON_ALIVE, detail)
