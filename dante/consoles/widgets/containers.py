"""Rows, columns and splitters, each made with one call."""

from collections.abc import Sequence
from typing import TypeVar

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QBoxLayout, QFrame, QHBoxLayout, QLayout, QSplitter, QVBoxLayout, QWidget

Box = TypeVar("Box", bound=QBoxLayout)
Part = QWidget | QLayout | None
Margins = tuple[int, int, int, int]  # left, top, right, bottom


def row(*parts: Part, spacing: int = 8, grow: Part = None, margins: Margins = (0, 0, 0, 0)) -> QHBoxLayout:
    """Put parts side by side. The part `grow` takes the spare room, and None is an empty space that does."""
    return _fill_box(QHBoxLayout(), parts, spacing, grow, margins)


def column(*parts: Part, spacing: int = 4, grow: Part = None, margins: Margins = (0, 0, 0, 0)) -> QVBoxLayout:
    """Put parts one below the other. The parameters are those of `row`."""
    return _fill_box(QVBoxLayout(), parts, spacing, grow, margins)


def _fill_box(box: Box, parts: Sequence[Part], spacing: int, grow: Part, margins: Margins) -> Box:
    box.setContentsMargins(*margins)
    box.setSpacing(spacing)
    for part in parts:
        if part is None:
            box.addStretch(1)
        elif isinstance(part, QLayout):
            box.addLayout(part, part is grow)
        else:
            box.addWidget(part, part is grow)
    return box


def share_room(box: Box, *shares: int) -> Box:
    """Divide the room of a row or a column among its first parts, in these proportions."""
    for position, share in enumerate(shares):
        box.setStretch(position, share)
    return box


def as_widget(layout: QLayout, style_name: str = "") -> QWidget:
    """Wrap a layout in a widget. With `style_name`, that is a frame which the theme's style sheet knows."""
    widget = QFrame() if style_name else QWidget()
    widget.setObjectName(style_name)
    widget.setLayout(layout)
    return widget


def splitter(*shares: tuple[QWidget, int], orientation: Qt.Orientation = Qt.Orientation.Vertical) -> QSplitter:
    """Put widgets one below the other, each with its share of the room in percent. The operator can drag the shares."""
    split = QSplitter(orientation, childrenCollapsible=False, handleWidth=5)
    for widget, _ in shares:
        split.addWidget(widget)
    split.setSizes([100 * share for _, share in shares])
    return split


def discard(widget: QWidget) -> None:
    """Hide a widget now, and have Qt delete it later."""
    widget.hide()
    widget.deleteLater()


class WidgetHolder(QWidget):
    """A place for one widget, which can be replaced."""

    def __init__(self) -> None:
        super().__init__()
        self._widget: QWidget | None = None
        self._row = row()
        self.setLayout(self._row)

    def set_widget(self, widget: QWidget) -> None:
        if self._widget is not None:
            discard(self._widget)
        self._widget = widget
        self._row.addWidget(widget)
