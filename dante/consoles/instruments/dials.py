"""The instruments that follow the hand: knob and slider. Both send with "latest wins"."""

import math
import time

from PySide6.QtCore import QPointF, QRectF, QSize, Qt, QTimer
from PySide6.QtGui import QFocusEvent, QFontMetrics, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QWheelEvent
from PySide6.QtWidgets import QSizePolicy

from dante.client import Record
from dante.consoles.instruments.base import Setter
from dante.consoles.widgets.basic import CENTRE, LEFT, RIGHT
from dante.consoles.widgets.number_text import stepped
from dante.consoles.widgets.theme import colour, font

DISARM_SECONDS = 30.0
_SEND_EVERY_MS = 25
_NOTCH = 120  # of a wheel, in Qt's units
_STEPS: dict[int, int] = {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1, Qt.Key.Key_PageUp: 10, Qt.Key.Key_PageDown: -10}


class _Dial(Setter):
    """A click or the space bar arms it, and moves nothing. Only then do the wheel and the keys count."""

    def __init__(self, element: str, service: str, step: float | None, readback: str) -> None:
        super().__init__(element, service)
        if step is not None and not 0 < step < math.inf:
            raise ValueError("step should be a number above zero")
        self._chosen_step = step
        self._readback_name = readback
        self._value = self._readback = math.nan
        self._unsent: float | None = None
        self._armed_until = 0.0
        self._wheel = 0
        self._grip: QPointF | None = None
        self._drawn: object = None
        self._pace = QTimer(self, singleShot=True, interval=_SEND_EVERY_MS)
        self._pace.timeout.connect(self._flush)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    @property
    def armed(self) -> bool:
        return time.monotonic() < self._armed_until

    @property
    def step(self) -> float:
        """What one notch of the wheel or one arrow key adds. Unless given, about a thousandth of the range."""
        if self._chosen_step:
            return self._chosen_step
        span = self._span()
        step = float(f"1e{math.floor(math.log10(span[1] - span[0])) - 3}") if span else 0.1
        return max(step, 1) if self._parameter.type == "int" else step

    def _span(self) -> tuple[float, float] | None:
        low, high = self._low, self._high
        return (low, high) if low is not None and high is not None and low < high else None

    def _place(self, value: float) -> float | None:
        span = self._span()
        return min(max((value - span[0]) / (span[1] - span[0]), 0), 1) if span and math.isfinite(value) else None

    def _misfit(self, record: Record) -> str:
        return super()._misfit(record) or self._unsteady(record)

    def _follow(self, record: Record) -> None:
        self._value = self._setting(record) if self._unsent is None else self._unsent
        readback = vars(record).get(self._readback_name) if record.quality == "good" else None
        self._readback = readback if isinstance(readback, int | float) else math.nan
        self._judge(record)
        if self.locked:
            self._armed_until, self._grip, self._unsent = 0.0, None, None
        drawn = (self._place(self._value), self._place(self._readback), self.armed, self.locked, self._span())
        if drawn != self._drawn:
            self._drawn = drawn
            self.update()

    def _arm(self, armed: bool = True) -> None:
        self._armed_until = time.monotonic() + DISARM_SECONDS if armed and not self.locked else 0.0
        self.update()

    def _move_to(self, value: float) -> None:
        value = self._within_limits(value, self._value)
        self._arm()
        if value != self._value:
            self._value = self._unsent = value
            if not self._pace.isActive():
                self._flush()

    def _flush(self) -> None:
        """A mouse reports a thousand times a second. The first move goes at once, and then the newest at a pace."""
        if self._unsent is not None:
            value, self._unsent = self._unsent, None
            self._send(value, latest=True)
            self._pace.start()

    def _turn(self, steps: int) -> None:
        if steps and self.armed:
            self._move_to(stepped(self._value, self.step, steps))

    def wheelEvent(self, event: QWheelEvent) -> None:
        if not self.armed:
            event.ignore()
        elif event.phase() != Qt.ScrollPhase.ScrollMomentum:  # a touchpad coasts on after the hand has left it
            self._wheel += event.angleDelta().y()
            steps = int(self._wheel / _NOTCH)
            self._wheel -= steps * _NOTCH
            self._turn(steps)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Space, Qt.Key.Key_Escape):
            self._arm(event.key() == Qt.Key.Key_Space and not self.armed)
            self._grip = None
        elif event.key() in _STEPS and self.armed:
            self._turn(_STEPS[event.key()])
        else:
            event.ignore()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._grip = None
        self._flush()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._grip = None
        self._arm(False)

    def _hand(self) -> str:
        """The colour of the part that the hand moves."""
        return "faint" if self.locked else "accent" if self.armed else "muted"


