"""pyqtgraph's plot, in the console's theme and with its manners."""

import math
from typing import Any

import numpy
import pyqtgraph
from PySide6.QtCore import QEvent, QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFontMetrics, QMouseEvent, QPainter, QPaintEvent, QWheelEvent

from dante.consoles.state.sample_buffer import Floats
from dante.consoles.widgets.basic import CENTRE, LEFT
from dante.consoles.widgets.theme import colour, current_theme, font

_NO_LIMITS = (math.inf, -math.inf)


class _ValueAxis(pyqtgraph.AxisItem):  # type: ignore[misc]
    """On a log scale, ticks at 1, 2 and 5 where pyqtgraph would crowd in all nine."""

    def logTickValues(self, low: float, high: float, size: float, standard: Any) -> Any:
        steps = (1, 2, 5) if size / max(high - low, 1e-9) > 60 else (1,)
        every = math.ceil((high - low) * 20 / max(size, 1)) or 1
        decades = range(math.floor(low), math.ceil(high) + 1, every)
        return [(1, [at for decade in decades for step in steps if low <= (at := decade + math.log10(step)) <= high])]

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{10.0 ** min(value, 300):.1g}" for value in values]


class PlotCanvas(pyqtgraph.PlotWidget):  # type: ignore[misc]
    """The wheel scrolls the page, and zooms only with Ctrl. A drag pans, and a double click follows the data again."""

    def __init__(self, bottom: Any = None) -> None:
        self._theme = current_theme()
        self._pens: list[tuple[Any, str, float]] = []
        self._names: list[tuple[str, str, float]] = []
        self._name_room = 0
        self._notice = ""
        self._limits = _NO_LIMITS
        self.following = True
        super().__init__(
            enableMenu=False, axisItems={"left": _ValueAxis("left")} | ({"bottom": bottom} if bottom else {})
        )
        self.box = self.plotItem.vb
        self.box.disableAutoRange()
        self.box.sigRangeChangedManually.connect(self._stop_following)
        self.plotItem.hideButtons()
        self.plotItem.showGrid(x=False, y=True, alpha=0.5)
        self.plotItem.layout.setContentsMargins(0, 8, 4, 0)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        for side in ("left", "bottom"):
            self.plotItem.getAxis(side).setStyle(
                tickFont=font(0.85), maxTickLevel=0, tickLength=0 if side == "left" else 3
            )
        self.plotItem.getAxis("left").setZValue(-1000)  # the grid goes behind the data
        self.plotItem.getAxis("left").setTickDensity(1.4)
        self.plotItem.getAxis("left").setWidth(self.fontMetrics().horizontalAdvance("-00.000") + 2)
        self.setMinimumSize(160, 84)
        self._paint_in_theme()

    def sizeHint(self) -> QSize:
        return QSize(280, 110)

    def curve(self, tone: str, width: float = 1.5) -> Any:
        """Always a solid line, as a dashed one would look like gaps."""
        made = pyqtgraph.PlotCurveItem(antialias=True, connect="finite")
        made.setSegmentedLineMode("on")  # a wide path takes Qt many times longer than its pieces
        self.plotItem.addItem(made)
        self._pens.append((made, tone, width))
        made.setPen(pyqtgraph.mkPen(colour(tone), width=width))
        return made

    def name_curves(self, names: list[tuple[str, str, float]]) -> None:
        """Each curve's name, tone and last value. The name stands at the curve's end: no colour to match."""
        self._names = names
        room = max(QFontMetrics(font(0.85)).horizontalAdvance(name) for name, _, _ in names) + 6
        if room != self._name_room:
            self._name_room = room
            self.plotItem.layout.setContentsMargins(0, 8, room, 0)
        self.viewport().update()

    def _paint_names(self, painter: QPainter) -> None:
        painter.setFont(font(0.85))
        area, line = self.box.sceneBoundingRect(), painter.fontMetrics().height()
        places = [
            (self.box.mapViewToScene(QPointF(0, value)).y() if math.isfinite(value) else math.inf, name, tone)
            for name, tone, value in self._names
        ]
        y = area.top() - line
        for below, (wanted, name, tone) in zip(range(len(places) - 1, -1, -1), sorted(places), strict=True):
            y = min(max(wanted, y + line), area.bottom() - below * line)
            painter.setPen(colour(tone))
            painter.drawText(QRectF(area.right() + 5, y - line / 2, self._name_room, line), LEFT, name)

    def say(self, notice: str) -> None:
        """Words across the plot, for when it has nothing true to draw."""
        if notice != self._notice:
            self._notice = notice
            self.viewport().update()

    def fit(self, values: Floats, least_span: float = 0.0) -> None:
        """Keep the values in sight. The axis moves only when they leave it or fill little of it, never with noise."""
        finite = values[numpy.isfinite(values)]
        if self._holds_height() or not len(finite):
            return
        low, high = float(finite.min()), float(finite.max())
        span = max(high - low, least_span, max(abs(low), abs(high)) * 1e-3) or 1.0
        bottom, top = self._limits
        if math.isfinite(span) and (low < bottom or high > top or top - bottom > 3 * span):
            self.show_between((low + high) / 2 - 0.7 * span, (low + high) / 2 + 0.7 * span)

    def show_between(self, bottom: float, top: float) -> None:
        if not self._holds_height() and (bottom, top) != self._limits:
            self._limits = (bottom, top)
            self.box.setYRange(bottom, top, padding=0)

    def _holds_height(self) -> bool:
        """Where the mouse moves only along the data, the height goes on fitting what is in sight."""
        return not self.following and bool(self.box.mouseEnabled()[1])

    def show_along(self, left: float, right: float) -> None:
        if self.following and [left, right] != self.box.state["viewRange"][0]:
            self.box.setXRange(left, right, padding=0)

    def _stop_following(self) -> None:
        self.following = False

    def _paint_in_theme(self) -> None:
        self._theme = current_theme()
        self.setBackground(colour("panel"))
        for side in ("left", "bottom"):
            axis = self.plotItem.getAxis(side)
            axis.setPen(QColor(0, 0, 0, 0) if side == "left" else colour("line"))
            axis.setTickPen(colour("line"))
            axis.setTextPen(colour("muted"))
        for curve, tone, width in self._pens:
            curve.setPen(pyqtgraph.mkPen(colour(tone), width=width))

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if self._theme != current_theme():
            self._paint_in_theme()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            super().wheelEvent(event)
        else:
            event.ignore()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.following, self._limits = True, _NO_LIMITS

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if self._names:
            with QPainter(self.viewport()) as painter:
                self._paint_names(painter)
        if notice := self._notice or ("" if self.following else "View held. Double-click to follow the data."):
            with QPainter(self.viewport()) as painter:
                painter.setFont(font(0.95))
                box = painter.fontMetrics().boundingRect(notice).adjusted(-8, -3, 8, 3)
                box.moveCenter(self.viewport().rect().center())
                box.moveTop(self.height() // 6 if self._notice else 2)
                painter.fillRect(box, colour("warning_ground"))
                painter.setPen(colour("warning"))
                painter.drawText(box, CENTRE, notice)
