"""The instruments that only show: readout, lamp and meter."""

import math
from collections.abc import Collection

from PySide6.QtCore import QPointF, QRect, QRectF, QSize, Qt
from PySide6.QtGui import QFont, QFontMetrics, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QSizePolicy

from dante.client import Record
from dante.consoles.instruments.base import Instrument
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.basic import CENTRE, LEFT, RIGHT, SIGNS
from dante.consoles.widgets.number_text import NO_VALUE, format_value
from dante.consoles.widgets.theme import Tone, colour, font

_GAP = 5


def draw_tag(painter: QPainter, word: str, right: int, middle: int) -> int:
    """A small framed word that ends at `right`. Returns the room that it took."""
    if not word:
        return 0
    painter.setFont(font(0.78, bold=True))
    size = painter.fontMetrics().size(0, word)
    box = QRect(right - size.width() - 9, middle - size.height() // 2 - 1, size.width() + 8, size.height() + 1)
    painter.setPen(colour("faint" if word == "SIM" else "warning"))
    painter.setBrush(Qt.BrushStyle.NoBrush if word == "SIM" else colour("warning_ground"))
    painter.drawRoundedRect(QRectF(box).translated(0.5, 0.5), 3, 3)
    painter.setPen(colour("muted" if word == "SIM" else "warning"))
    painter.drawText(box.translated(1, 0), CENTRE, word)
    return box.width() + _GAP


def _tag_width(word: str) -> int:
    return QFontMetrics(font(0.78, bold=True)).horizontalAdvance(word) + 9 + _GAP if word else 0


class Readout(Instrument):
    """A value with its unit: `Readout("QUATM001.current")`. One that is not good is grey, struck out and labelled."""

    def __init__(self, address: str, *, decimals: int | None = None, large: bool = False) -> None:
        super().__init__(address)
        self._chosen_decimals = decimals
        self._scale = 2.5 if large else 1.1
        self._shown = (NO_VALUE, "", False)
        self._steady: tuple[ConsoleSession, float, str, object, str, int | None] | None = None
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def text(self) -> str:
        """All that it shows, as one line."""
        number, trouble, simulated = self._shown
        return " ".join(filter(None, (number, self._field.unit, trouble, "SIM" if simulated else "")))

    def _pull(self) -> None:
        """A screen may hold hundreds. Between surveys, one whose value stays good looks at nothing but its digits."""
        if steady := self._steady:
            desk, surveyed_at, element, known, field, decimals = steady
            view, record = desk.sight(element)
            if view is known and record.quality == "good" and surveyed_at == desk.surveyed_at:
                number, shown = format_value(vars(record)[field], decimals), self._shown
                if number != shown[0]:
                    self._shown = (number, "", shown[2])
                    self.update()
                return
        super()._pull()

    def _follow(self, record: Record) -> None:
        value, trouble = self._reading(record)
        desk, decimals = self._desk, self._decimals if self._chosen_decimals is None else self._chosen_decimals
        settled = not trouble and self._shown[0] != NO_VALUE  # not at the first pull, when its board is half built
        self._steady = (
            (desk, desk.surveyed_at, self.element, self._view, self._field_name, decimals) if settled else None
        )
        shown = (format_value(value, decimals), trouble, self._says_simulated(record))
        if shown != self._shown:
            self._shown = shown
            self.update()

    def sizeHint(self) -> QSize:
        """With room for a tag, so that nothing moves when one appears."""
        metrics = QFontMetrics(font(self._scale))
        return QSize(metrics.horizontalAdvance("-000.000") + 26 + _tag_width("INVALID"), metrics.height() + 4)

    def minimumSizeHint(self) -> QSize:
        return QSize(QFontMetrics(font(self._scale)).horizontalAdvance("-000.000") + 26, self.sizeHint().height())

    def paintEvent(self, event: QPaintEvent) -> None:
        number, trouble, simulated = self._shown
        digits, small = QFont(font(self._scale)), font(max(self._scale * 0.5, 1))
        digits.setStrikeOut(bool(trouble) and number != NO_VALUE)
        tag = trouble or ("SIM" if simulated else "")
        unit_width = QFontMetrics(small).horizontalAdvance(self._field.unit) + _GAP if self._field.unit else 0
        room = self.width() - unit_width - _tag_width(tag)
        # A number shrinks before it is cut: half a number reads as another.
        if self._field.type != "str" and (wanted := QFontMetrics(digits).horizontalAdvance(number)) > room:
            digits.setPointSizeF(max(digits.pointSizeF() * room / (wanted + 4), 6))
        metrics = QFontMetrics(digits)
        number = metrics.elidedText(number, Qt.TextElideMode.ElideRight, room + 1)
        width, base = metrics.horizontalAdvance(number), (self.height() + metrics.ascent() - metrics.descent()) // 2
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(digits)
            painter.setPen(colour("faint" if trouble else "ink"))
            painter.drawText(0, base, number)
            painter.setFont(small)
            painter.setPen(colour("faint" if trouble else "muted"))
            painter.drawText(width + _GAP, base, self._field.unit)
            draw_tag(painter, tag, width + unit_width + _tag_width(tag), self.height() // 2)


class Lamp(Instrument):
    """A state in words, beside a lamp: `Lamp("QUATM001.state")`.

    It is lit for the values in `lit`, and red, with a cross, for those in `alarm`.
    """

    def __init__(
        self, address: str, *, lit: Collection[object] = ("on", True), alarm: Collection[object] = ("fault",)
    ) -> None:
        super().__init__(address)
        self._lit, self._alarm = tuple(lit), tuple(alarm)
        self._shown: tuple[str, Tone, bool, str] = (NO_VALUE, "faint", False, "")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def text(self) -> str:
        """All that it shows, as one line."""
        word, tone, lit, tag = self._shown
        return f"{SIGNS.get(tone) or ('● ' if lit else '○ ')}{word} {tag}".rstrip()

    def _follow(self, record: Record) -> None:
        value, trouble = self._reading(record)
        is_one = isinstance(value, str | int | float) and not trouble
        tone: Tone = "faint" if trouble else "error" if is_one and value in self._alarm else "ink"
        tag = trouble or ("SIM" if self._says_simulated(record) else "")
        shown = (format_value(value, self._decimals), tone, is_one and value in self._lit, tag)
        if shown != self._shown:
            self._shown = shown
            self.update()

    def sizeHint(self) -> QSize:
        metrics = QFontMetrics(font(1.1))
        widest = max(map(metrics.horizontalAdvance, (*self._field.choices, "standby")))
        return QSize(widest + 22 + _tag_width("INVALID"), metrics.height() + 4)

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint() - QSize(_tag_width("INVALID"), 0)

    def paintEvent(self, event: QPaintEvent) -> None:
        word, tone, lit, tag = self._shown
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(font(1.1, bold=tone == "error"))
            painter.setPen(QPen(colour(tone), 1.4))
            if tone == "error":
                painter.drawText(self.rect(), LEFT, SIGNS[tone])
            else:
                painter.setBrush(colour(tone) if lit else Qt.BrushStyle.NoBrush)
                painter.drawEllipse(QPointF(6.5, self.height() / 2), 5, 5)
            painter.drawText(self.rect().adjusted(19, 0, 0, 0), LEFT, word)
            end = 19 + painter.fontMetrics().horizontalAdvance(word) + _tag_width(tag)
            draw_tag(painter, tag, min(end, self.width()), self.height() // 2)


class Meter(Instrument):
    """A bar between two ends: `Meter("VUGTM001.pressure", 1e-11, 1e-5, log=True)`.

    Without ends it takes the element's `min` and `max`. A value beyond an end is marked by an arrow there.
    """

    def __init__(self, address: str, low: float | None = None, high: float | None = None, *, log: bool = False) -> None:
        super().__init__(address)
        if low is not None and high is not None and not (0 if log else -math.inf) < low < high:
            raise ValueError("a meter's low end must be below its high end, and above zero on a log scale")
        self._given, self._log = (low, high), log
        self._shown: tuple[float | None, str] = (None, "")
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def fraction(self) -> float | None:
        """Where the bar ends, from 0 to 1; outside that if the value is off the scale; None if there is no bar."""
        return self._shown[0]

    def _ends(self) -> tuple[float, float] | None:
        static = self._view.static if self._view else {}
        low, high = (
            static.get(key) if end is None else end for end, key in zip(self._given, ("min", "max"), strict=True)
        )
        return None if low is None or high is None or low >= high or (self._log and low <= 0) else (low, high)

    def _place(self, value: float, low: float, high: float) -> float:
        if self._log:
            return math.log(value / low) / math.log(high / low) if value > 0 else -1.0
        return (value - low) / (high - low)

    def _follow(self, record: Record) -> None:
        (value, trouble), ends = self._reading(record), self._ends()
        known = ends and not trouble and isinstance(value, int | float) and not math.isnan(value)
        fraction = round(min(max(self._place(value, *ends), -1), 2), 3) if ends and known else None
        shown = (fraction, trouble or ("NO SCALE" if not ends else "SIM" if self._says_simulated(record) else ""))
        if shown != self._shown:
            self._shown = shown
            self.update()

    def sizeHint(self) -> QSize:
        return QSize(160, QFontMetrics(font(0.85)).height() + 16)

    def minimumSizeHint(self) -> QSize:
        return QSize(110, self.sizeHint().height())

    def paintEvent(self, event: QPaintEvent) -> None:
        (fraction, tag), ends = self._shown, self._ends()
        track, below = QRectF(0, 3, self.width(), 8), self.rect().adjusted(0, 14, 0, 0)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(track, colour("raised"))
            if ends:
                if fraction is not None:
                    zero = 0 if self._log else min(max(self._place(0, *ends), 0), 1)
                    start, end = sorted((zero, min(max(fraction, 0), 1)))
                    bar = QRectF(start * track.width(), 3, max((end - start) * track.width(), 2), 8)
                    painter.fillRect(bar, colour("muted" if 0 <= fraction <= 1 else "warning"))
                parts = round(math.log10(ends[1] / ends[0])) if self._log else 4
                for part in range(1, parts):
                    painter.fillRect(QRectF(round(track.width() * part / parts), 3, 1, 8), colour("panel"))
                painter.setFont(font(0.85))
                under, over = fraction is not None and fraction < 0, fraction is not None and fraction > 1
                painter.setPen(colour("warning" if under else "faint"))
                painter.drawText(below, LEFT, f"{'◀ ' * under}{ends[0]:g}")
                painter.setPen(colour("warning" if over else "faint"))
                painter.drawText(below, RIGHT, f"{ends[1]:g} {self._field.unit}{' ▶' * over}".rstrip())
            draw_tag(painter, tag, (self.width() + _tag_width(tag)) // 2, below.center().y())
