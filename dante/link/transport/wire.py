"""What travels: packets, and the items in a stream of them. Every length is checked before it is used."""

import json
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from construct import Int8un, Int16un, Int32un, Int64sn, Int64un, Padding

from dante.errors import CommandError
from dante.mailbox.layouts import KIB, MIB, Layout

LINK_VERSION = 2
# Well under the 1 MiB that a NATS server takes by default.
PACKET_BYTES = 256 * KIB
LARGEST_ITEM = 256 * MIB

# The same in every version, so that a host with another can still be told why it is refused.
_HEADER = Layout(
    "version" / Int8un,
    "kind" / Int8un,
    "flags" / Int8un,
    Padding(5),
    *(name / Int64un for name in ("host_epoch", "centre_epoch")),
    *(name / Int64sn for name in ("stamp", "wall", "echo", "heard")),
    *(name / Int64un for name in ("position", "received")),
)
pack_header, _unpack_header = _HEADER.codec.pack, _HEADER.codec.unpack_from
HEADER_SIZE = _HEADER.size

# Kinds of packet. JOIN holds a host's facts, REFUSAL a reason, and DATA and BROADCAST a piece of a stream.
JOIN, REFUSAL, DATA, END, BROADCAST = range(1, 6)
# Flags. GAP: the sender has missed a piece. BOUNDARY: this piece starts with an item.
GAP, BOUNDARY = 1, 2

# Kinds of item, each about one CPU, or one question.
MAIL, CREDIT, LEASE, CONSOLE, STATUS, PROCESS, ORDER, QUESTION, ANSWER, PART = range(1, 11)
BEAT, WANT, TABLES, RECORDS, WHOLE, TRACE = MIRRORING = range(11, 17)
USERS = 17
_ITEM = Layout("kind" / Int16un, "cpu" / Int16un, "size" / Int32un)
_pack_item, _unpack_item, _ITEM_SIZE = _ITEM.codec.pack, _ITEM.codec.unpack_from, _ITEM.size


def words(*names: str) -> Layout:
    return Layout(*(name / Int64un for name in names))


NUMBER = words("number")
LEASE_BODY = words("incarnation", "term", "lease")
CONSOLE_BODY = words("attached", "damaged", "pid", "counter")
PROCESS_BODY = words("pid", "starts", "damaged")
RESET, RESTART = b"reset", b"restart"

Item = tuple[int, int, bytes]


class ProtocolError(Exception):
    """The other side has sent what no link sends. The session ends."""


@dataclass(slots=True)
class PacketHeader:
    version: int
    kind: int
    flags: int
    host_epoch: int  # each side names a session by a number of its own
    centre_epoch: int
    stamp: int = 0  # the sender's monotonic clock, in nanoseconds
    wall: int = 0  # and its time of day
    echo: int = 0  # the newest of the receiver's stamps that the sender has had
    heard: int = 0  # and when, by the sender's clock
    position: int = 0  # of this piece in the stream
    received: int = 0  # how much of the other stream has arrived

    def packed(self) -> bytes:
        return pack_header(*_header_fields(self))


_header_fields = attrgetter(*PacketHeader.__slots__)


def read_header(packet: bytes) -> PacketHeader:
    if len(packet) < HEADER_SIZE:
        raise ProtocolError("a packet is too short")
    return PacketHeader(*_unpack_header(packet))


def notice(kind: int, host_epoch: int, centre_epoch: int, text: str = "") -> bytes:
    """A packet outside the stream."""
    return PacketHeader(LINK_VERSION, kind, 0, host_epoch, centre_epoch).packed() + text.encode(errors="replace")


def failure(text: str) -> bytes:
    """The answer to a question that has failed."""
    return json.dumps({"error": text}).encode()


def stop_answer(outcomes: Mapping[str, CommandError | None]) -> bytes:
    """The answer to a request to stop elements: for each its error, or None."""
    result = {name: error and (error.code, error.location, error.detail) for name, error in outcomes.items()}
    return json.dumps({"result": result}).encode()


def item(kind: int, cpu: int, body: bytes) -> bytes:
    return _pack_item(kind, cpu, len(body)) + body


def fields(layout: Layout, body: bytes, at: int = 0) -> tuple[Any, ...]:
    try:
        return layout.codec.unpack_from(body, at)
    except struct.error:
        raise ProtocolError("an item is too short") from None


def json_object(body: bytes) -> dict[str, Any]:
    try:
        found = json.loads(body)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise ProtocolError("an item is not JSON")
    return found


class ItemParser:
    """Cuts a stream into items. It holds only what has really arrived."""

    def __init__(self) -> None:
        self._rest = bytearray()
        self._needed = 0  # for the item that begins there

    def feed(self, piece: bytes) -> list[Item]:
        items: list[Item] = []
        if self._rest:
            self._rest += piece
            if len(self._rest) < self._needed:
                return items
            piece = bytes(self._rest)
            self._rest.clear()
        at, length, self._needed = 0, len(piece), 0
        while at + _ITEM_SIZE <= length:
            kind, cpu, size = _unpack_item(piece, at)
            if size > LARGEST_ITEM:
                raise ProtocolError(f"an item claims to have {size} bytes")
            end = at + _ITEM_SIZE + size
            if end > length:
                self._needed = end - at
                break
            items.append((kind, cpu, piece[at + _ITEM_SIZE : end]))
            at = end
        if at < length:
            self._rest += piece[at:]
        return items
