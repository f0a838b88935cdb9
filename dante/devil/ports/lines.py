"""The ports that carry lines of text."""

from functools import partial

from dante.devil.ports.connection import OutageError, SharedConnection
from dante.devil.ports.line_exchange import LineExchange
from dante.devil.ports.port import Port
from dante.devil.ports.streams import Framing
from dante.errors import DeviceError


class TextPort(Port):
    """The base of the ports for lines of text, real and simulated. It keeps each command to one line."""

    def __init__(self, address: str, framing: Framing) -> None:
        super().__init__(address)
        self._framing = framing
        self.__dante__.command_ends = (*framing.separators, framing.terminator)

    def _checked_line(self, line: str) -> str:
        if not isinstance(line, str):
            raise TypeError(f"a port takes text, not {type(line).__name__}")
        if "\n" in line or "\r" in line or self._framing.terminator in line:
            raise DeviceError(f"{line[:60]!r} was not sent: it holds a line end, and the port adds that itself")
        return line


class LinePort(TextPort):
    """One element's port on a TCP, serial or VISA connection, which other elements may share."""

    def __init__(
        self, address: str, framing: Framing, device: str, connection: SharedConnection, lines: LineExchange
    ) -> None:
        super().__init__(address, framing)
        self._attempt = partial(connection.attempt, device)
        self._lines = lines
        self._harmless: bytes | None = None  # the control routine's last question, which is safe to send again
        # The questions of `try_query` that were answered the last time, and those that are not sent again.
        self._answered: set[str] = set()
        self._unknown: set[str] = set()
        connection.add_device(device)

    def write(self, line: str) -> None:
        self._attempt(partial(self._lines.write, self._encoded(line), self._framing), self.__dante__.is_routine)
        self.__dante__.is_unconfirmed |= not self.__dante__.is_routine

    def query(self, line: str) -> str:
        data, is_routine = self._encoded(line), self.__dante__.is_routine
        exchange = partial(self._lines.query, data, self._framing, data if is_routine else self._harmless)
        reply = self._attempt(exchange, is_routine, repeatable=True)
        if is_routine:
            self._harmless = data
        return self._take_reply(reply)

    def try_query(self, line: str) -> str | None:
        if line in self._unknown:
            return None
        exchange = partial(self._lines.query, self._encoded(line), self._framing, self._harmless)
        try:
            # As in a service, a time-out is an outage only if the device does not answer its other questions either.
            reply = self._attempt(exchange, is_routine=False)
        except OutageError:
            raise
        except DeviceError:
            if line not in self._answered:
                self._unknown.add(line)
            self._answered.discard(line)
            return None
        self._answered.add(line)
        return self._take_reply(reply)

    def read(self) -> str:
        return self._take_reply(self._attempt(partial(self._lines.read, self._framing), self.__dante__.is_routine))

    def _encoded(self, line: str) -> bytes:
        return (self._checked_line(line) + self._framing.terminator).encode()

    def _take_reply(self, reply: bytes) -> str:
        """Note that the device has answered, and decode its reply."""
        self.__dante__.is_unconfirmed = False
        try:
            return reply.decode().strip("\r\n")
        except UnicodeDecodeError:  # many instruments write ° and µ in Latin-1
            return reply.decode("latin-1").strip("\r\n")
