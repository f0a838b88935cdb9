"""nats-py's client without its queues.

It would pass each message through two tasks, and each packet through another, at a turn of the event loop each. That
is a third of a command's way across the link. Connecting, TLS, subscriptions, pings and errors are still nats-py's.
All that reaches beneath its public face is in this file, and pyproject.toml holds it to the version that is tested.
"""

import asyncio
import re
from collections.abc import Callable
from typing import Any

from nats.aio.client import Client

Receive = Callable[[str, bytes], None]

# Above 128 KiB, glibc maps and unmaps memory for each read.
_READ_BYTES = 64 << 10
# The server's line before a message: whether it has headers, its subject, and last its size.
_MESSAGE = re.compile(rb"(H?)MSG (\S+) [^\r\n]* ([0-9]{1,20})\r\n")
_LONGEST_LINE, _LARGEST_MESSAGE = 1 << 20, 65 << 20


class MessageFilter(asyncio.Protocol):
    """Takes the messages out of what a server sends, and passes every other line on to `behind`."""

    def __init__(self, receive: Receive, behind: asyncio.Protocol) -> None:
        self._receive = receive
        self._behind = behind
        self._pieces: list[bytes] = []
        self._lacking = 0

    def data_received(self, data: bytes) -> None:
        if self._pieces:
            self._pieces.append(data)
            self._lacking -= len(data)
            if self._lacking > 0:
                return
            data, self._pieces = b"".join(self._pieces), []
        at, size = 0, len(data)
        while at < size:
            if line := _MESSAGE.match(data, at):
                has_headers, subject, length = line.groups()
                end = line.end() + int(length) + 2
                if end <= size and not has_headers:  # no link sends any
                    self._receive(subject.decode("latin-1"), data[line.end() : end - 2])
            elif end := data.find(b"\n", at) + 1:
                self._behind.data_received(data[at:end])
            elif size - at > _LONGEST_LINE:
                raise ConnectionError("it sends a line with no end")
            else:
                end = size + 1
            if end - at > _LARGEST_MESSAGE:
                raise ConnectionError("it sends a message of an impossible size")
            if end > size:
                self._pieces, self._lacking = [data[at:]], end - size
            at = end

    def eof_received(self) -> bool | None:
        return self._behind.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._behind.connection_lost(exc)


class DirectClient(Client):
    @property
    def _socket(self) -> Any:
        writer = getattr(self._transport, "_io_writer", None)
        return writer and writer.transport

    def hand_messages_to(self, receive: Receive) -> None:
        """Between connecting and subscribing. `receive` is given the subject and the bytes of each message."""
        self._transport._bare_io_writer.transport.max_size = _READ_BYTES  # type: ignore[union-attr]
        self._outlet = self._socket
        self._outlet.set_protocol(MessageFilter(receive, self._outlet.get_protocol()))

    def publish_now(self, packets: list[tuple[str, bytes]], most_pending: int) -> None:
        """They are dropped if the connection has failed, or holds back more than `most_pending` bytes."""
        outlet = self._outlet
        for subject, packet in packets:
            if not outlet.is_closing() and outlet.get_write_buffer_size() < most_pending:
                outlet.write(b"PUB %b %d\r\n%b\r\n" % (subject.encode(), len(packet), packet))

    def abort(self) -> None:
        if self._socket:
            self._socket.abort()
