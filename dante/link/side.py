"""What the centre's link and another host's have in common: what `process` drives them by."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from dante.link.plan import LinkPlan, Subjects
from dante.link.transport.wire import PACKET_BYTES
from dante.mailbox._core import Bell
from dante.mailbox.central import WindowPlace, beat_interval
from dante.mailbox.mapfile import MapFile

Reply = Callable[[bytes], None]


class LinkSide(ABC):
    """Every time is this host's, in nanoseconds: `now` is monotonic, and `wall` the time of day."""

    def __init__(self, plan: LinkPlan, file: MapFile) -> None:
        self._plan = plan
        self._central = file.central
        self._subjects = Subjects(plan.plant)
        self._interval = int(beat_interval(plan.timeout) * 1e9)
        self._directory_version = file.central.directory_version()
        self._directory = file.central.directory()
        self._next_beat = 0
        self._outbox: list[tuple[str, bytes]] = []
        # Why there is no connection to a server, and whether the server has refused one.
        self.outage: tuple[str, bool] | None = ("The link is starting.", False)
        self.piece_bytes = PACKET_BYTES  # the most that follows a header; less if the server takes less
        self.is_closing = False

    def _is_beat_due(self, now: int) -> bool:
        if now < self._next_beat:
            return False
        self._next_beat = now + self._interval
        self._central.hosts.beat.store(now)
        return True

    def _new_places(self) -> dict[int, WindowPlace]:
        """The windows, if the supervisor has published them anew. It stops the link before it moves one."""
        version = self._central.directory_version()
        if version == self._directory_version:
            return {}
        self._directory_version, self._directory = version, self._central.directory()
        return self._directory.places

    @abstractmethod
    def subscriptions(self) -> list[str]: ...

    @abstractmethod
    def bells(self) -> list[tuple[Bell, Callable[[], None]]]:
        """Each bell, and what to call when it has rung."""

    @abstractmethod
    def receive(self, subject: str, packet: bytes, now: int, wall: int) -> None: ...

    @abstractmethod
    def tick(self, now: int) -> None: ...

    @abstractmethod
    def packets(self, now: int, wall: int, is_tick: bool = False) -> list[tuple[str, bytes]]:
        """What to publish now, each with its subject."""

    @abstractmethod
    def may_close(self) -> bool:
        """While `is_closing`: has all been said?"""

    @abstractmethod
    def close(self) -> None: ...
