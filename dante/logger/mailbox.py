"""The Logger's side of its window: its ALIVE counter, the commands that it receives, and its replies and notices."""

import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from dante.errors import Code, CommandError, Location
from dante.mailbox import messages
from dante.mailbox._core import MapFault
from dante.mailbox.layouts import LOGGER
from dante.mailbox.messages import COMMAND, DONE, ERRO, EVERYONE, HELLO, Notice, pack_frame, report_text
from dante.mailbox.window import Window

_MAX_NOTICE_BACKLOG = 100
_COMMANDS_PER_STEP = 500


class LoggerCommand(NamedTuple):
    """A command for the Logger. CARON has checked the user's right to send it."""

    number: int
    console: int
    user: str
    service: str
    element: str
    parameters: list[str]


class LoggerMailbox:
    """Receives the Logger's commands from CARON, and sends its replies, notices and ALIVE beats.

    Terms and leases hold as they do for a DEVIL. The methods raise MapFault when the window is unusable.
    """

    def __init__(self, window: Window) -> None:
        self._window = window
        self._inherited_term = window.term.load()  # commands of this term were meant for an earlier Logger
        self._backlog: deque[bytes] = deque()  # messages that wait for room in the mailbox
        self.incarnation = time.monotonic_ns()

    def send_hello(self, now: float) -> None:
        """Tell CARON that a new incarnation has started."""
        self._window.incarnation.store(self.incarnation)
        self.beat(now)
        self._put(pack_frame(HELLO))

    def beat(self, now: float) -> None:
        """Check that the window is still intact, and move the ALIVE counter."""
        self._window.audit(self.incarnation)
        self._window.beat.store(int(now * 1e9))
        self._window.counter.store(self._window.counter.load() + 1)

    def leave(self, orderly: bool) -> None:
        """Show in the window that the Logger has ended."""
        self._window.orderly_exit.store(self.incarnation if orderly else 0)
        self._window.beat.store(0)

    def commands(self) -> Iterator[LoggerCommand]:
        """Yield the commands that have arrived. One that is malformed or has expired is refused here."""
        window = self._window
        self._flush()
        for _ in range(_COMMANDS_PER_STEP):
            if self._backlog or (message := window.down.get()) is None:
                return
            frame = messages.read_frame(message)
            if frame.kind != COMMAND:
                continue
            text, _, user = frame.text.partition(b"\n")
            command = LoggerCommand(frame.ticket, frame.console, user.decode(errors="replace"), "", "", [])
            try:
                service, element, rest = messages.parse_command(text, frame.console, Location.LOGGER_COMMAND)
                command = command._replace(service=service, element=element, parameters=messages.split_parameters(rest))
                lease = window.lease.load()
                if not (frame.term == window.term.load() != self._inherited_term and time.monotonic_ns() < lease):
                    detail = f"CARON or the Logger was away: {messages.describe_command(text)}"
                    raise refusal(Code.COMMAND_EXPIRED, detail)
            except ValueError as error:
                self.finish(command, refusal(Code.BAD_PARAMETER, f"In the parameters, {error}."))
            except CommandError as error:
                self.finish(command, error)
            else:
                yield command
        window.bell.ring()  # there may be more

    def finish(self, command: LoggerCommand, error: CommandError | None = None) -> None:
        """End a command: with DONE, or with an error."""
        if error is None:
            text = f"DONE {LOGGER} {command.console} {command.service:4} {command.element}".encode()
        else:
            text = report_text(Notice(ERRO, LOGGER, error.code, error.location, error.detail), command.console)
        kind = DONE if error is None else ERRO
        self._put(pack_frame(kind, console=command.console, ticket=command.number, text=text))

    def broadcast(self, kind: int, code: Code, detail: str) -> None:
        """Send an error or a warning to every console. It is dropped if too many messages wait already."""
        if len(self._backlog) < _MAX_NOTICE_BACKLOG:
            notice = Notice(kind, LOGGER, code, Location.LOGGER_STORE, detail)
            self._put(pack_frame(kind, console=EVERYONE, text=report_text(notice, EVERYONE)))

    def _put(self, message: bytes) -> None:
        self._backlog.append(message)
        self._flush()

    def _flush(self) -> None:
        try:
            while self._backlog and self._window.up.put(self._backlog[0]):
                self._backlog.popleft()
        except MapFault:
            self._window.mark_damaged()
            raise


def refusal(code: Code, detail: str) -> CommandError:
    """Make the error with which the Logger refuses a command."""
    return CommandError(code, Location.LOGGER_COMMAND, detail)
