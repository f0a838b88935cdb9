"""A host's conversation with the centre: a stream each way, in order and with nothing lost or doubled."""

from collections import deque
from collections.abc import Iterable, Iterator

from dante.link.transport import wire
from dante.link.transport.clocks import RemoteClock
from dante.link.transport.wire import PACKET_BYTES, Item, ItemParser, PacketHeader, ProtocolError
from dante.mailbox.central import beat_interval
from dante.mailbox.layouts import KIB

# Tables, records and answers are put in only while less than this waits, so a command never queues behind much.
_ROOM = 512 * KIB
_MOST_IN_FLIGHT = 4 * _ROOM
_PART_BYTES = 64 * KIB
# Packets that follow closer tell nothing new of the other clock, and older bounds on it still hold.
_OBSERVE_EVERY = 5_000_000
_PATIENCE = 0.9  # of the time-out


class LinkSession:
    """Times are monotonic nanoseconds. What is posted stays until the other side has confirmed it."""

    def __init__(self, host_epoch: int, centre_epoch: int, timeout: float, echo: int) -> None:
        self.epochs = (host_epoch, centre_epoch)
        self.clock = RemoteClock()
        self.echo = echo  # the newest of this side's stamps that the other is known to have had
        self.confirmed = 0
        self._patience = int(_PATIENCE * timeout * 1e9)
        self._interval = int(beat_interval(timeout) * 1e9)
        self._unconfirmed = bytearray()
        self._sent = self._received = self._told_received = 0
        self._sent_at = self._rewound_at = self._next_observation = 0
        self._far_stamp = self._heard = 0
        self._gap = False
        self._bulk: deque[Iterator[bytes]] = deque()
        self._items, self._parts = ItemParser(), ItemParser()

    @property
    def posted(self) -> int:
        return self.confirmed + len(self._unconfirmed)

    @property
    def has_room(self) -> bool:
        return len(self._unconfirmed) < _ROOM

    def has_lapsed(self, now: int) -> bool:
        """Only an echo shows life: a packet may have lain in a buffer for any time."""
        return now - self.echo >= self._patience

    def post(self, kind: int, cpu: int, body: bytes) -> None:
        self._unconfirmed += wire.item(kind, cpu, body)

    def post_items(self, items: Iterable[bytes]) -> None:
        self._unconfirmed += b"".join(items)

    def post_slowly(self, items: Iterator[bytes]) -> None:
        """Each is taken when there is room, and what is posted meanwhile overtakes it."""
        self._bulk.append(
            wire.item(wire.PART, 0, each[at : at + _PART_BYTES])
            for each in items
            for at in range(0, len(each), _PART_BYTES)
        )

    def note_stamp(self, stamp: int, now: int) -> None:
        if stamp > self._far_stamp:
            self._far_stamp, self._heard = stamp, now

    def take(self, header: PacketHeader, piece: bytes, now: int, wall: int) -> list[Item]:
        """The items that a packet completes. Raises ProtocolError."""
        if header.echo > now or header.received > self.posted or header.heard > header.stamp:
            raise ProtocolError("a packet confirms what was never sent")
        if header.stamp > self._far_stamp:
            self._far_stamp, self._heard = header.stamp, now
            if header.echo > self.echo:
                self.echo = header.echo
            if now >= self._next_observation:
                self._next_observation = now + _OBSERVE_EVERY
                self.clock.observe(header, now, wall)
        if header.received > self.confirmed:
            del self._unconfirmed[: header.received - self.confirmed]
            self.confirmed = header.received
            if self._sent < self.confirmed:
                self._sent = self.confirmed
        # A gap counts again only once the other side has seen what was sent to mend the last.
        if header.flags & wire.GAP and header.echo > self._rewound_at:
            self._sent, self._rewound_at = self.confirmed, now
        known = self._received - header.position
        if known < 0:
            self._gap = True
        if not 0 <= known < len(piece):
            return []
        self._gap = False
        self._received += len(piece) - known
        items: list[Item] = []
        for each in self._items.feed(piece[known:]):
            if each[0] == wire.PART:
                items += self._parts.feed(each[2])
            else:
                items.append(each)
        return items

    def packets(self, now: int, wall: int, is_tick: bool = False, piece_bytes: int = PACKET_BYTES) -> list[bytes]:
        """What to send now. Confirmations ride on other packets, and otherwise wait for a tick."""
        while self._bulk and self.has_room:
            if (part := next(self._bulk[0], None)) is None:
                self._bulk.popleft()
            else:
                self._unconfirmed += part
        owed = self._received - self._told_received
        is_due = owed >= _PART_BYTES or (is_tick and (owed or self._gap or now - self._sent_at >= self._interval))
        packets: list[bytes] = []
        while True:
            at = self._sent - self.confirmed
            piece = self._unconfirmed[at : at + piece_bytes] if at < _MOST_IN_FLIGHT else b""
            if not piece and (packets or not is_due):
                return packets
            host_epoch, centre_epoch = self.epochs
            head = wire.pack_header(
                wire.LINK_VERSION, wire.DATA, wire.GAP if self._gap else 0, host_epoch, centre_epoch,
                now, wall, self._far_stamp, self._heard, self._sent, self._received,
            )  # fmt: skip
            packets.append(head + piece)
            self._sent += len(piece)
            self._sent_at, self._told_received = now, self._received
