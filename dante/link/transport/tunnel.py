"""One CPU's two mailboxes, drawn out across a session."""

from collections import deque
from collections.abc import Callable, Iterator

from dante.link.transport import wire
from dante.link.transport.session import LinkSession
from dante.link.transport.wire import ProtocolError
from dante.mailbox._core import Ring
from dante.mailbox.layouts import KIB
from dante.mailbox.messages import MAX_TEXT, TEXT_AT

_CREDIT = 16 * KIB
# A command for the Logger has its user's name after the text.
_LONGEST = TEXT_AT + MAX_TEXT + 64


def element_of(command: bytes) -> bytes:
    return command[TEXT_AT + 9 : TEXT_AT + 17]


class MailboxTunnel:
    """A mailbox is read only as fast as the far one takes the messages. So a CPU that does not read holds up no other,
    and its senders find a full mailbox, as they would on one host."""

    def __init__(self, session: LinkSession, cpu: int) -> None:
        self.session = session
        self.waiting: deque[bytes] = deque()
        self._cpu = cpu
        self._credit = _CREDIT
        self._held = self._owed = 0

    def outgoing(self, take: Callable[[], bytes | None]) -> Iterator[bytes]:
        """Messages to `send` or drop. One of an impossible length is cut, for its reader to refuse."""
        while self._credit > 0 and (message := take()) is not None:
            yield message[:_LONGEST].ljust(TEXT_AT, b"\0")

    def send(self, message: bytes) -> None:
        self._credit -= len(message)
        self.session.post(wire.MAIL, self._cpu, message)

    def take_credit(self, body: bytes) -> None:
        self._credit = min(self._credit + wire.fields(wire.NUMBER, body)[0], _CREDIT)

    def admit(self, message: bytes) -> None:
        """Before a message joins `waiting`, or is `passed`. Raises ProtocolError."""
        self._held += len(message)
        if not TEXT_AT <= len(message) <= _LONGEST or self._held > 2 * _CREDIT:
            raise ProtocolError(f"a message for CPU {self._cpu} has an impossible length, or comes out of turn")

    def deliver(self, ring: Ring) -> None:
        while self.waiting and ring.put(self.waiting[0]):
            self.passed(self.waiting.popleft())

    def discard(self) -> None:
        while self.waiting:
            self.passed(self.waiting.popleft())

    def passed(self, message: bytes) -> None:
        self._held -= len(message)
        self._owed += len(message)
        if self._owed >= _CREDIT // 4:
            self.session.post(wire.CREDIT, self._cpu, wire.NUMBER.codec.pack(self._owed))
            self._owed = 0
