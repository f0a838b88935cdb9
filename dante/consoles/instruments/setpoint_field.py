"""The setpoint field."""

import math
from collections.abc import Callable

from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QFontMetrics, QKeyEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QLineEdit, QSizePolicy

from dante.client import Record
from dante.client.reading.views import ElementView
from dante.consoles.instruments.base import Setter
from dante.consoles.widgets.basic import LEFT, RIGHT, restyle, row
from dante.consoles.widgets.number_text import digit_before, format_setting, parse_typed, stepped, with_digit
from dante.consoles.widgets.theme import colour, font

_STEPS: dict[int, int] = {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1}


class _Editor(QLineEdit):
    """Draws the unit, the mark of unsent text, and a line under the digit that the arrow keys step."""

    def __init__(self, on_key: Callable[[int], bool]) -> None:
        super().__init__()
        self._on_key = on_key
        self._unit = ""
        self.setFont(font(1.15))
        self.setAlignment(RIGHT)
        self.setAcceptDrops(False)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("↵ -0000.000 A/s") + 10)

    def set_unit(self, unit: str) -> None:
        self._unit = unit
        self.setTextMargins(14, 0, QFontMetrics(font()).horizontalAdvance(unit) + 5 if unit else 0, 0)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not self._on_key(event.key()):
            super().keyPressEvent(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        look, inner = self.property("look"), self.rect().adjusted(7, 0, -7, 0)
        with QPainter(self) as painter:
            painter.setFont(font())
            painter.setPen(colour("faint" if look == "locked" else "muted"))
            painter.drawText(inner, RIGHT, self._unit)
            if look in ("unsent", "refused"):
                painter.setPen(colour("warning" if look == "unsent" else "error"))
                painter.drawText(inner, LEFT, "↵" if look == "unsent" else "✖")
            elif self.hasFocus() and not look and (digit := digit_before(self.text(), self.cursorPosition())):
                advance, text = self.fontMetrics().horizontalAdvance, self.text()
                origin = self.cursorRect().center() - QPoint(advance(text[: self.cursorPosition()]) - 1, 0)
                left = origin.x() + advance(text[: digit[0]])
                painter.fillRect(left, self.height() - 5, advance("0"), 2, colour("accent"))


class SetpointField(Setter):
    """A number to type or to step: `SetpointField("QUATM001")`.

    Enter sends and Escape reverts; until then typed text stays, marked as unsent. Up and Down step the digit left of
    the cursor, and send at once. The wheel does nothing.
    """

    def __init__(self, element: str, service: str = "SETT") -> None:
        super().__init__(element, service)
        self._edit = ""  # or unsent, or refused
        self._value = math.nan
        self._editor = _Editor(self._take_key)
        self._editor.textEdited.connect(self._mark_unsent)
        self.setLayout(row(self._editor))
        self.setFocusProxy(self._editor)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.setMaximumWidth(self._editor.minimumWidth() + 30)

    def text(self) -> str:
        return self._editor.text()

    @property
    def unsent(self) -> bool:
        return bool(self._edit)

    def _describe(self, view: ElementView) -> None:
        super()._describe(view)
        self._editor.set_unit(self._parameter.unit)

    def _hints(self) -> tuple[str, ...]:
        return (*super()._hints(), "Enter sends, Escape reverts. Up and Down step the underlined digit.")

    def _follow(self, record: Record) -> None:
        self._judge(record)
        self._editor.setReadOnly(self.locked)
        restyle(self._editor, "look", self._edit or ("locked" if self.locked else ""))
        self._value = self._setting(record)
        if not self._edit:
            self._show(format_setting(self._value, self._decimals))

    def _show(self, text: str) -> None:
        """The cursor stays with its digit, so that Down from 10.0 and Up again is 10.0."""
        editor, before = self._editor, self._editor.text()
        digit = digit_before(before, editor.cursorPosition()) if editor.hasFocus() else None
        cursor = len(text)
        if digit and digit_before(text, 0):
            text, cursor = with_digit(text, digit[1])
        # Leading zeros are left alone while the value stays, or they would vanish under a moving cursor.
        if text != before and not (digit and digit_before(text, 0) and _unpadded(text) == _unpadded(before)):
            all_selected = editor.hasSelectedText() and editor.selectedText() == before
            editor.setText(text)
            editor.setCursorPosition(cursor)
            if all_selected:
                editor.selectAll()

    def _mark_unsent(self) -> None:
        self._settle("unsent")

    def _settle(self, edit: str) -> None:
        self._edit = edit
        if self._board is not None:
            self._pull()

    def _take_key(self, key: int) -> bool:
        if key == Qt.Key.Key_Escape:
            self._settle("")
        elif key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._submit()
        elif key in _STEPS:
            self._step(_STEPS[key])
        else:
            return False
        return True

    def _submit(self) -> None:
        if not self._edit or self._board is None:
            return
        try:
            if self.locked:
                raise ValueError(f"{self._obstacle}.")
            value = parse_typed(self._parameter, self.text(), self._low, self._high)
        except ValueError as error:
            self._board.complain(f"Not sent to {self.element}: {error}")
            self._settle("refused")
        else:
            self._send(value, latest=True)
            self._editor.clear()
            self._settle("")

    def _step(self, count: int) -> None:
        digit = digit_before(self.text(), self._editor.cursorPosition())
        if digit is None or self._edit or self.locked or self._unsteady(self._desk.record(self.element)):
            return
        self._editor.deselect()
        value = self._within_limits(stepped(self._value, float(f"1e{digit[1]}"), count), self._value)
        if value != self._value:
            self._send(value, latest=True)
            self._pull()


def _unpadded(text: str) -> tuple[bool, str]:
    return text.startswith("-"), text.lstrip("-0")
