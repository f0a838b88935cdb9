"""A client for the part of the NATS protocol that the link uses: TLS, subscribing, publishing and pings.

The library nats-py passes each message through several tasks and queues. With it, a command across the link takes 3
times as long as a bare request and reply; with this client it takes 1.8 times (`benchmarks/link.py`).
"""

import asyncio
import contextlib
import json
import re
import ssl
from collections.abc import Callable, Iterable

from dante.mailbox.layouts import KIB, MIB
from dante.plant.settings.link import address_of

# Is called with the subject and the payload of each message.
Receive = Callable[[str, bytes], None]

# The line before a message's payload: whether it has headers, its subject, and last its size.
_MESSAGE_LINE = re.compile(rb"(H?)MSG (\S+) [^\r\n]* ([0-9]{1,20})\r\n")
_LONGEST_LINE, _LARGEST_MESSAGE = MIB, 65 * MIB
_MOST_UNSENT = 32 * MIB


class NatsClient(asyncio.BufferedProtocol):
    """One connection to one server. It never reconnects: after a failure, every coroutine raises an OSError.

    Attributes:
        max_payload: The largest message that the server takes, in bytes. It is known after `connect`.
    """

    max_payload = MIB

    def __init__(self) -> None:
        self._transport: asyncio.Transport | None = None
        self._receive: Receive | None = None
        self._chunk = memoryview(bytearray(64 * KIB))
        self._unparsed = bytearray()
        self._greeting = b""
        self._unanswered_pings = 0
        self._error: Exception | None = None
        self._has_changed = asyncio.Event()

    async def connect(self, url: str, name: str, tls: ssl.SSLContext | None, timeout: float) -> None:
        """Connect and log in. Each step may take `timeout` seconds. Raises ValueError if the peer is no NATS server.

        If `tls` is given, nothing is sent without it. If it is None and the URL or the server demands TLS, the server
        must have a certificate that the system trusts.
        """
        loop, (host, port) = asyncio.get_running_loop(), address_of(url)
        self._transport, _ = await asyncio.wait_for(loop.create_connection(lambda: self, host, port), timeout)
        if not await self._wait_until(lambda: self._greeting, timeout):
            raise TimeoutError
        if not self._greeting.startswith(b"INFO {"):
            raise ValueError("it is not a NATS server")
        info = json.loads(self._greeting.removeprefix(b"INFO"))
        self.max_payload = info.get("max_payload", self.max_payload)
        if tls or info.get("tls_required") or url.lower().startswith("tls:"):
            if not (info.get("tls_required") or info.get("tls_available")):
                raise ConnectionError("secure connection not available")
            self._unparsed.clear()  # anybody on the way could have added to what came before TLS
            upgrade = loop.start_tls(self._transport, self, tls or ssl.create_default_context(), server_hostname=host)
            self._transport = await asyncio.wait_for(upgrade, timeout)
        options = {"name": name, "verbose": False, "pedantic": False, "protocol": 1, "echo": False, "headers": True}
        self._write(b"CONNECT %b\r\n" % json.dumps(options).encode())
        await self.ping(timeout)

    async def subscribe(self, subjects: Iterable[str], receive: Receive) -> None:
        """Subscribe to all subjects at once. If the server forbids one, the next `ping` raises that."""
        self._receive = receive
        for number, subject in enumerate(subjects, 1):
            self._write(b"SUB %b %d\r\n" % (subject.encode(), number))

    def publish(self, subject: str, payload: bytes) -> None:
        """Send a message. It is dropped if the connection has failed, or if too much is waiting to be sent."""
        if self._transport and not self._error and self._transport.get_write_buffer_size() < _MOST_UNSENT:
            self._write(b"PUB %b %d\r\n%b\r\n" % (subject.encode(), len(payload), payload))

    async def ping(self, timeout: float) -> None:
        """Wait until the server has handled all that was sent. Raises TimeoutError."""
        self._unanswered_pings += 1
        self._write(b"PING\r\n")
        for _ in range(2):  # in two halves: if this process was itself paused, it reads the answer in the second
            if await self._wait_until(lambda: not self._unanswered_pings, timeout / 2):
                return
        raise TimeoutError

    async def idle(self, seconds: float) -> None:
        """Sleep, but raise at once if the connection fails."""
        await self._wait_until(lambda: False, seconds)

    def abort(self) -> None:
        """Close at once. An orderly close would wait for ever for a server that does not read."""
        if self._transport:
            self._transport.abort()

    async def _wait_until(self, condition: Callable[[], object], timeout: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not self._error and not condition():
                    self._has_changed.clear()
                    await self._has_changed.wait()
        if self._error:
            raise self._error
        return bool(condition())

    def _write(self, data: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(data)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._chunk

    def buffer_updated(self, nbytes: int) -> None:
        """Handle every whole message and line that has arrived. An exception here ends the connection."""
        unparsed = self._unparsed
        unparsed += self._chunk[:nbytes]
        while line_end := unparsed.find(b"\n") + 1:
            if not (message := _MESSAGE_LINE.match(unparsed)):
                self._handle_line(bytes(unparsed[:line_end]).strip())
                del unparsed[:line_end]
                continue
            has_headers, subject, size = message.groups()
            payload_end = line_end + int(size)
            if payload_end > _LARGEST_MESSAGE:
                raise ConnectionError("it sends a message of an impossible size")
            if len(unparsed) < payload_end + len(b"\r\n"):
                return
            if self._receive and not has_headers:  # no link sends headers
                self._receive(subject.decode("latin-1"), bytes(unparsed[line_end:payload_end]))
            del unparsed[: payload_end + len(b"\r\n")]
        if len(unparsed) > _LONGEST_LINE:
            raise ConnectionError("it sends a line with no end")

    def _handle_line(self, line: bytes) -> None:
        if line.startswith(b"-ERR"):
            raise ConnectionError(line.removeprefix(b"-ERR").strip(b" '").decode(errors="replace").lower())
        if line == b"PING":
            self._write(b"PONG\r\n")
        elif line == b"PONG" and self._unanswered_pings:
            self._unanswered_pings -= 1
        self._greeting = self._greeting or line
        self._has_changed.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._error = exc or ConnectionResetError("it has closed the connection")
        self._has_changed.set()
