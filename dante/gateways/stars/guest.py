"""The plant as a node of somebody else's STARS server. There are three such servers, and they differ."""

import asyncio
import contextlib
import os

from dante.errors import PlantError
from dante.gateways.process import Gateway
from dante.gateways.stars.hub import SYSTEM
from dante.gateways.stars.library import Library
from dante.gateways.stars.lines import DEFAULT_PORT, LONGEST_LINE, Message, Splitter, node_of, parse
from dante.gateways.stars.names import spell_text
from dante.gateways.stars.node import FOREIGN_EVENTS_A_SECOND, PlantNode
from dante.gateways.stars.server import MOST_UNREAD, notice_breaks

_LOGIN_PATIENCE = 10.0
_FIRST_DELAY, _LONGEST_DELAY = 0.2, 5.0
_MOST_FOLLOWED = 1000
_QUIET_TIMEOUTS = 3


class Guest:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._host, _, port = gateway.settings["hub"].partition(":")
        self._port = int(port or DEFAULT_PORT)
        self._where = f"{self._host}:{self._port}"
        self._node = PlantNode(gateway, self._say, foreign=True, reserves=self._follow_new)
        self._stream: asyncio.StreamWriter | None = None
        self._delay = _FIRST_DELAY
        self._followed: set[str] = set()  # the senders that have written, whose leaving releases their elements
        self.has_tried = asyncio.Event()

    def _say(self, line: str) -> None:
        if self._stream is not None and not self._stream.is_closing():
            sender, _, rest = line.partition(">")
            self._stream.write(f"{sender}>{rest.replace('>', '?')}\n".encode("latin-1", "replace"))
            if self._stream.transport.get_write_buffer_size() > MOST_UNREAD:
                self._stream.transport.abort()

    async def run(self) -> None:
        publishing = self._node.events.attend(FOREIGN_EVENTS_A_SECOND)
        await asyncio.gather(self._keep_joined(), publishing, self._follow_elements())

    async def _follow_elements(self) -> None:
        known = None
        while True:
            if (elements := self._node.names.elements()) is not known:
                for name in (known := elements):
                    self._node.events.follow(f"{self._node.name}.{name}")
            await asyncio.sleep(0.2)

    async def _keep_joined(self) -> None:
        while True:
            why = "It has closed the connection."
            try:
                await self._visit()
            except TimeoutError:
                why = "It does not answer."
            except OSError as error:
                why = f"{os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error}."
            except (PlantError, ValueError) as error:
                why = str(error)
            self._gateway.show(False, f"It has not joined {self._where}, and keeps trying. {why}", "hub")
            self.has_tried.set()
            await asyncio.sleep(self._delay)
            self._delay = min(2 * self._delay, _LONGEST_DELAY)

    async def _visit(self) -> None:
        async with asyncio.timeout(_LOGIN_PATIENCE):
            reader, stream = await asyncio.open_connection(self._host, self._port)
        with contextlib.closing(stream):
            notice_breaks(stream.get_extra_info("socket"))
            async with asyncio.timeout(_LOGIN_PATIENCE):
                await self._log_in(reader, stream)
            self._show_joined()
            self.has_tried.set()
            self._stream, self._delay, splitter = stream, _FIRST_DELAY, Splitter(10 * LONGEST_LINE)
            for login in self._followed:  # subscriptions end with the connection
                self._follow(login)
            try:
                while not splitter.overflowed and (data := await self._read(reader)):
                    for message in map(parse, splitter.feed(data)):
                        if message.sender and node_of(message.to) == self._node.name:
                            self._take(message)
                    await asyncio.sleep(0)  # a read that finds data waiting lets nothing else run
            finally:
                self._stream = None

    def _show_joined(self) -> None:
        self._gateway.show(True, f"It has joined {self._where} as {self._node.name}.", "hub")

    async def _read(self, reader: asyncio.StreamReader) -> bytes:
        """One client that stops reading stalls KEK's server, whose connections stay open. So a silent one is asked."""
        timeout = self._gateway.settings["login_timeout"]
        reading = asyncio.ensure_future(reader.read(16_384))
        try:
            if not (await asyncio.wait([reading], timeout=_QUIET_TIMEOUTS * timeout))[0]:
                self._say(f"{self._node.name}>{SYSTEM} hello")
                if not (await asyncio.wait([reading], timeout=timeout))[0]:
                    self._gateway.show(False, f"It has joined {self._where}, but that server does not answer.", "hub")
                    await reading
                    self._show_joined()
            return await reading
        finally:
            reading.cancel()

    def _take(self, message: Message) -> None:
        login = node_of(message.sender)
        if message.is_command:
            self._node.command(login, message)
        elif message.sender in self._followed and message.body.strip() in ("_Connected", "_Disconnected"):
            self._node.session(login, begins=message.body.strip() == "_Connected")

    def _follow_new(self, sender: str) -> None:
        if (login := node_of(sender)) not in self._followed and len(self._followed) < _MOST_FOLLOWED:
            self._followed.add(login)
            self._follow(login)

    def _follow(self, login: str) -> None:
        self._say(f"{self._node.name}>{SYSTEM} flgon {login}")

    async def _log_in(self, reader: asyncio.StreamReader, stream: asyncio.StreamWriter) -> None:
        answer = (await reader.readline()).strip()
        if answer.isdigit():
            keyword = Library(self._gateway.folder).keyword(self._node.name, int(answer))
            stream.write(f"{self._node.name} {keyword}\n".encode("latin-1"))
            answer = (await reader.readline()).strip()
            if answer.endswith(b" Ok:"):
                return
        said = spell_text(answer[:200].decode("latin-1").rpartition(">")[2].strip())
        raise PlantError(f"It refused the login{f': {said}' if said else ''}".rstrip(".") + ".")
