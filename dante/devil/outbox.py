"""What a DEVIL says to CARON."""

from collections import deque

from dante.devil.commands.queues import Command
from dante.errors import Code, CommandError, Location
from dante.mailbox._core import MapFault
from dante.mailbox.messages import DONE, ERRO, EVERYONE, HELLO, WARN, Notice, pack_frame, report_text
from dante.mailbox.window import Window

_NOTICE_BACKLOG = 1000


class Outbox:
    """The end of a command is never dropped: it waits in the backlog, which the bounded queues bound."""

    def __init__(self, window: Window) -> None:
        self._cpu = window.cpu
        self._window = window
        self._lost = 0
        self.backlog: deque[bytes] = deque()

    def hello(self) -> None:
        self._put(pack_frame(HELLO, 0, 0, 0, 0, 0, 0))

    def end(self, command: Command, error: CommandError | None = None) -> None:
        console, incarnation = command.sender
        if error is None:
            kind, text = DONE, f"DONE {self._cpu} {console:03} {command.text[:13]}".encode()
        else:
            kind, text = ERRO, report_text(Notice(ERRO, self._cpu, error.code, error.location, error.detail), console)
        self._put(pack_frame(kind, 0, console, incarnation, command.number, command.term, 0) + text)

    def notify(self, kind: int, code: str, location: str, detail: str, to: int = EVERYONE) -> None:
        if len(self.backlog) >= _NOTICE_BACKLOG:
            self._lost += 1
        else:
            self._put(
                pack_frame(kind, 0, to, 0, 0, 0, 0) + report_text(Notice(kind, self._cpu, code, location, detail), to)
            )

    def flush(self) -> None:
        while self.backlog and self._offer(self.backlog[0]):
            self.backlog.popleft()
        if self._lost and not self.backlog:
            lost, self._lost = self._lost, 0
            self.notify(WARN, Code.MESSAGES_LOST, Location.DEVIL_WRITE, f"DEVIL {self._cpu} dropped {lost} messages.")

    def _put(self, message: bytes) -> None:
        if self.backlog or not self._offer(message):
            self.backlog.append(message)

    def _offer(self, message: bytes) -> bool:
        try:
            return self._window.up.put(message)
        except MapFault:  # the next beat ends the DEVIL, and nothing here may keep it from halting its hardware
            self._window.mark_damaged()
            return False
