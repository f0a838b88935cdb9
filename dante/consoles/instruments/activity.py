"""What an element is doing and who holds it, with the buttons to stop and to release it."""

from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QFrame, QSizePolicy, QWidget

from dante.client import Record
from dante.consoles.instruments.base import Instrument
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.basic import ElidedLabel, button, clock, column, restyle, row
from dante.consoles.widgets.theme import Tone, colour
from dante.mailbox.layouts import CARON
from dante.mailbox.messages import RELEASE, STOP


def running_text(record: Record) -> str:
    if not record.busy or record.quality == "stale":
        return ""
    done = "" if record.fraction_done is None else f" {record.fraction_done:.0%}"
    return f"{record.running_service}{done}" + (f", {record.waiting_commands} waiting" * bool(record.waiting_commands))


def flags_text(record: Record) -> str:
    """The common flags that are not as usual."""
    if record.online and record.remote and not record.bypass:
        return ""
    unusual = {"offline": not record.online, "local": not record.remote, "bypassed": record.bypass}
    return ", ".join(word for word, applies in unusual.items() if applies)


class _Progress(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.fraction = 0.0
        self.setFixedHeight(3)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), colour("grid"))
            painter.fillRect(QRectF(0, 0, self.width() * self.fraction, self.height()), colour("accent"))


class Activity(Instrument):
    """The running command's progress, who holds the element, Release and Stop: `Activity("QUATM001")`.

    It also says why the element's inputs are locked. Its size never changes, so nothing moves under the hand.
    """

    def __init__(self, element: str) -> None:
        super().__init__(element)
        self._doing, self._holder, self._progress = ElidedLabel(), ElidedLabel(tone="muted", scale=0.95), _Progress()
        self._stop = button("■ Stop", lambda: self._send(STOP), hint="Halt the running command, whoever sent it.")
        self._release = button("Release", lambda: self._send(RELEASE), hint="Let other consoles command it.")
        self._stop.setMinimumWidth(self._stop.sizeHint().width() + 10)
        words = column(self._doing, self._holder, spacing=1)
        inside = column(row(words, self._release, self._stop, spacing=6, grow=words), self._progress)
        inside.setContentsMargins(9, 6, 7, 7)
        card = QFrame()
        card.setObjectName("card")
        card.setLayout(inside)
        self.setLayout(row(card))
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self._release.hide()

    def text(self) -> str:
        """Its two lines."""
        return f"{self._doing.text()}\n{self._holder.text()}"

    def _send(self, service: str) -> None:
        if self._board is not None:
            self._board.send(service, self.element)

    def _follow(self, record: Record) -> None:
        desk, running = self._desk, running_text(record)
        self._doing.say(*_state(record, running))
        self._holder.say(*self._access(desk, record))
        fraction = (1.0 if record.fraction_done is None else record.fraction_done) if running else 0.0
        if fraction != self._progress.fraction:
            self._progress.fraction = fraction
            self._progress.update()
        self._stop.setEnabled(not desk.obstacle(STOP, self.element))
        restyle(self._stop, "look", "urgent" if running else "")
        self._release.setVisible(record.owner == desk.console.number and not desk.obstacle(RELEASE, self.element))

    def _access(self, desk: ConsoleSession, record: Record) -> tuple[str, Tone]:
        if not desk.caron_is_running:
            return f"Locked: {desk.reader.explain_silence(CARON)}", "error"
        if record.quality == "stale":
            return "Locked until it is read again", "muted"
        if record.owner == desk.console.number:
            return "Held by this console", "muted"
        if record.owner:
            return f"Held by console {record.owner} since {clock(record.reserved_at or 0)[:5]}", "warning"
        if obstacle := desk.obstacle(STOP, self.element):
            return f"Locked: {obstacle}", "muted"
        return "Held by nobody", "muted"


def _state(record: Record, running: str) -> tuple[str, Tone]:
    if running:
        return running, "ink"
    if record.quality != "good":
        return f"{record.quality.capitalize()}: {record.quality_reason}", "warning"
    if flags := flags_text(record):
        return flags.capitalize(), "warning"
    return "Idle", "ink"
