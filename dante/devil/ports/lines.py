"""Lines of text over a stream of bytes, with each reply kept to its own question."""

import contextlib
import re
import time
from collections.abc import Iterator
from enum import Enum, auto
from functools import partial
from typing import NamedTuple, Protocol

from dante.devil.clock import Clock
from dante.devil.ports.connection import OutageError, SharedConnection
from dante.devil.ports.port import Port
from dante.errors import DeviceError

_LONGEST_REPLY = 1 << 24
# A line that has not fallen quiet after this many time-outs never will.
_MOST_QUIET_WAITS = 10
# The seconds for which a connection's first reply must stay the only line: at least, and at most.
_FIRST_REPLY_QUIET = (0.05, 1.0)
_TEXT = re.compile(rb"[^\0- ]")


class Framing(NamedTuple):
    terminator: str
    reply_terminator: str
    timeout: float
    separators: str  # what starts another command within a line


class HangUpError(OSError):
    """The other end has closed the connection. Some devices do so after each reply."""


class Preparation(Enum):
    """What a stream had to do to be ready."""

    CONNECTED = auto()  # a new connection, on which a terminal server may greet
    CLEARED = auto()  # a device clear, after which no earlier reply can come


class ByteStream(Protocol):
    """Opens itself when it is first used. Raises OSError."""

    def prepare(self, framing: Framing) -> Preparation | None:
        """Be open, with nothing unread."""

    def send(self, data: bytes) -> None: ...
    def receive(self, seconds: float) -> bytes:
        """What has come, as soon as anything has. Nothing if the time ran out."""

    def abandon(self, broken: bool) -> object:
        """Give up the exchange, after a silence or, if `broken`, a failure."""


class LineExchange:
    """A reply does not say which question it answers. So after a question has gone unanswered, no reply is believed
    until the device has answered a harmless one and has then been quiet for a whole time-out. Connecting anew would
    not do: a terminal server hands a late reply to whoever is connected."""

    def __init__(self, stream: ByteStream, clock: Clock) -> None:
        self._stream = stream
        self._clock = clock
        self._unread = bytearray()
        self._in_doubt = False
        self._is_new = False  # connected, and not yet answered
        self._greets_late = False
        # A class may read its device's greeting itself. Only the first line that it ever sends can show that.
        self._lines_sent = self._lines_read = 0
        self._began_blank = self._hands_greeting_on = False

    def close(self) -> None:
        self._stream.abandon(broken=True)

    def write(self, data: bytes, framing: Framing) -> None:
        self._prepare(framing)
        self._send(data)

    def query(self, data: bytes, framing: Framing, harmless: bytes | None) -> bytes:
        self._prepare(framing)
        if self._in_doubt:
            if harmless is not None:
                self._send(harmless)
                self._next_line(framing)
            self._wait_for_quiet(framing)
            self._prepare(framing)
        self._send(data)
        is_first, self._is_new = self._is_new and not self._unread, False
        return self._first_reply(data, framing) if is_first and data == harmless else self._next_line(framing)

    def _prepare(self, framing: Framing) -> None:
        with self._watched(owed=False):
            self._unread.clear()
            opened = self._stream.prepare(framing)
        if opened is Preparation.CONNECTED:
            self._is_new = True
            self._in_doubt |= self._greets_late
        elif opened is Preparation.CLEARED:
            self._in_doubt = False

    def _send(self, data: bytes) -> None:
        self._began_blank = not self._lines_sent and not data.strip()
        self._lines_sent += 1
        with self._watched(owed=True):
            self._stream.send(data)
        if self._hands_greeting_on:
            self._unread += self._greeting()
            self._hands_greeting_on = False

    def _greeting(self) -> bytes:
        """What the stream discarded when it connected."""
        return getattr(self._stream, "greeting", b"")

    def _first_reply(self, question: bytes, framing: Framing) -> bytes:
        """A late greeting comes ahead of the first reply. If more follows the first line, ask again."""
        asked = time.monotonic()
        reply = self._next_line(framing)
        if self._began_blank and reply == self._greeting().partition(framing.reply_terminator.encode())[0]:
            return reply
        least, most = _FIRST_REPLY_QUIET
        # The slower that line was, the likelier it is a greeting, and the longer the device may take after it.
        quiet = min(least + 10 * (time.monotonic() - asked), most, framing.timeout)
        if not self._text_follows(quiet):
            return reply
        deadline = time.monotonic() + framing.timeout
        with self._watched(owed=True), contextlib.suppress(HangUpError):
            while self._stream.receive(min(most, framing.timeout)) and time.monotonic() < deadline:
                pass
        self.write(question, framing)
        again = self._next_line(framing)
        # A reply of several lines may differ from one time to the next, and is no sign of a greeting.
        self._greets_late = again != reply and not self._text_follows(quiet)
        return again

    def _text_follows(self, seconds: float) -> bool:
        with contextlib.suppress(OSError):  # the line is whole, whatever becomes of the connection after it
            while not _TEXT.search(self._unread) and len(self._unread) < 8 and (more := self._stream.receive(seconds)):
                self._unread += more
        return bool(_TEXT.search(self._unread))

    def read(self, framing: Framing) -> bytes:
        try:
            reply = self._next_line(framing)
        except TimeoutError:
            # The device has answered, yet a line is missing: the class counts on the greeting. Its next try gets it.
            if self._lines_sent == 1 and self._lines_read and framing.reply_terminator.encode() in self._greeting():
                self._hands_greeting_on, self._in_doubt = True, False
            raise
        if self._in_doubt:
            self._wait_for_quiet(framing)
            raise DeviceError("a reply was dropped, as it may have been meant for an earlier question")
        return reply

    @contextlib.contextmanager
    def _watched(self, owed: bool) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._unread.clear()
            self._stream.abandon(broken=not isinstance(error, TimeoutError))
            self._in_doubt |= owed
            raise

    def _next_line(self, framing: Framing) -> bytes:
        end, unread, searched = framing.reply_terminator.encode(), self._unread, 0
        deadline = self._clock.monotonic() + framing.timeout
        with self._watched(owed=True):
            while (at := unread.find(end, searched)) < 0:
                if len(unread) > _LONGEST_REPLY:
                    raise OSError(f"a reply of over {_LONGEST_REPLY >> 20} MiB has no end")
                searched, left = max(len(unread) - len(end), 0), deadline - self._clock.monotonic()
                more = self._stream.receive(left) if left > 0 else b""
                if not more and not unread and self._began_blank and not self._lines_read and end in self._greeting():
                    # A blank line that gets no answer was sent to fetch the greeting.
                    more, self._is_new = self._greeting(), False
                if not more:
                    begun = f"; {bytes(unread[-40:])!r} came, but not the terminator {end!r}" if unread else ""
                    raise TimeoutError(f"no answer in {framing.timeout:g} s{begun}")
                unread += more
        self._lines_read += 1
        reply = bytes(unread[:at])
        del unread[: at + len(end)]
        return reply

    def _wait_for_quiet(self, framing: Framing) -> None:
        deadline = self._clock.monotonic() + _MOST_QUIET_WAITS * framing.timeout
        with self._watched(owed=True), contextlib.suppress(HangUpError):
            while self._stream.receive(framing.timeout):
                if self._clock.monotonic() > deadline:
                    raise OSError("the device talks without being asked")
        self._unread.clear()
        self._in_doubt = self._is_new = False


