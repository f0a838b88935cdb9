"""The one table that all panels use. It asks only for the rows on screen, so their number does not matter."""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from PySide6.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QPersistentModelIndex,
    QRect,
    QSize,
    Qt,
)
from PySide6.QtGui import QKeyEvent, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
)

from dante.consoles.widgets.basic import CENTRE, LEFT, RIGHT, SIGNS, tip
from dante.consoles.widgets.theme import Tone, colour, font

K = TypeVar("K")
Index = QModelIndex | QPersistentModelIndex
# Text; or text and tone; or those and the fraction of the cell to fill as a bar. Plain tuples, as they are made often.
Cell = str | tuple[str, Tone] | tuple[str, Tone, float]
_ROOT = QModelIndex()
_PADDING = 7
_LEAST_REMARK = 100


class Column(NamedTuple):
    title: str
    sample: str  # the widest text that it usually holds
    right: bool = False
    spare: bool = False  # for the last: it goes rather than be cut to a few letters


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else (SIGNS.get(cell[1], "") + cell[0] if cell[0] else "")


class _Model(QAbstractTableModel):
    def __init__(self, table: "KeyedTable[Any]") -> None:
        super().__init__(table)
        self._table = table

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self._table.keys)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self._table.columns)

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole):
            return None
        text = text_of(self._table.cells(index.row())[index.column()])
        return text if role == Qt.ItemDataRole.DisplayRole else tip(text)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        column = self._table.columns[section]
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return RIGHT if column.right else LEFT
        return column.title if role == Qt.ItemDataRole.DisplayRole else None


class _Painter(QStyledItemDelegate):
    """One call for a cell, where Qt's own delegate asks the model seven times."""

    def __init__(self, table: "KeyedTable[Any]") -> None:
        super().__init__(table)
        self._table = table

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        at, rect = index.column(), option.rect
        cell = self._table.cells(index.row())[at]
        if option.state & QStyle.StateFlag.State_Selected:
            painter.fillRect(rect, colour("selection"))
        painter.fillRect(rect.x(), rect.bottom(), rect.width(), 1, colour("grid"))
        text, inner = text_of(cell), rect.adjusted(_PADDING, 0, -_PADDING, 0)
        if not isinstance(cell, str) and len(cell) == 3:
            top, height = (rect.bottom() - 3, 2) if text else (rect.center().y() - 3, 8)
            track = QRect(inner.x(), top, inner.width(), height)
            painter.fillRect(track, colour("raised"))
            track.setWidth(round(track.width() * min(max(cell[2], 0), 1)))
            painter.fillRect(track, colour("accent" if text else "muted"))
        if not text:
            return
        painter.setPen(colour("ink" if isinstance(cell, str) else cell[1]))
        shown = option.fontMetrics.elidedText(text, Qt.TextElideMode.ElideRight, inner.width())
        painter.drawText(inner, RIGHT if self._table.columns[at].right else LEFT, shown)


