"""The plant as a client of somebody else's STARS server, the *hub*.

There are three implementations of that server, and they differ.
"""

import asyncio
import contextlib

from dante.errors import PlantError
from dante.foreign.stars.keys import StarsKeys
from dante.foreign.stars.login import describe_failure, enable_keepalive, log_in
from dante.foreign.stars.protocol import DEFAULT_PORT, MAX_LINE, SYSTEM, LineSplitter, StarsMessage, node_of, parse_line
from dante.gateways.gateway import Gateway
from dante.gateways.stars.node import FOREIGN_EVENT_RATE, PlantNode
from dante.gateways.stars.server import MAX_UNREAD
from dante.system.backoff import Backoff

_LOGIN_TIMEOUT = 10.0
_MAX_FOLLOWED = 1000
# After this many times `login_timeout` with no line from the hub, it is asked whether it still works.
_QUIET_TIMEOUTS = 3


class StarsClient:
    """Logs the plant's node in at the hub, passes lines both ways, and reconnects after a failure.

    `has_tried` is set when the first attempt has succeeded or failed.
    """

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._host, _, port = gateway.settings["hub"].partition(":")
        self._port = int(port or DEFAULT_PORT)
        self._where = f"{self._host}:{self._port}"
        self._node = PlantNode(gateway, self._send_line, foreign=True)
        self._node.on_reserve = self._follow_new
        self._stream: asyncio.StreamWriter | None = None
        self._backoff = Backoff(first=0.2, longest=5.0)
        self._followed: set[str] = set()  # the senders that have written; their elements are released when they leave
        self.has_tried = asyncio.Event()

    def _send_line(self, line: str) -> None:
        """Send a line if it is connected. A hub that has stopped reading is disconnected."""
        if self._stream is not None and not self._stream.is_closing():
            sender, _, rest = line.partition(">")
            self._stream.write(f"{sender}>{rest.replace('>', '?')}\n".encode("latin-1", "replace"))
            if self._stream.transport.get_write_buffer_size() > MAX_UNREAD:
                self._stream.transport.abort()

    async def run(self) -> None:
        publishing = self._node.events.publish_forever(FOREIGN_EVENT_RATE)
        await asyncio.gather(self._keep_joined(), publishing, self._follow_elements())

    async def _follow_elements(self) -> None:
        """Publish every element's events, also after a reload, because the hub does not say who follows what."""
        known = None
        while True:
            if (elements := self._node.names.elements()) is not known:
                for name in (known := elements):
                    self._node.events.follow(f"{self._node.name}.{name}")
            await asyncio.sleep(0.2)

    async def _keep_joined(self) -> None:
        while True:
            reason = "It has closed the connection."
            try:
                await self._run_connection()
            except (OSError, PlantError, ValueError) as error:
                reason = describe_failure(error)
            self._gateway.report_state(False, f"It has not joined {self._where}, and keeps trying. {reason}", "hub")
            self.has_tried.set()
            await asyncio.sleep(self._backoff.fail())

    async def _run_connection(self) -> None:
        """Connect, log in, and serve until the connection ends."""
        async with asyncio.timeout(_LOGIN_TIMEOUT):
            reader, stream = await asyncio.open_connection(self._host, self._port)
        with contextlib.closing(stream):
            enable_keepalive(stream.get_extra_info("socket"))
            async with asyncio.timeout(_LOGIN_TIMEOUT):
                await log_in(reader, stream, StarsKeys(self._gateway.folder), self._node.name)
            self._report_joined()
            self.has_tried.set()
            self._backoff.reset()
            self._stream, splitter = stream, LineSplitter(10 * MAX_LINE)
            for login in self._followed:  # subscriptions end with the connection
                self._follow(login)
            try:
                while not splitter.overflowed and (data := await self._read(reader)):
                    for message in map(parse_line, splitter.feed(data)):
                        if message.sender and node_of(message.to) == self._node.name:
                            self._on_message(message)
                    await asyncio.sleep(0)  # a read that finds data waiting lets nothing else run
            finally:
                self._stream = None

    def _report_joined(self) -> None:
        self._gateway.report_state(True, f"It has joined {self._where} as {self._node.name}.", "hub")

    async def _read(self, reader: asyncio.StreamReader) -> bytes:
        """Read from the hub. If it is silent for long, ask it whether it still works, and report it if not.

        One client that stops reading stalls KEK's server, while its connections stay open.
        """
        timeout = self._gateway.settings["login_timeout"]
        reading = asyncio.ensure_future(reader.read(16_384))
        try:
            if not (await asyncio.wait([reading], timeout=_QUIET_TIMEOUTS * timeout))[0]:
                self._send_line(f"{self._node.name}>{SYSTEM} hello")
                if not (await asyncio.wait([reading], timeout=timeout))[0]:
                    detail = f"It has joined {self._where}, but that server does not answer."
                    self._gateway.report_state(False, detail, "hub")
                    await reading
                    self._report_joined()
            return await reading
        finally:
            reading.cancel()

    def _on_message(self, message: StarsMessage) -> None:
        login = node_of(message.sender)
        if message.is_command:
            self._node.command(login, message)
        elif message.sender in self._followed and message.body.strip() in ("_Connected", "_Disconnected"):
            self._node.session(login, begins=message.body.strip() == "_Connected")

    def _follow_new(self, sender: str) -> None:
        """Subscribe to a sender's events at the hub, in order to learn when it disconnects."""
        if (login := node_of(sender)) not in self._followed and len(self._followed) < _MAX_FOLLOWED:
            self._followed.add(login)
            self._follow(login)

    def _follow(self, login: str) -> None:
        self._send_line(f"{self._node.name}>{SYSTEM} flgon {login}")
