"""Ports: the connection behind `self.port`. Only its worker ever uses one."""

import select
import socket
import time

from dante.errors import DeviceError
from dante.plant.addresses import endpoint

_LONGEST_REPLY = 1 << 20


class Port:
    """An element's view of a connection that carries lines of text. This base has no connection."""

    def __init__(self, address: str) -> None:
        self.address = address

    def write(self, line: str) -> None:
        """Send one line."""
        raise self._absent()

    def query(self, line: str) -> str:
        """Send one line and return the line that answers it."""
        raise self._absent()

    def _absent(self) -> DeviceError:
        given = f"the address {self.address!r}" if self.address else "no address"
        return DeviceError(f"its class uses self.port, but with {given} there is nothing to talk to")


class Connection:
    """A TCP connection, opened when needed. Any failure closes it, so a late reply never meets the next question."""

    def __init__(self, address: str) -> None:
        self.address = address
        self._socket: socket.socket | None = None

    def exchange(self, data: bytes, reply_end: bytes | None, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        try:
            connection = self._quiet_socket(timeout, deadline)
            connection.settimeout(timeout)
            connection.sendall(data)
            return b"" if reply_end is None else self._receive(connection, reply_end, time.monotonic() + timeout)
        except OSError as error:
            self.close()
            cause = f"no answer in {timeout:g} s" if isinstance(error, TimeoutError) else error.strerror or error
            raise DeviceError(f"{self.address}: {cause}") from None

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _quiet_socket(self, timeout: float, deadline: float) -> socket.socket:
        """A connected socket with nothing unread in it."""
        while self._socket is not None and _is_readable(self._socket):
            try:
                if not self._socket.recv(65536) or time.monotonic() > deadline:
                    self.close()
            except OSError:
                self.close()
        if self._socket is None:
            self._socket = socket.create_connection(endpoint(self.address), timeout)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._socket

    @staticmethod
    def _receive(connection: socket.socket, end: bytes, deadline: float) -> bytes:
        reply = bytearray()
        while end not in reply:
            if len(reply) > _LONGEST_REPLY:
                raise OSError(f"a reply of over {_LONGEST_REPLY} bytes has no end")
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError
            connection.settimeout(left)
            if not (more := connection.recv(65536)):
                raise OSError("the device closed the connection")
            reply += more
        return bytes(reply.partition(end)[0])


def _is_readable(connection: socket.socket) -> bool:
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(0))


class LinePort(Port):
    def __init__(self, connection: Connection, terminator: str, timeout: float) -> None:
        super().__init__(connection.address)
        self._connection = connection
        self._terminator = terminator
        self._timeout = timeout

    def write(self, line: str) -> None:
        self._connection.exchange(self._encoded(line), None, self._timeout)

    def query(self, line: str) -> str:
        reply = self._connection.exchange(self._encoded(line), self._terminator.encode(), self._timeout)
        return reply.decode(errors="replace").strip("\r\n")

    def _encoded(self, line: str) -> bytes:
        if "\n" in line or "\r" in line or self._terminator in line:
            raise DeviceError(f"{line[:60]!r} was not sent: it holds a line end, so it would be two commands")
        return (line + self._terminator).encode()
