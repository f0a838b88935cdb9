"""CARON's end of the mailboxes of one console or one DEVIL."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from dante.caron.alive_rules import CONSOLE_TRANSITIONS, TRANSITIONS, CounterWatch
from dante.mailbox._core import MapFault
from dante.mailbox.central import ConsoleSlot, CpuStatusEntry, WindowPlace
from dante.mailbox.layouts import LOGGER
from dante.mailbox.messages import URGENT_RESERVE
from dante.mailbox.window import Mailboxes, Window

# How many errors and warnings for everyone may wait for a console that does not read. More are counted as lost.
NOTICE_BACKLOG = 256

T = TypeVar("T")


def twice(access: Callable[[], T]) -> T:
    """Memory gets a second try before it counts as unusable."""
    try:
        return access()
    except MapFault:
        return access()


class Peer:
    """`backlog` holds what must not be lost and found no room in the mailbox. `fault` is set instead of raising,
    so that damage to one CPU's memory never cuts short work on behalf of another."""

    transitions = TRANSITIONS

    def __init__(self, cpu: int, mailboxes: Mailboxes, status: CpuStatusEntry, timeout: float) -> None:
        self.cpu = cpu
        self.mailboxes = mailboxes
        self.status = status
        self.state = status.state
        self.incarnation = status.incarnation.load()
        self.watch = CounterWatch(timeout)
        self.backlog: deque[bytes] = deque()
        self.fault = ""
        self.paused = False  # until the Logger has caught up

    def _last_try(self, access: Callable[[], T]) -> T | None:
        try:
            return access()
        except MapFault as fault:
            self.fault = str(fault)
            return None

    def take(self) -> bytes | None:
        try:
            return self.mailboxes.up.get()
        except MapFault:
            return self._last_try(self.mailboxes.up.get)

    def put(self, message: bytes, reserve: int = 0) -> bool:
        try:
            return self.mailboxes.down.put(message, reserve)
        except MapFault:
            return bool(self._last_try(lambda: self.mailboxes.down.put(message, reserve)))

    def has_mail(self) -> bool:
        return bool(self._last_try(lambda: twice(self.mailboxes.up.used)))

    def check(self) -> None:
        self._last_try(lambda: twice(self.mailboxes.check))

    def deliver(self, message: bytes) -> bool:
        """False if the message had to join the backlog."""
        if not self.backlog and self.put(message):
            return True
        self.backlog.append(message)
        return False

    def flush(self) -> None:
        while self.backlog and self.put(self.backlog[0]):
            self.backlog.popleft()

    def set_incarnation(self, incarnation: int) -> None:
        self.incarnation = incarnation
        self.status.incarnation.store(incarnation)


@dataclass(slots=True)
class PendingCommand:
    """A command between its entry in the log and its end."""

    number: int  # in the command log; the DEVIL knows it by this
    console: "ConsolePeer"
    incarnation: int
    ticket: int
    text: bytes


class BlockedCommand(NamedTuple):
    """A command that found its DEVIL's mailbox full. Its console is not read until it has gone on or been refused."""

    flight: PendingCommand
    devil: "DevilPeer"
    term: int
    message: bytes
    reserve: int
    until: float


class ConsolePeer(Peer):
    """`incarnation` is 0 while no console is attached."""

    transitions = CONSOLE_TRANSITIONS

    def __init__(self, cpu: int, slot: ConsoleSlot, status: CpuStatusEntry, timeout: float) -> None:
        super().__init__(cpu, slot, status, timeout)
        self.slot = slot
        self.held: BlockedCommand | None = None
        self.lost = 0
        self.pending = 0
        self.leaving = False
        # One that the last CARON served may hold reservations.
        self.known_to_devils = bool(self.incarnation)


class DevilPeer(Peer):
    """`term` is 0 unless the DEVIL is Alive. The Logger has such a line too."""

    def __init__(self, place: WindowPlace, window: Window, status: CpuStatusEntry, timeout: float) -> None:
        super().__init__(place.cpu, window, status, timeout)
        self.title = "The Logger" if place.cpu == LOGGER else f"DEVIL {place.cpu}"
        self.place = place
        self.window = window
        self.term = 0
        self.flights: dict[int, PendingCommand] = {}
        self.congested = False
        self.past_stop = 0  # the last one that its crate has told of, which may be told again

    def offer(self, message: bytes, reserve: int = URGENT_RESERVE) -> bool:
        """Pass a command on, if there is room. It never overtakes news of who has left."""
        if self.backlog or not self.put(message, reserve):
            return False
        self.congested = False
        return True