class TextPort(Port):
    """What keeps one command to one line, on real and simulated hardware alike."""

    def __init__(self, address: str, framing: Framing) -> None:
        super().__init__(address)
        self._framing = framing

    def try_query(self, line: str) -> str | None:
        self.write(line)
        try:
            return self.read()
        except DeviceError:
            return None

    def _objection(self, text: str) -> str:
        ends = (*self._framing.separators, self._framing.terminator)
        found = next((each for each in ends if each in text), None) or next(
            (each for each in text if not each.isprintable() and each != "\xa0"), None
        )
        return f"{found!r} could start a second command for the device" if found else ""

    def _checked(self, line: str) -> str:
        if not isinstance(line, str):
            raise TypeError(f"a port takes text, not {type(line).__name__}")
        if "\n" in line or "\r" in line or self._framing.terminator in line:
            raise DeviceError(f"{line[:60]!r} was not sent: it holds a line end, and the port adds that itself")
        return line


class LinePort(TextPort):
    def __init__(
        self, address: str, framing: Framing, device: str, connection: SharedConnection, line: LineExchange
    ) -> None:
        super().__init__(address, framing)
        self._device = device
        self._connection = connection
        self._line = line
        self._harmless: bytes | None = None
        # The optional questions that were answered the last time, and those that are not asked again.
        self._answered: set[str] = set()
        self._unknown: set[str] = set()
        connection.add_device(device)

    def write(self, line: str) -> None:
        exchange = partial(self._line.write, self._encoded(line), self._framing)
        self._connection.attempt(self._device, exchange, self._routine)
        self._unconfirmed |= not self._routine

    def query(self, line: str) -> str:
        data = self._encoded(line)
        exchange = partial(self._line.query, data, self._framing, data if self._routine else self._harmless)
        reply = self._connection.attempt(self._device, exchange, self._routine, repeatable=True)
        if self._routine:
            self._harmless = data
        return self._received(reply)

    def try_query(self, line: str) -> str | None:
        if line in self._unknown:
            return None
        data = self._encoded(line)
        exchange = partial(self._line.query, data, self._framing, self._harmless)
        try:
            # As for a service: a silence is an outage only if the device no longer answers its other questions.
            reply = self._connection.attempt(self._device, exchange, routine=False)
        except OutageError:
            raise
        except DeviceError:
            if line not in self._answered:
                self._unknown.add(line)
            self._answered.discard(line)
            return None
        self._answered.add(line)
        return self._received(reply)

    def read(self) -> str:
        exchange = partial(self._line.read, self._framing)
        return self._received(self._connection.attempt(self._device, exchange, self._routine))

    def _encoded(self, line: str) -> bytes:
        return (self._checked(line) + self._framing.terminator).encode()

    def _received(self, reply: bytes) -> str:
        self._unconfirmed = False
        try:
            return reply.decode().strip("\r\n")
        except UnicodeDecodeError:  # as an instrument writes ° and µ
            return reply.decode("latin-1").strip("\r\n")
