"""Removing what a terminal server adds to a device's bytes: a greeting, and telnet's commands."""

import re
import time

from dante.devil.ports.streams import ByteStream, Framing, Preparation

# Seconds to wait for a greeting to begin, for its next part, and at most for its end.
_GREETING_START, _GREETING_GAP, _GREETING_LENGTH = 0.1, 0.25, 1.0

# RFC 854. 255 starts a command: 251 to 254 are WILL, WONT, DO and DONT with an option; 250 and 240 enclose details.
_NEGOTIATION = re.compile(rb"\xff(?:[\xfa-\xfe]|\Z)")
_TELNET_COMMAND = re.compile(
    rb"(?P<unfinished>\xff(?:[\xfb-\xfe]|\xfa(?:[^\xff]|\xff[^\xf0])*+\xff?)?\Z)"
    rb"|\xff(?:\xfa(?:[^\xff]|\xff[^\xf0])*+\xff\xf0|[\xfb-\xfe].|.)"
    rb"|\0",  # telnet's filler, which follows a bare CR
    re.DOTALL,
)
# WILL is refused with DONT, and DO with WONT.
_REFUSALS = {b"\xff\xfb": b"\xff\xfe", b"\xff\xfd": b"\xff\xfc"}
_MAX_COMMAND_BYTES, _MAX_GREETING_BYTES = 1024, 4096


class TerminalServerStream:
    """Wraps a `ByteStream` that may lead to a terminal server, and passes on only the device's own bytes.

    Few servers wait for an answer to their telnet negotiation, and some pass an answer on to the device. So the
    negotiation is answered, by refusing every option, only after a connection without answers has stayed silent.
    """

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self._is_socket = False
        self.greeting = b""  # the end of what was discarded at the last connection
        self._answers_negotiation = False
        self._reset_connection_state()

    def _reset_connection_state(self) -> None:
        self._is_telnet = self._has_replied = False
        self._lines_sent = 0
        self._unfinished_command = b""

    def prepare(self, framing: Framing) -> Preparation | None:
        opened = self._stream.prepare(framing)
        self._unfinished_command = b""
        if opened is Preparation.CONNECTED:
            # Some devices hang up after each reply and never greet. Waiting for a greeting would slow each question.
            has_hung_up = self._has_replied and self._lines_sent == 1 and not self.greeting
            self._reset_connection_state()
            self._is_socket = True
            if not has_hung_up:
                self._skip_greeting(framing.timeout)
        return opened

    def _skip_greeting(self, timeout: float) -> None:
        """Read and keep a new connection's greeting. A server that has greeted before gets a whole time-out for it."""
        greeting = b""
        try:
            greeting = self.receive(timeout if self.greeting else min(_GREETING_START, timeout))
            end = time.monotonic() + min(_GREETING_LENGTH, timeout)
            while greeting and time.monotonic() < end and (more := self.receive(min(_GREETING_GAP, timeout))):
                greeting = greeting[-_MAX_GREETING_BYTES:] + more
        except OSError as error:
            if said := " ".join(greeting.decode("latin-1").split())[:100]:  # such as "Port already in use"
                raise OSError(f"{error.strerror or error} after it said {said!r}") from None
            raise
        self.greeting = greeting

    def send(self, data: bytes) -> None:
        self._lines_sent += 1
        self._stream.send(data)

    def receive(self, seconds: float) -> bytes:
        deadline = time.monotonic() + seconds
        while data := self._stream.receive(seconds):
            # Only the start of a connection shows that it is telnet. Later, 255 may be one of the device's characters.
            if self._is_socket and self._lines_sent < 2 and _NEGOTIATION.search(data):
                self._is_telnet = True
            if self._is_telnet:
                data, self._unfinished_command = self._unfinished_command + data, b""
                data = _TELNET_COMMAND.sub(self._take_command, data)
            if data:
                self._has_replied |= self._lines_sent > 0
                return data
            if (seconds := deadline - time.monotonic()) <= 0:
                break
        return b""

    def _take_command(self, match: re.Match[bytes]) -> bytes:
        """Handle one telnet command in the data, and return the bytes that take its place."""
        command = match[0]
        if match["unfinished"]:
            if len(command) > _MAX_COMMAND_BYTES:
                raise OSError("a telnet command has no end")
            self._unfinished_command = command
        elif self._answers_negotiation and command[:2] in _REFUSALS:
            self._stream.send(_REFUSALS[command[:2]] + command[2:])
        return b"\xff" if command == b"\xff\xff" else b""

    def abandon(self, broken: bool) -> None:
        if self._is_telnet and not self._has_replied:
            self._answers_negotiation = not self._answers_negotiation
        self._reset_connection_state()
        self._stream.abandon(broken)
