"""The small parts that screens are made of. Qt takes text that looks like markup for markup; these never do."""

import html
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QMenu,
    QPushButton,
    QSizePolicy,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from dante.consoles.widgets.theme import Tone, colour, font

Box = TypeVar("Box", bound=QBoxLayout)
LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
CENTRE = Qt.AlignmentFlag.AlignCenter
# Each colour of trouble comes with a sign, for eyes and printers that do not tell colours apart.
SIGNS = {"warning": "▲ ", "error": "✖ "}


def tip(*lines: str) -> str:
    """A tooltip that shows these lines as they are."""
    shown = "<br>".join(html.escape(line) for line in lines if line)
    return f"<p style='white-space:pre-wrap'>{shown}</p>" if shown else ""


def caption(text: str) -> str:
    """For a menu or a button, where an ampersand would mark a shortcut."""
    return text.replace("&", "&&")


def worded(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def clock(seconds: float) -> str:
    return time.strftime("%H:%M:%S", time.localtime(seconds))


def restyle(widget: QWidget, key: str, value: str) -> None:
    """Set a property that the theme's style sheet looks at."""
    if widget.property(key) != value:
        widget.setProperty(key, value)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
        widget.update()


class Label(QLabel):
    def __init__(
        self, text: str = "", tone: Tone = "ink", *, scale: float = 1.0, bold: bool = False, wrap: bool = False
    ) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setFont(font(scale, bold))
        self.setWordWrap(wrap)
        self.tone: Tone = tone
        self._said: tuple[str, Tone] | None = None
        self.say(text, tone)

    def say(self, text: str, tone: Tone | None = None) -> None:
        said = (text, tone or self.tone)
        if said != self._said:
            self._said, self.tone = said, said[1]
            self.setText(SIGNS.get(self.tone, "") + text if text else "")
            restyle(self, "tone", self.tone)


class ElidedLabel(Label):
    """A label that takes the room there is, and ends in dots rather than widen its panel."""

    def __init__(self, text: str = "", tone: Tone = "ink", *, scale: float = 1.0, bold: bool = False) -> None:
        super().__init__(text, tone, scale=scale, bold=bold)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def setText(self, text: str) -> None:
        super().setText(text)
        self.setToolTip(tip(text))

    def minimumSizeHint(self) -> QSize:
        return QSize(24, self.fontMetrics().height())

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setPen(colour(self.tone))
            shown = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
            painter.drawText(self.rect(), self.alignment(), shown)


class SimulatedBadge(Label):
    def __init__(self) -> None:
        super().__init__("", "muted", scale=0.82, bold=True)
        self.setObjectName("badge")
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.hide()

    def count(self, simulated: Sequence[str], shown: int) -> None:
        self.say("" if not simulated else "SIMULATED" if len(simulated) == shown else "PARTLY SIMULATED")
        more = f" and {len(simulated) - 8} more" if len(simulated) > 8 else ""
        self.setToolTip(tip(f"No real hardware is behind {', '.join(simulated[:8])}{more}."))
        self.setVisible(bool(simulated))


class Segments(QWidget):
    """A row of buttons of which one is lit. A click only asks: whoever owns it decides what `light` shows."""

    chosen = Signal(str)

    def __init__(self, choices: Sequence[str] = (), lit: str = "") -> None:
        super().__init__()
        self.buttons: dict[str, QPushButton] = {}
        self.lit = lit
        self._row = row(spacing=0)
        self.setLayout(self._row)
        self.offer(choices)

    def offer(self, choices: Sequence[str]) -> None:
        for old in self.buttons.values():
            old.hide()
            old.deleteLater()
        self.buttons = {}
        for at, choice in enumerate(choices):
            made = self.buttons[choice] = button(worded(choice), lambda choice=choice: self._ask(choice))
            made.setCheckable(True)
            made.setChecked(choice == self.lit)
            if len(choices) > 1:
                made.setProperty("place", "first" if at == 0 else "last" if at == len(choices) - 1 else "middle")
            self._row.addWidget(made)

    def light(self, choice: str) -> None:
        self.lit = choice
        for each, made in self.buttons.items():
            made.setChecked(each == choice)

    def _ask(self, choice: str) -> None:
        self.light(self.lit)
        self.chosen.emit(choice)


class WidgetHolder(QWidget):
    """Holds one widget at a time."""

    def __init__(self) -> None:
        super().__init__()
        self._held: QWidget | None = None
        self._row = row()
        self.setLayout(self._row)

    def hold(self, widget: QWidget) -> None:
        if self._held is not None:
            self._held.hide()
            self._held.deleteLater()
        self._held = widget
        self._row.addWidget(widget)


def button(text: str, action: Callable[..., object], look: str = "", hint: str = "") -> QPushButton:
    made = QPushButton(caption(text))
    # A click leaves the focus where it is, so that a later space bar does not press the button again.
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.setProperty("look", look)
    made.setToolTip(tip(hint))
    made.clicked.connect(lambda: action())
    return made


def search_field(hint: str, changed: Callable[[], object]) -> QLineEdit:
    made = QLineEdit(placeholderText=hint, clearButtonEnabled=True)
    made.textChanged.connect(lambda: changed())
    return made


def row(*parts: QWidget | QLayout | None, spacing: int = 8, grow: QWidget | QLayout | None = None) -> QHBoxLayout:
    """Side by side. None is room that stretches."""
    return _filled(QHBoxLayout(), parts, spacing, grow)


def column(*parts: QWidget | QLayout | None, spacing: int = 4, grow: QWidget | QLayout | None = None) -> QVBoxLayout:
    """One below the other."""
    return _filled(QVBoxLayout(), parts, spacing, grow)


def _filled(box: Box, parts: Sequence[QWidget | QLayout | None], spacing: int, grow: QWidget | QLayout | None) -> Box:
    box.setContentsMargins(0, 0, 0, 0)
    box.setSpacing(spacing)
    for part in parts:
        if part is None:
            box.addStretch(1)
        elif isinstance(part, QLayout):
            box.addLayout(part, part is grow)
        else:
            box.addWidget(part, part is grow)
    return box


def stacked(*shares: tuple[QWidget | QLayout, int]) -> QSplitter:
    """One below the other, each with its share of the height in percent, which the operator can drag."""
    splitter = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False, handleWidth=5)
    for part, _ in shares:
        holder = part if isinstance(part, QWidget) else QWidget()
        if isinstance(part, QLayout):
            holder.setLayout(part)
        splitter.addWidget(holder)
    splitter.setSizes([100 * share for _, share in shares])
    return splitter


def passing_menu(parent: QWidget) -> QMenu:
    """A menu for one `popup`."""
    menu = QMenu(parent)
    menu.aboutToHide.connect(menu.deleteLater)
    return menu


def confirm(below: QWidget, deed: str, action: Callable[[], object]) -> None:
    """Ask for a second click, at another place than the first so that a double click is none."""
    menu = passing_menu(below)
    menu.addAction(caption(deed), action)
    menu.addAction("Cancel")
    menu.popup(below.mapToGlobal(below.rect().bottomLeft()))