class KeyedTable(QTableView, Generic[K]):
    """Each row has a key, and `cells_of` gives its cells. The last column takes the room that is left."""

    def __init__(self, columns: Sequence[Column], cells_of: Callable[[K], Sequence[Cell]], empty: str = "") -> None:
        super().__init__()
        self.columns = columns
        self.keys: list[K] = []
        self._cells_of = cells_of
        self._empty = empty
        self._shown: dict[int, Sequence[Cell]] = {}
        self._model = _Model(self)
        self.setModel(self._model)
        self.setItemDelegate(_Painter(self))
        self.setFont(font())
        self.setShowGrid(False)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.row_height = self.fontMetrics().height() + 9
        side, top = self.verticalHeader(), self.horizontalHeader()
        side.hide()
        side.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        side.setMinimumSectionSize(self.row_height)
        side.setDefaultSectionSize(self.row_height)
        top.setStretchLastSection(True)
        top.setHighlightSections(False)
        advance = self.fontMetrics().horizontalAdvance
        self._widths = [max(advance(each.title), advance(each.sample)) + 2 * _PADDING + 3 for each in columns]
        for at, width in enumerate(self._widths):
            self.setColumnWidth(at, width)

    def cells(self, row: int) -> Sequence[Cell]:
        if row not in self._shown:
            self._shown[row] = self._cells_of(self.keys[row])
        return self._shown[row]

    def texts(self, key: K) -> dict[str, str]:
        """A row as it is shown, by the columns' titles."""
        cells = self.cells(self.keys.index(key))
        return {column.title: text_of(cell) for column, cell in zip(self.columns, cells, strict=True)}

    def set_keys(self, keys: Sequence[K]) -> None:
        """The selected rows stay selected if they are still there."""
        if list(keys) == self.keys:
            return
        current, selected, scrolled = self.current(), self.selected(), self.verticalScrollBar().value()
        self._model.beginResetModel()
        self.keys, self._shown = list(keys), {}
        self._model.endResetModel()
        if selected:
            self._select_again(selected, current)
        self.verticalScrollBar().setValue(scrolled)

    def _select_again(self, selected: Sequence[K], current: K | None) -> None:
        places = {key: at for at, key in enumerate(self.keys)}
        if not (rows := [places[key] for key in selected if key in places]):
            return
        spans, index, flags = QItemSelection(), self._model.index, QItemSelectionModel.SelectionFlag
        for _, neighbours in itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
            span = [at for _, at in neighbours]
            spans.select(index(span[0], 0), index(span[-1], len(self.columns) - 1))
        at = rows[-1] if current is None else places.get(current, rows[-1])
        self.selectionModel().setCurrentIndex(index(at, 0), flags.NoUpdate)
        self.selectionModel().select(spans, flags.ClearAndSelect)

    def set_empty(self, text: str) -> None:
        """What it says while it has no rows."""
        if text != self._empty:
            self._empty = text
            self.viewport().update()

    def retitle(self, at: int, title: str) -> None:
        if title != self.columns[at].title:
            self.columns = [*self.columns[:at], self.columns[at]._replace(title=title), *self.columns[at + 1 :]]
            self._model.headerDataChanged.emit(Qt.Orientation.Horizontal, at, at)

    def current(self) -> K | None:
        at = self.currentIndex().row()
        return self.keys[at] if 0 <= at < len(self.keys) and self.selectionModel().hasSelection() else None

    def selected(self) -> list[K]:
        spans = self.selectionModel().selection().toList()
        return [key for span in spans for key in self.keys[span.top() : span.bottom() + 1]]

    def choose(self, key: K) -> None:
        whole_row = QItemSelectionModel.SelectionFlag.ClearAndSelect | QItemSelectionModel.SelectionFlag.Rows
        self.selectionModel().setCurrentIndex(self._model.index(self.keys.index(key), 0), whole_row)

    def refresh(self) -> None:
        """Pull the rows on screen, and have those columns repainted in which something has changed."""
        first = max(self.rowAt(0), 0)
        end = min(first + self.viewport().height() // self.row_height + 2, len(self.keys))
        rows, before = range(first, end), self._shown
        now = list(map(self._cells_of, self.keys[first:end]))
        self._shown = dict(zip(rows, now, strict=True))
        if not before.keys() >= self._shown.keys():
            self.viewport().update()
            return
        old, new = zip(*map(before.__getitem__, rows), strict=True), zip(*now, strict=True)
        for column in itertools.compress(itertools.count(), map(operator.ne, old, new)):
            self.viewport().update(self.columnViewportPosition(column), 0, self.columnWidth(column), self.height())

    def fit_height(self, rows: int) -> None:
        """For a short table in a page that scrolls as a whole."""
        header = 0 if self.horizontalHeader().isHidden() else self.horizontalHeader().sizeHint().height()
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedHeight(header + max(rows, 1) * self.row_height + 1)

    def sizeHint(self) -> QSize:
        """Low, as a panel with wrapped text would rather scroll its buttons out of sight than go below this."""
        return QSize(super().sizeHint().width(), 3 * self.row_height)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.clearSelection()
        else:
            super().keyPressEvent(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        if self.columns[last := len(self.columns) - 1].spare:
            self.setColumnHidden(last, self.width() - sum(self._widths[:last]) < _LEAST_REMARK)
        if self.current() is not None and event.size().height() != event.oldSize().height():
            self.scrollTo(self.currentIndex().siblingAtColumn(0))
        self.viewport().update()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self.keys:
            with QPainter(self.viewport()) as painter:
                painter.setPen(colour("faint"))
                painter.drawText(self.viewport().rect(), CENTRE, self._empty)
