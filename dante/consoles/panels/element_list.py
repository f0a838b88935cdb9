"""The element list: by kind, location or group, or as a search finds them."""

from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from dante.consoles.panels.base import Panel
from dante.consoles.state.element_index import FACETS
from dante.consoles.widgets.basic import RIGHT, Segments, passing_menu, search_field, tip
from dante.consoles.widgets.theme import colour, current_theme

_KEY = Qt.ItemDataRole.UserRole  # the panel that an item opens
_MOST_FOUND = 300


class ElementListPanel(Panel):
    name = "elements"
    dante_icon = "elements"
    dante_place = "side"
    dante_margin = 6

    def dante_foundation(self) -> object:
        return None

    def build(self) -> None:
        self._search = search_field("Filter", self._fill)
        self._facets = Segments(tuple(FACETS), "kind")
        self._facets.chosen.connect(self._choose_facet)
        self._tree = tree = QTreeWidget(columnCount=2)
        tree.setHeaderHidden(True)
        tree.setUniformRowHeights(True)
        tree.setIndentation(14)
        tree.header().setStretchLastSection(False)
        tree.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        tree.header().setMinimumSectionSize(10)
        tree.setColumnWidth(1, self.fontMetrics().horizontalAdvance("0000") + 4)
        tree.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        tree.customContextMenuRequested.connect(self._offer_panels)
        tree.itemExpanded.connect(self._unfold)
        tree.itemActivated.connect(self._activate)
        self.add(self._search)
        self.add(self._facets)
        self.add(tree, stretch=1)
        self._fill()

    def refresh(self) -> None:
        if self._filled_for != (self.dante_session.catalogue.edition, current_theme()):
            self._fill()

    def _choose_facet(self, facet: str) -> None:
        self._facets.light(facet)
        self._search.clear()
        self._fill()

    def _item(self, text: str, note: str, key: str, hint: str) -> QTreeWidgetItem:
        item = QTreeWidgetItem([text, note])
        item.setData(0, _KEY, key)
        item.setToolTip(0, tip(hint))
        item.setForeground(1, colour("faint"))
        item.setTextAlignment(1, RIGHT)
        return item

    def _element_items(self, names: list[str], query: str) -> list[QTreeWidgetItem]:
        entries = (self.dante_session.catalogue.entries[name] for name in names[:_MOST_FOUND])
        items = [self._item(each.name, "SIM" * each.simulated, each.name, each.description) for each in entries]
        if len(names) > 1:
            items.insert(0, self._item(f"Table of all {len(names)}", "", f"table:{query}", ""))
            items[0].setForeground(0, colour("muted"))
        return items

    def _fill(self) -> None:
        catalogue, tree, facet, query = (
            self.dante_session.catalogue,
            self._tree,
            self._facets.lit,
            self._search.text().strip(),
        )
        self._filled_for = (catalogue.edition, current_theme())
        tops = filter(None, map(tree.topLevelItem, range(tree.topLevelItemCount())))
        unfolded = {item.data(0, _KEY) for item in tops if item.isExpanded()}
        tree.clear()
        if query:
            tree.addTopLevelItems(self._element_items(catalogue.search(query), query))
            return
        for value, names in catalogue.grouped(facet).items():
            title = catalogue.title(facet, value)
            item = self._item(title, str(len(names)), f"table:{facet}={value}", title)
            item.setChildIndicatorPolicy(QTreeWidgetItem.ChildIndicatorPolicy.ShowIndicator)
            tree.addTopLevelItem(item)
            item.setExpanded(item.data(0, _KEY) in unfolded)

    def _unfold(self, item: QTreeWidgetItem) -> None:
        if not item.childCount():
            query = item.data(0, _KEY).removeprefix("table:")
            item.addChildren(self._element_items(self.dante_session.catalogue.search(query), query))

    def _activate(self, item: QTreeWidgetItem) -> None:
        if item.childIndicatorPolicy() != QTreeWidgetItem.ChildIndicatorPolicy.ShowIndicator:
            self.open(item.data(0, _KEY))

    def _offer_panels(self, point: QPoint) -> None:
        if (item := self._tree.itemAt(point)) is None:
            return
        key, menu = item.data(0, _KEY), passing_menu(self)
        menu.addAction("Open as a table" if key.startswith("table:") else "Open", lambda: self.open(key))
        if key in self.dante_session.catalogue.entries:
            menu.addAction("Expert panel", lambda: self.open(f"expert:{key}"))
        menu.popup(self._tree.viewport().mapToGlobal(point))
