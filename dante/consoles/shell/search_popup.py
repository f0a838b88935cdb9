"""Ctrl+K: type a few letters, and open any element or panel."""

import contextlib

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QFrame, QVBoxLayout, QWidget

from dante.consoles.panels.registry import PanelRegistry
from dante.consoles.state.element_index import ElementIndex
from dante.consoles.widgets.basic import Label, search_field
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.consoles.widgets.theme import font
from dante.errors import UnknownNameError

_COLUMNS = (Column("", "Table of all 00000"), Column("", "SIM"), Column("", ""))
_MOVES: dict[int, int] = {Qt.Key.Key_Up: -1, Qt.Key.Key_Down: 1, Qt.Key.Key_PageUp: -10, Qt.Key.Key_PageDown: 10}


class SearchPopup(QFrame):
    """It lies over the window and goes when the focus does, so the panels behind it stay live."""

    open_requested = Signal(str)

    def __init__(self, parent: QWidget, catalogue: ElementIndex, registry: PanelRegistry) -> None:
        super().__init__(parent)
        self.setObjectName("finder")
        self._catalogue, self._registry = catalogue, registry
        self._others: dict[str, tuple[Cell, ...]] = {}
        self.field = search_field("An element, a panel, QUA*, group=…, location=…", self._fill)
        self.field.setFont(font(1.2))
        self.field.installEventFilter(self)
        self.found = KeyedTable[str](_COLUMNS, self._cells, "Nothing matches.")
        self.found.horizontalHeader().hide()
        self.found.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.found.setFocusProxy(self.field)
        self.found.clicked.connect(lambda: self._open(expert=False))
        column = QVBoxLayout(self)
        column.addWidget(self.field)
        column.addWidget(self.found)
        column.addWidget(Label("Enter opens. Shift+Enter opens the expert panel.", "faint", scale=0.9))
        self.hide()

    def offer(self) -> None:
        window = self.window()
        width = min(600, window.width() - 40)
        self.setGeometry((window.width() - width) // 2, 84, width, min(400, window.height() - 100))
        self.field.clear()
        self._fill()
        self.show()
        self.raise_()
        window.activateWindow()
        self.field.setFocus()

    def _fill(self) -> None:
        query = self.field.text().strip()
        kinds = (
            kind for kind in self._registry.offered() if query.lower() in f"{kind.name} {kind.dante_title()}".lower()
        )
        self._others = {kind.name: (kind.dante_title(), "", ("Panel", "muted")) for kind in kinds}
        names = self._catalogue.search(query)
        keys = [*self._others, *names]
        if query and len(names) > 1:
            keys.insert(len(self._others), f"table:{query}")
            self._others[f"table:{query}"] = (f"Table of all {len(names)}", "", (query, "muted"))
        if ":" in query:  # a panel with its argument, as for --panel
            with contextlib.suppress(UnknownNameError):
                self._others[query] = (self._registry.resolve(query).kind.dante_title(), "", (query, "muted"))
                keys.insert(0, query)
        self.found.set_keys(keys)
        self.found.refresh()
        if keys:
            self.found.choose(keys[0])
            self.found.scrollToTop()

    def _cells(self, key: str) -> tuple[Cell, ...]:
        entry = self._catalogue.entries.get(key)
        if entry is None:
            return self._others.get(key, (key, "", ""))
        return key, ("SIM" * entry.simulated, "faint"), (entry.description, "muted")

    def _open(self, expert: bool) -> None:
        if (key := self.found.current()) is not None:
            self._leave()
            self.open_requested.emit(f"expert:{key}" if expert and key in self._catalogue.entries else key)

    def _leave(self) -> None:
        self.window().setFocus()  # or Qt would pass the focus on to some input
        self.hide()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.FocusOut:
            self.hide()
        if not isinstance(event, QKeyEvent) or event.type() != QEvent.Type.KeyPress:
            return False
        if event.key() in _MOVES and (keys := self.found.keys):
            self.found.choose(keys[min(max(self.found.currentIndex().row() + _MOVES[event.key()], 0), len(keys) - 1)])
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._open(expert=bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier))
        elif event.key() == Qt.Key.Key_Escape:
            self._leave()
        else:
            return False
        return True
