"""The base class of the centre's side of the link and of a remote host's side."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from dante.link.plan import LinkPlan, Subjects
from dante.link.transport.connection import Outage
from dante.link.transport.wire import PACKET_BYTES
from dante.mailbox._core import Bell
from dante.mailbox.central import WindowPlace, beat_interval
from dante.mailbox.mapfile import MapFile

# Is called with the reply to a request, as JSON.
Reply = Callable[[bytes], None]


class LinkSide(ABC):
    """The logic of one host's link, without any network: the main loop passes packets in and takes packets out.

    Every time is this host's, in nanoseconds: `now` is monotonic, and `wall` is the time of day.

    Attributes:
        outage: Why there is no connection to a server, or None. The main loop sets this and the next two.
        piece_bytes: The most that may follow a packet's header. It is less if the server takes less.
        is_closing: Whether the process has been told to end.
    """

    def __init__(self, plan: LinkPlan, file: MapFile) -> None:
        self._plan = plan
        self._central = file.central
        self._subjects = Subjects(plan.plant)
        self._timeout = int(plan.timeout * 1e9)
        self._beat_interval = int(beat_interval(plan.timeout) * 1e9)
        self._directory_version = file.central.directory_version()
        self._directory = file.central.directory()
        self._next_beat = 0
        self._outbox: list[tuple[str, bytes]] = []
        self.outage: Outage | None = Outage("The link is starting.")
        self.piece_bytes = PACKET_BYTES
        self.is_closing = False

    def _beat_if_due(self, now: int) -> bool:
        """Show in the map that the link lives, if it is time for that. Returns whether it was."""
        if now < self._next_beat:
            return False
        self._next_beat = now + self._beat_interval
        self._central.hosts.beat.store(now)
        return True

    def _new_places(self) -> dict[int, WindowPlace]:
        """All windows' places, if the supervisor has published them anew. It stops the link before it moves one."""
        version = self._central.directory_version()
        if version == self._directory_version:
            return {}
        self._directory_version, self._directory = version, self._central.directory()
        return self._directory.places

    @abstractmethod
    def subscriptions(self) -> list[str]:
        """The subjects to receive."""

    @abstractmethod
    def bells(self) -> list[tuple[Bell, Callable[[], None]]]:
        """Each bell to watch, and what to call when it has rung."""

    @abstractmethod
    def receive(self, subject: str, packet: bytes, now: int, wall: int) -> None:
        """Handle one packet, which may hold any bytes."""

    @abstractmethod
    def tick(self, now: int) -> None:
        """Do what no packet and no bell starts: time-outs, beats, leases, and records that have changed."""

    @abstractmethod
    def packets(self, now: int, wall: int, is_tick: bool = False) -> list[tuple[str, bytes]]:
        """Return what to publish now, each packet with its subject."""

    def may_close(self) -> bool:
        """While `is_closing`: is there nothing left to wait for?"""
        return True

    @abstractmethod
    def close(self) -> None:
        """End every session. The last `packets` tell the other hosts."""
