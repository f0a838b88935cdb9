"""The Logger's side of its window: its ALIVE counter, the commands that it gets and what it says to CARON."""

import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from dante.errors import Code, CommandError, Location
from dante.mailbox import messages
from dante.mailbox._core import MapFault
from dante.mailbox.layouts import LOGGER
from dante.mailbox.messages import COMMAND, DONE, ERRO, EVERYONE, HELLO, TEXT_AT, Notice, pack_frame, report_text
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
    """Raises MapFault when the window is unusable. Terms and leases hold as for a DEVIL: see `caron.lifecycle`."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._inherited_term = window.term.load()
        self._backlog: deque[bytes] = deque()
        self.incarnation = time.monotonic_ns()

    def send_hello(self, now: float) -> None:
        self._window.incarnation.store(self.incarnation)
        self.beat(now)
        self._put(pack_frame(HELLO, 0, 0, 0, 0, 0, 0))

    def beat(self, now: float) -> None:
        window = self._window
        window.audit(self.incarnation)
        window.beat.store(int(now * 1e9))
        window.counter.store(window.counter.load() + 1)

    def leave(self, orderly: bool) -> None:
        self._window.orderly_exit.store(self.incarnation if orderly else 0)
        self._window.beat.store(0)

    def commands(self) -> Iterator[LoggerCommand]:
        window = self._window
        self._flush()
        for _ in range(_COMMANDS_PER_STEP):
            if self._backlog or (message := window.down.get()) is None:
                return
            kind, _, console, _, number, term, _ = messages.unpack_frame(message.ljust(TEXT_AT, b"\0"))
            if kind != COMMAND:
                continue
            text, _, user = message[TEXT_AT:].partition(b"\n")
            order = LoggerCommand(number, console, user.decode(errors="replace"), "", "", [])
            try:
                service, element, parameters = messages.parse_command(text, console, Location.LOGGER_COMMAND)
                order = order._replace(
                    service=service, element=element, parameters=messages.split_parameters(parameters)
                )
                lease = window.lease.load()
                if not (term == window.term.load() != self._inherited_term and time.monotonic_ns() < lease):
                    raise refusal(Code.COMMAND_EXPIRED, f"CARON or the Logger was away: {text[4:].decode()}")
            except ValueError as error:
                self.finish(order, refusal(Code.BAD_PARAMETER, f"In the parameters, {error}."))
            except CommandError as error:
                self.finish(order, error)
            else:
                yield order
        window.bell.ring()  # there may be more

    def finish(self, order: LoggerCommand, error: CommandError | None = None) -> None:
        if error is None:
            kind, text = DONE, f"DONE {LOGGER} {order.console} {order.service:4} {order.element:8}".encode()
        else:
            kind, text = (
                ERRO,
                report_text(Notice(ERRO, LOGGER, error.code, error.location, error.detail), order.console),
            )
        self._put(pack_frame(kind, 0, order.console, 0, order.number, 0, 0) + text)

    def broadcast(self, kind: int, code: Code, detail: str) -> None:
        if len(self._backlog) < _MAX_NOTICE_BACKLOG:
            notice = Notice(kind, LOGGER, code, Location.LOGGER_STORE, detail)
            self._put(pack_frame(kind, 0, EVERYONE, 0, 0, 0, 0) + report_text(notice, EVERYONE))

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
    return CommandError(code, Location.LOGGER_COMMAND, detail)