class Knob(_Dial):
    """An endless knob that adds steps to a setting: `Knob("CHHTM001", readback="current")`.

    Drag it round, or arm it with a click and use the wheel or Up and Down. Left and Right choose the step. The arc
    shows the setting between its limits, and the dot the reading named by `readback`.
    """

    _DETENT = 12  # degrees of turning for one step
    _SWEEP = 270

    def __init__(self, element: str, service: str = "SETT", *, step: float | None = None, readback: str = "") -> None:
        super().__init__(element, service, step, readback)
        self._angle = 0.0
        self._slack = 0.0
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)

    def sizeHint(self) -> QSize:
        line = QFontMetrics(font()).height()
        return QSize(9 * line, 8 * line + 6)

    def _hints(self) -> tuple[str, ...]:
        return (*super()._hints(), "Drag it round, or click to arm the wheel and the arrow keys. Escape disarms.")

    def _face(self) -> tuple[QPointF, float, QRectF]:
        """The centre, the radius of the arc, and the line that shows the step."""
        line = QFontMetrics(font()).height() + 4
        radius = (self.height() - line) / 2 - 5
        return QPointF(self.width() / 2, radius + 8), radius, QRectF(0, self.height() - line, self.width(), line)

    def _turn(self, steps: int) -> None:
        before = self._value
        super()._turn(steps)
        self._angle += steps * self._DETENT if self._value != before else 0

    def _scale_step(self, power: int) -> None:
        step, span = float(f"{self.step * 10.0**power:.6g}"), self._span()
        finest = 10.0 ** -(6 if self._decimals is None else self._decimals)
        if finest * 0.99 <= step <= ((span[1] - span[0]) / 10 if span else 1e6):
            self._chosen_step = step
            self.update()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            self._scale_step(1 if event.key() == Qt.Key.Key_Right else -1)
        else:
            super().keyPressEvent(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            event.ignore()
        elif self._face()[2].contains(event.position()):
            self._scale_step(1 if event.position().x() > self.width() / 2 else -1)
        elif not self.locked:
            self._arm()
            self._grip, self._slack = event.position(), 0.0

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._grip is None:
            return
        centre, radius, _ = self._face()
        before, now, self._grip = self._grip - centre, event.position() - centre, event.position()
        # Near the axle a tremble would be half a turn.
        if min(math.hypot(before.x(), before.y()), math.hypot(now.x(), now.y())) > radius / 4:
            turned = math.degrees(math.atan2(now.y(), now.x()) - math.atan2(before.y(), before.x()))
            self._slack += math.remainder(turned, 360)
            steps = int(self._slack / self._DETENT)
            self._slack -= steps * self._DETENT
            self._arm()
            self._turn(steps)

    def paintEvent(self, event: QPaintEvent) -> None:
        centre, radius, line = self._face()

        def at(degrees: float, distance: float) -> QPointF:
            return centre + QPointF(math.sin(math.radians(degrees)), -math.cos(math.radians(degrees))) * distance

        def arc(start: float, end: float, name: str) -> None:
            painter.setPen(QPen(colour(name), 3.5, c=Qt.PenCapStyle.RoundCap))
            box = QRectF(centre.x() - radius, centre.y() - radius, 2 * radius, 2 * radius)
            painter.drawArc(box, round((225 - start * self._SWEEP) * 16), round((start - end) * self._SWEEP * 16) or 1)

        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            arc(0, 1, "line")
            if (place := self._place(self._value)) is not None:
                arc(self._place(0) or 0, place, self._hand())
            if (place := self._place(self._readback)) is not None:
                painter.setPen(QPen(colour("panel"), 1.5))
                painter.setBrush(colour("ink"))
                painter.drawEllipse(at((place - 0.5) * self._SWEEP, radius), 4, 4)
            body = radius - 9
            painter.setPen(QPen(colour("accent" if self.armed else "muted" if self.hasFocus() else "line"), 1.5))
            painter.setBrush(colour("panel" if self.locked else "raised"))
            painter.drawEllipse(centre, body, body)
            painter.setPen(QPen(colour("grid" if self.locked else "line"), 1.5))
            for degrees in range(self._DETENT * 2, 360, self._DETENT * 2):
                painter.drawLine(at(self._angle + degrees, body - 6), at(self._angle + degrees, body - 2))
            painter.setPen(QPen(colour(self._hand()), 3, c=Qt.PenCapStyle.RoundCap))
            painter.drawLine(at(self._angle, body - 12), at(self._angle, body - 4))
            painter.setFont(font(0.8, bold=self.armed))
            word = "locked" if self.locked else "ARMED" if self.armed else ""
            painter.drawText(QRectF(centre.x() - body, centre.y() - body, 2 * body, 2 * body), CENTRE, word)
            painter.setFont(font(0.95))
            painter.setPen(colour("faint" if self.locked else "muted"))
            painter.drawText(line, CENTRE, f"{self.step:g} {self._parameter.unit}".rstrip() + " a step")
            painter.drawText(line, LEFT, "◂")
            painter.drawText(line, RIGHT, "▸")


class Slider(_Dial):
    """A setting between its limits: `Slider("CHHTM001", readback="current")`.

    Only dragging the handle moves it: a click on the track arms the wheel and the keys, and never jumps.
    """

    _MARGIN = 8
    _MIDDLE = 11

    def __init__(self, element: str, service: str = "SETT", *, step: float | None = None, readback: str = "") -> None:
        super().__init__(element, service, step, readback)
        self._gripped_at = 0.0
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def sizeHint(self) -> QSize:
        return QSize(200, QFontMetrics(font(0.85)).height() + 27)

    def minimumSizeHint(self) -> QSize:
        return QSize(140, self.sizeHint().height())

    def _misfit(self, record: Record) -> str:
        return super()._misfit(record) or ("" if self._span() else "a slider needs both limits")

    def _hints(self) -> tuple[str, ...]:
        return (*super()._hints(), "Drag the handle, or click to arm the wheel and the arrow keys. Escape disarms.")

    def _x(self, place: float) -> float:
        return self._MARGIN + place * (self.width() - 2 * self._MARGIN)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() != Qt.MouseButton.LeftButton or self.locked:
            event.ignore()
            return
        self._arm()
        if abs(event.position().x() - self._x(self._place(self._value) or 0)) <= self._MARGIN + 2:
            self._grip, self._gripped_at = event.position(), self._value

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._grip is not None and (span := self._span()):
            pixels = event.position().x() - self._grip.x()
            if abs(pixels) > 2 or self._value != self._gripped_at:  # a click that trembles is no drag
                way = pixels / (self._x(1) - self._x(0)) * (span[1] - span[0])
                self._move_to(stepped(self._gripped_at, self.step, round(way / self.step)))

    def paintEvent(self, event: QPaintEvent) -> None:
        middle, below = self._MIDDLE, self.rect().adjusted(2, 26, -2, 0)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(colour("line"), 4, c=Qt.PenCapStyle.RoundCap))
            painter.drawLine(QPointF(self._x(0), middle), QPointF(self._x(1), middle))
            if (place := self._place(self._value)) is not None:
                painter.setPen(QPen(colour(self._hand()), 4, c=Qt.PenCapStyle.RoundCap))
                painter.drawLine(QPointF(self._x(self._place(0) or 0), middle), QPointF(self._x(place), middle))
                painter.setPen(QPen(colour("ink" if self.hasFocus() else self._hand()), 1.5))
                painter.setBrush(colour("accent" if self.armed else "panel" if self.locked else "raised"))
                painter.drawRoundedRect(QRectF(self._x(place) - 5, middle - 8, 10, 16), 3, 3)
            if (place := self._place(self._readback)) is not None:
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(colour("ink"))
                x = self._x(place)
                painter.drawPolygon([QPointF(x, 21), QPointF(x - 4, 26), QPointF(x + 4, 26)])
            painter.setFont(font(0.85))
            painter.setPen(colour("faint"))
            if span := self._span():
                painter.drawText(below, LEFT, f"{span[0]:g}")
                painter.drawText(below, RIGHT, f"{span[1]:g} {self._parameter.unit}".rstrip())
            painter.setFont(font(0.8, bold=self.armed))
            painter.setPen(colour(self._hand()))
            painter.drawText(below, CENTRE, "locked" if self.locked else "ARMED" if self.armed else "")
