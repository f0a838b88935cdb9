"""The sockets of the STARS server. No write ever waits, and everything that a client can make it hold is bounded."""

import asyncio
import contextlib
import logging
import os
import resource
import secrets
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from typing import cast

from dante.foreign.stars.login import enable_keepalive
from dante.foreign.stars.protocol import MAX_LINE, SYSTEM, LineSplitter
from dante.gateways.gateway import Gateway, listen_error
from dante.gateways.stars.config import PeerHost, StarsConfig
from dante.gateways.stars.router import StarsRouter
from dante.plant.actions import record_action

_log = logging.getLogger(__name__)
# A client that leaves this many bytes unread is dropped.
MAX_UNREAD = 1 << 20
# This much is read from a client in one turn, so that a client which floods takes no more than its share.
_READ_SIZE = 16_384
_LOOKUP_TIMEOUT = 2.0
_CLOSE_TIMEOUT = 5.0
_RECORD_INTERVAL, _MAX_RECORDED_HOSTS = 60.0, 20
# KEK's Python client takes all that one read returns as the reply to its login. So nothing may follow that at once.
_QUIET_AFTER_LOGIN = 0.1


def _host_name(address: str) -> str:
    """Return an address's host name, or the address if it has none.

    The owner of an address can give it any name, so the name counts only if it resolves to that address.
    """
    with contextlib.suppress(OSError, UnicodeError):
        name = socket.gethostbyaddr(address)[0]
        if address in socket.gethostbyname_ex(name)[2]:
            return name
    return address


class StarsServer:
    """Accepts connections, and holds what they share."""

    def __init__(self, router: StarsRouter, config: StarsConfig, gateway: Gateway) -> None:
        self.router = router
        self.config = config
        self.settings = gateway.settings
        self.connections: set[_StarsConnection] = set()
        self.buffer = memoryview(bytearray(_READ_SIZE))
        self.lookups = ThreadPoolExecutor(4, "host names")
        self._folder = gateway.folder
        self._refused_at: dict[str, float] = {}  # by address

    def record_refusal(self, host: PeerHost) -> None:
        """Record a refused login for `dante log`, at most once a minute for each host.

        The name that the client gave is left out, because it may be a keyword that was typed in the wrong place.
        """
        now = time.monotonic()
        self._refused_at = {known: then for known, then in self._refused_at.items() if now < then + _RECORD_INTERVAL}
        if host.address not in self._refused_at and len(self._refused_at) < _MAX_RECORDED_HOSTS:
            self._refused_at[host.address] = now
            text = f"A STARS login from {host.name} was refused. data/dante.log says why."
            self.lookups.submit(record_action, self._folder, "loginRefused", text, "STARS")

    async def listen(self, address: str, port: int) -> asyncio.Server:
        """Start to accept connections. Raises PlantError."""
        _, max_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max_files, max_files))
        loop = asyncio.get_running_loop()
        try:
            return await loop.create_server(lambda: _StarsConnection(self), address, port, backlog=512)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else "it is no address of this host"
            raise listen_error("stars", "port", address, port, reason) from None


class _StarsConnection(asyncio.BufferedProtocol):
    """One client's connection: its login, the lines that it sends, and the lines that wait to be sent to it."""

    def __init__(self, server: StarsServer) -> None:
        self._server = server
        self._router = server.router
        self._loop = asyncio.get_running_loop()
        self._splitter = LineSplitter()
        self._challenge = secrets.randbelow(10_000)
        self._login = ""
        self._unsent = bytearray()
        self._quiet = self._closed = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        address, settings = (transport.get_extra_info("peername") or ("",))[0], self._server.settings
        self._host = PeerHost(address, address)
        self._timer = self._loop.call_later(settings["login_timeout"], self._drop, "Login timed out.")
        if len(self._server.connections) >= settings["connections"] or not address:
            self._drop("Too many connections.")
            return
        self._server.connections.add(self)
        enable_keepalive(transport.get_extra_info("socket"))
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MAX_UNREAD // 8)
        self._transport.pause_reading()
        self._greeting = asyncio.create_task(self._greet(address))

    async def _greet(self, address: str) -> None:
        """Look up the client's host name, and send the login challenge if that host is allowed."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LOOKUP_TIMEOUT):
                name = await self._loop.run_in_executor(self._server.lookups, _host_name, address)
                self._host = PeerHost(address, name)
        if self._closed:
            return
        if self._server.config.admits(self._host):
            self._router.send(self, str(self._challenge))
            self._transport.resume_reading()
        else:
            _log.warning("%s was refused: it is not in stars/allow.cfg.", self._host.name)
            self._server.record_refusal(self._host)
            self._router.send(self, f"Bad host. {self._host.name}")
            self.close()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._server.buffer

    def buffer_updated(self, nbytes: int) -> None:
        if self._quiet:  # the client sends, so it has read the reply to its login
            self._end_quiet()
        for line in self._splitter.feed(bytes(self._server.buffer[:nbytes])):
            if self._closed:
                return
            if len(line) == len("quit") and line.lower() in ("quit", "exit"):
                self.close()
            elif self._login:
                self._router.receive(self._login, line)
            else:
                self._log_in(line)
        if self._splitter.overflowed:
            self._drop(f"A line may have {MAX_LINE} bytes.")

    def _log_in(self, line: str) -> None:
        self._timer.cancel()
        self._login = self._router.login(self, self._host, self._challenge, line)
        if self._login:
            reply, _, rest = self._unsent.partition(b" Ok:\n")
            self._transport.write(reply + b" Ok:\n")
            self._unsent, self._quiet = rest, True
            self._timer = self._loop.call_later(_QUIET_AFTER_LOGIN, self._end_quiet)
        else:
            self._server.record_refusal(self._host)

    def _end_quiet(self) -> None:
        self._quiet = False
        self._flush()

    def write(self, line: str) -> None:
        """Queue a line for the client. A client that has too much unread is dropped."""
        if self._closed:
            return
        if not self._unsent:
            self._loop.call_soon(self._flush)
        self._unsent += line.encode("latin-1", "replace") + b"\n"
        if len(self._unsent) + self._transport.get_write_buffer_size() > MAX_UNREAD:
            _log.warning("%s was dropped: it has stopped reading.", self._login)
            self._closed = True
            self._transport.abort()

    def _flush(self) -> None:
        if self._unsent and not self._quiet and not self._transport.is_closing():
            unsent, self._unsent = self._unsent, bytearray()
            self._transport.write(unsent)

    def _drop(self, why: str) -> None:
        """Tell the client why it is disconnected, and close the connection."""
        if not self._closed:
            _log.warning("%s was dropped: %s", self._login or self._host.name, why)
            self._router.send(self, f"{SYSTEM}> Er: {why}")
            self.close()

    def close(self) -> None:
        """Log the client out, send it what is still queued, and close the connection."""
        self._router.leave(self._login, self)
        if not self._closed:
            self._closed = True
            self._end_quiet()
            self._transport.close()
            self._timer.cancel()
            self._timer = self._loop.call_later(_CLOSE_TIMEOUT, self._transport.abort)

    def eof_received(self) -> None:
        self.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed = True
        self._timer.cancel()
        self._server.connections.discard(self)
        self._router.leave(self._login, self)
