"""The Elements menu, which fills itself as it is opened."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QMenu

from dante.consoles.state.element_index import FACETS, ElementIndex
from dante.consoles.widgets.basic import caption

_MOST_IN_A_MENU = 60


def add_element_menus(menu: QMenu, catalogue: ElementIndex, open_panel: Callable[[str], object]) -> None:
    def fill_facet(submenu: QMenu, facet: str) -> None:
        for old in submenu.findChildren(QMenu):
            old.deleteLater()
        submenu.clear()
        for value in catalogue.grouped(facet):
            leaf = submenu.addMenu(caption(catalogue.title(facet, value)))
            leaf.aboutToShow.connect(partial(fill_leaf, leaf, f"{facet}={value}"))

    def fill_leaf(leaf: QMenu, query: str) -> None:
        leaf.clear()
        names = catalogue.search(query)
        leaf.addAction(f"Table of all {len(names)}", lambda: open_panel(f"table:{query}"))
        leaf.addSeparator()
        for entry in map(catalogue.entries.__getitem__, names[:_MOST_IN_A_MENU]):
            text = f"{entry.name}   {entry.description[:40]}{'   (simulated)' * entry.simulated}"
            leaf.addAction(caption(text), partial(open_panel, entry.name))
        if len(names) > _MOST_IN_A_MENU:
            leaf.addAction(f"The table has {len(names) - _MOST_IN_A_MENU} more").setEnabled(False)

    for facet in FACETS:
        submenu = menu.addMenu(f"By {facet}")
        submenu.aboutToShow.connect(partial(fill_facet, submenu, facet))
