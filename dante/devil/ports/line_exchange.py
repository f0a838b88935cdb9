"""Sending and receiving lines on a stream, so that each reply is matched to its own question."""

import contextlib
import re
import time
from collections.abc import Iterator

from dante.devil.clock import Clock
from dante.devil.ports.streams import ByteStream, Framing, HangUpError, Preparation
from dante.errors import DeviceError

_MAX_REPLY_BYTES = 1 << 24
# A device that has not fallen quiet after this many time-outs counts as failed.
_MAX_QUIET_WAITS = 10
# The seconds for which nothing may follow a connection's first reply: at least, and at most.
_MIN_FIRST_QUIET, _MAX_FIRST_QUIET = 0.05, 1.0
# A reply may be followed by this many bytes of white space before the wait for more text ends.
_MAX_TRAILING_BYTES = 8
_VISIBLE = re.compile(rb"[^\0- ]")


class LineExchange:
    """The questions and replies on one stream, which all the elements of a connection share. Raises OSError.

    A reply does not say which question it answers. So after a time-out the exchange is *out of step*, and believes no
    reply until the device has answered a harmless question and has then been quiet for a whole time-out. Connecting
    again would not help, because a terminal server hands a late reply to whoever is connected.

    A *greeting* is text that a device or a terminal server sends when a connection opens. It is discarded, unless the
    first line that the class ever sends shows that the class expects to read it.
    """

    def __init__(self, stream: ByteStream, clock: Clock) -> None:
        self._stream = stream
        self._clock = clock
        self._unread = bytearray()
        self._is_out_of_step = False
        self._awaits_first_reply = False  # on the present connection
        self._greets_late = False  # the greeting has been seen to come after the first question
        self._lines_sent = self._lines_read = 0
        self._sent_only_a_blank = False
        self._passes_greeting_on = False  # to the class, after the next line that it sends

    def close(self) -> None:
        self._stream.abandon(broken=True)

    def write(self, data: bytes, framing: Framing) -> None:
        self._prepare(framing)
        self._send(data)

    def query(self, data: bytes, framing: Framing, harmless: bytes | None) -> bytes:
        """Send a question and return its reply. `harmless` is a question that may be sent to get back in step."""
        self._prepare(framing)
        if self._is_out_of_step:
            if harmless is not None:
                self._send(harmless)
                self._next_line(framing)
            self._wait_for_quiet(framing)
            self._prepare(framing)
        self._send(data)
        is_first, self._awaits_first_reply = self._awaits_first_reply and not self._unread, False
        return self._first_reply(data, framing) if is_first and data == harmless else self._next_line(framing)

    def read(self, framing: Framing) -> bytes:
        """Return a further line of the last reply. Raises DeviceError if the exchange is out of step."""
        try:
            reply = self._next_line(framing)
        except TimeoutError:
            # The device has answered, but a line is missing. So the class expects the greeting: its next try gets it.
            if self._lines_sent == 1 and self._lines_read and framing.reply_terminator.encode() in self._greeting():
                self._passes_greeting_on, self._is_out_of_step = True, False
            raise
        if self._is_out_of_step:
            self._wait_for_quiet(framing)
            raise DeviceError("a reply was dropped, as it may have been meant for an earlier question")
        return reply

    def _prepare(self, framing: Framing) -> None:
        with self._abandoning_on_error(may_owe_reply=False):
            self._unread.clear()
            preparation = self._stream.prepare(framing)
        if preparation is Preparation.CONNECTED:
            self._awaits_first_reply = True
            self._is_out_of_step |= self._greets_late
        elif preparation is Preparation.CLEARED:
            self._is_out_of_step = False

    def _send(self, data: bytes) -> None:
        self._sent_only_a_blank = not self._lines_sent and not data.strip()
        self._lines_sent += 1
        with self._abandoning_on_error(may_owe_reply=True):
            self._stream.send(data)
        if self._passes_greeting_on:
            self._unread += self._greeting()
            self._passes_greeting_on = False

    def _greeting(self) -> bytes:
        """What the stream discarded when it connected. Only a `TerminalServerStream` keeps that."""
        return getattr(self._stream, "greeting", b"")

    def _first_reply(self, question: bytes, framing: Framing) -> bytes:
        """Return a connection's first reply. If more text follows it, it may be a late greeting, so ask again."""
        asked_at = time.monotonic()
        reply = self._next_line(framing)
        if self._sent_only_a_blank and reply == self._greeting().partition(framing.reply_terminator.encode())[0]:
            return reply
        # A slow line is more likely to be a greeting, and the device may then take longer to send the real reply.
        quiet = min(_MIN_FIRST_QUIET + 10 * (time.monotonic() - asked_at), _MAX_FIRST_QUIET, framing.timeout)
        if not self._text_follows(quiet):
            return reply
        deadline = time.monotonic() + framing.timeout
        with self._abandoning_on_error(may_owe_reply=True), contextlib.suppress(HangUpError):
            while self._stream.receive(min(_MAX_FIRST_QUIET, framing.timeout)) and time.monotonic() < deadline:
                pass
        self.write(question, framing)
        second_reply = self._next_line(framing)
        # If text follows again, the reply simply has several lines, and may differ from one time to the next.
        self._greets_late = second_reply != reply and not self._text_follows(quiet)
        return second_reply

    def _text_follows(self, seconds: float) -> bool:
        """Whether anything but white space follows the last line, before a pause of this many seconds."""
        with contextlib.suppress(OSError):  # the line is complete, whatever happens to the connection after it
            while not _VISIBLE.search(self._unread) and len(self._unread) < _MAX_TRAILING_BYTES:
                if not (more := self._stream.receive(seconds)):
                    break
                self._unread += more
        return bool(_VISIBLE.search(self._unread))

    @contextlib.contextmanager
    def _abandoning_on_error(self, may_owe_reply: bool) -> Iterator[None]:
        """Abandon the exchange after an OSError. It is then out of step if the device may still send a reply."""
        try:
            yield
        except OSError as error:
            self._unread.clear()
            self._stream.abandon(broken=not isinstance(error, TimeoutError))
            self._is_out_of_step |= may_owe_reply
            raise

    def _next_line(self, framing: Framing) -> bytes:
        """Wait for a whole line, and return it without its terminator."""
        end, unread, searched = framing.reply_terminator.encode(), self._unread, 0
        deadline = self._clock.monotonic() + framing.timeout
        with self._abandoning_on_error(may_owe_reply=True):
            while (length := unread.find(end, searched)) < 0:
                if len(unread) > _MAX_REPLY_BYTES:
                    raise OSError(f"a reply of over {_MAX_REPLY_BYTES >> 20} MiB has no end")
                searched, remaining = max(len(unread) - len(end), 0), deadline - self._clock.monotonic()
                more = self._stream.receive(remaining) if remaining > 0 else b""
                # If a first, blank line gets no answer, the class has sent it to fetch the greeting.
                if self._sent_only_a_blank and not (more or unread or self._lines_read) and end in self._greeting():
                    more, self._awaits_first_reply = self._greeting(), False
                if not more:
                    partial = f"; {bytes(unread[-40:])!r} came, but not the terminator {end!r}" if unread else ""
                    raise TimeoutError(f"no answer in {framing.timeout:g} s{partial}")
                unread += more
        self._lines_read += 1
        reply = bytes(unread[:length])
        del unread[: length + len(end)]
        return reply

    def _wait_for_quiet(self, framing: Framing) -> None:
        """Discard all that comes until the device has been quiet for a whole time-out. The exchange is then in step."""
        deadline = self._clock.monotonic() + _MAX_QUIET_WAITS * framing.timeout
        with self._abandoning_on_error(may_owe_reply=True), contextlib.suppress(HangUpError):
            while self._stream.receive(framing.timeout):
                if self._clock.monotonic() > deadline:
                    raise OSError("the device talks without being asked")
        self._unread.clear()
        self._is_out_of_step = self._awaits_first_reply = False
