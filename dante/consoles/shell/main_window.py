"""The console's one window: the bar, the menus and icons, the docked panels, and the timer that refreshes them."""

import contextlib
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from PySide6.QtCore import QByteArray, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QKeySequence, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QApplication, QMainWindow, QMenu, QMenuBar, QTabBar, QTabWidget, QToolBar, QWidget

from dante.client import Message
from dante.consoles.layout import SavedLayout, read_layout, write_layout
from dante.consoles.panels.base import Panel, Place
from dante.consoles.panels.registry import PanelRegistry, ResolvedPanel
from dante.consoles.shell.elements_menu import add_element_menus
from dante.consoles.shell.login_dialog import LoginDialog
from dante.consoles.shell.memory_tuning import sweep_heap
from dante.consoles.shell.panel_dock import PanelDock
from dante.consoles.shell.search_popup import SearchPopup
from dante.consoles.shell.status_bar import StatusBar
from dante.consoles.state.session import REFRESH_SECONDS, ConsoleSession
from dante.consoles.widgets.basic import CENTRE, Label, caption, column, passing_menu, tip
from dante.consoles.widgets.icons import icon
from dante.consoles.widgets.theme import apply_theme, current_theme, font
from dante.errors import Code, Location, PlantError, UnknownNameError
from dante.plant.settings import read_settings

_Area = Qt.DockWidgetArea
_AREAS: dict[Place, _Area] = {
    "side": _Area.LeftDockWidgetArea,
    "main": _Area.TopDockWidgetArea,
    "element": _Area.RightDockWidgetArea,
    "below": _Area.BottomDockWidgetArea,
}
_SAVE_SECONDS = 10.0
_ANY_SIZE = 2**24 - 1


class MainWindow(QMainWindow):
    """`panels` are opened over the stored layout. Without `remember`, no layout is read or written."""

    closed = Signal()

    def __init__(
        self, folder: Path, panels: Sequence[str] = (), *, theme: str | None = None, remember: bool = True
    ) -> None:
        stored = read_layout(folder) if remember else None
        apply_theme(theme or (stored.theme if stored else "dark"))
        super().__init__()
        self.session = ConsoleSession(folder)
        self.docks: dict[str, PanelDock] = {}
        self.registry = PanelRegistry(folder, self.session.catalogue)
        try:
            for key in panels:
                self.registry.resolve(key)
        except UnknownNameError:
            self.session.close()
            raise
        self._remember, self._saved, self._saved_at = remember, stored, time.monotonic()
        self._surveyed_at, self._offered_for = 0.0, (0, "")
        self._unsized: list[PanelDock] = []
        self._has_closed_panels = False
        self._column: dict[PanelDock, int] = {}
        for fault in self.registry.faults:
            self._tell(fault)
        self._build_frame()
        if not (stored and self._restore(stored)):
            self.arrange_afresh()
        for key in panels:
            self.open(key)
        self.timer = QTimer(self, interval=round(REFRESH_SECONDS * 1000), timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.tick)
        self.timer.start()

    def _tell(self, fault: str, code: Code = Code.PANEL_FAULT) -> None:
        """Put a fault of this console's own where the operator looks for faults."""
        cpu = self.session.console.number
        self.session.book.add(Message(time.time(), "error", cpu, code, Location.CONSOLE_SCREEN, fault, fault))

    def _key_values(self) -> list[str]:
        try:
            return read_settings(self.session.folder).console.key_values
        except PlantError as error:  # edited since the plant was started
            self._tell(str(error))
            return []

    def _build_frame(self) -> None:
        self.setWindowTitle(f"{self.session.plant_name} – DANTE")
        self.setDockOptions(QMainWindow.DockOption.AllowNestedDocks | QMainWindow.DockOption.AllowTabbedDocks)
        self.setTabPosition(_Area.AllDockWidgetAreas, QTabWidget.TabPosition.North)
        for corner in Qt.Corner:
            self.setCorner(corner, _AREAS["side" if "Left" in corner.name else "element"])
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        # With a centre, Qt gives spare width to the middle column. It has a height only while no panel is there.
        self._centre = Label("Ctrl+K finds any element or panel.", "faint")
        self._centre.setAlignment(CENTRE)
        self._centre.setMinimumWidth(120)
        self.setCentralWidget(self._centre)
        self.bar = StatusBar(self.session, self._key_values())
        self.bar.open_requested.connect(self.open_or_tell)
        self.bar.user_clicked.connect(self._offer_login)
        self.finder = SearchPopup(self, self.session.catalogue, self.registry)
        self.finder.open_requested.connect(self.open_or_tell)
        self.login = LoginDialog(self, self.session)
        self.rail = QToolBar(movable=False, iconSize=QSize(22, 22))
        self.rail.setObjectName("rail")
        self.rail.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        self.addToolBar(Qt.ToolBarArea.LeftToolBarArea, self.rail)
        # Above the tool bars and the docks, where nothing can cover, move or close it.
        top, self.menus = QWidget(), QMenuBar(nativeMenuBar=False)
        top.setLayout(column(self.menus, self.bar, spacing=0))
        self.setMenuWidget(top)
        self._build_menus()
        self._offer_panels()
        room = self.screen().availableSize()
        self.resize(min(room.width(), 1600), min(room.height(), 960))

    def _build_menus(self) -> None:
        console = self.menus.addMenu("&Console")
        self._login_action = console.addAction("Log &in…", QKeySequence("Ctrl+L"), self.login.offer)
        self._logout_action = console.addAction("Log &out", self._logout)
        console.addSeparator()
        console.addAction("&Quit", QKeySequence("Ctrl+Q"), self.close)
        self._panels_menu = self.menus.addMenu("&Panels")
        elements = self.menus.addMenu("&Elements")
        elements.addAction("&Find…", QKeySequence("Ctrl+K"), self.finder.offer)
        add_element_menus(elements, self.session.catalogue, self.open_or_tell)
        view = self.menus.addMenu("&View")
        view.addAction("Light or dark &theme", QKeySequence("Ctrl+T"), self._swap_theme)
        view.addAction("&Close the panel", QKeySequence("Ctrl+W"), self._close_focused)
        view.addAction("&Reset the layout", self.arrange_afresh)
        opened = view.addMenu("&Open panels")
        opened.aboutToShow.connect(lambda: self._list_open_panels(opened))

    def _list_open_panels(self, menu: QMenu) -> None:
        menu.clear()
        for key, dock in self.docks.items():
            menu.addAction(icon(dock.panel.dante_icon), dock.windowTitle(), partial(self.open_or_tell, key))

    def _offer_panels(self) -> None:
        """The icons and the Panels menu."""
        self._offered_for = (self.session.catalogue.edition, current_theme())
        self.rail.clear()
        self._panels_menu.clear()
        self.rail.addAction(icon("search"), "Find", self.finder.offer).setToolTip("Find an element or a panel (Ctrl+K)")
        for at, kind in enumerate(self.registry.offered()):
            action = self._panels_menu.addAction(icon(kind.dante_icon), caption(kind.dante_title()))
            action.triggered.connect(lambda _=False, name=kind.name: self.open_or_tell(name))
            action.setIconText(kind.name.capitalize()[:11])
            action.setToolTip(tip(kind.dante_title()))
            action.setShortcut(QKeySequence(f"Ctrl+{at + 1}" if at < 9 else ""))
            self.rail.addAction(action)
        for each in map(self.rail.widgetForAction, self.rail.actions()):
            each.setFont(font(0.85))

    def createPopupMenu(self) -> QMenu:
        """Qt's own would hide a panel without closing it, and so without releasing its elements."""
        return None  # type: ignore[return-value]

    def open(self, key: str) -> Panel:
        """The one way in which a panel opens. One that is open comes to the front. Raises UnknownNameError."""
        choice = self.registry.resolve(key)
        dock = self.docks.get(choice.key) or self._add_dock(choice)
        dock.show()
        dock.raise_()
        dock.panel.dante_guarded(lambda: dock.panel.dante_turn_to(choice.argument))
        dock.panel.dante_tick(visible=True)
        dock.panel.setFocus()
        self._tidy()
        self._size_new_docks()
        return dock.panel

    def open_or_tell(self, key: str) -> None:
        try:
            self.open(key)
        except UnknownNameError as error:
            self._tell(str(error))

    def _add_dock(self, choice: ResolvedPanel) -> PanelDock:
        area, dock = _AREAS[choice.kind.dante_place], PanelDock(self.session, choice)
        beside = [each for each in self.docks.values() if self.dockWidgetArea(each) == area and not each.isFloating()]
        self.docks[choice.key] = dock
        dock.closed.connect(self._forget)
        dock.dockLocationChanged.connect(self._tidy)
        dock.topLevelChanged.connect(self._tidy)
        dock.open_requested.connect(self.open_or_tell)
        if beside:
            self.tabifyDockWidget(beside[-1], dock)
        else:
            self.addDockWidget(area, dock)
            self._unsized.append(dock)
        return dock

    def _tidy(self) -> None:
        docked = [dock for dock in self.docks.values() if not dock.isFloating()]
        taken = any(self.dockWidgetArea(dock) == _AREAS["main"] for dock in docked)
        self._centre.setMaximumHeight(0 if taken else _ANY_SIZE)
        self._centre.setMinimumHeight(0)
        for tabs in self.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
            tabs.setElideMode(Qt.TextElideMode.ElideNone)  # QUA… names no magnet

    def _size_new_docks(self) -> None:
        """The first panel in a place gets a size that suits the place."""
        if not self.isVisible() or not self._unsized:
            return
        new, self._unsized, line = {dock.panel.dante_place for dock in self._unsized}, [], self.fontMetrics().height()
        front = {self.dockWidgetArea(dock): dock for dock in self.docks.values() if not dock.isFloating()}
        side, main, element, below = (front.get(area) for area in _AREAS.values())
        roomy, room = self.width() > 1600, self.height() - self.menus.height() - self.bar.height()
        for place, dock, lines in (("side", side, 19 if roomy else 17), ("element", element, 30 if roomy else 25)):
            if dock and place in new:
                self.resizeDocks([dock], [lines * line], Qt.Orientation.Horizontal)
        if below and new & {"main", "below"}:
            heights = {below: room * 29 // 100} | ({main: room * 71 // 100} if main else {})
            self.resizeDocks(list(heights), list(heights.values()), Qt.Orientation.Vertical)

    def _forget(self, key: str) -> None:
        dock = self.docks.pop(key, None)
        if dock is not None:
            self.setFocus()  # or Qt would pass the focus on to an input of another panel
            self._unsized = [each for each in self._unsized if each is not dock]
            self.session.forget_panel(dock.panel)
            self.removeDockWidget(dock)
            dock.deleteLater()
            self._has_closed_panels = True
            self._tidy()

    def _close_focused(self) -> None:
        focused = QApplication.focusWidget()
        for dock in list(self.docks.values()):
            if focused is not None and dock.isAncestorOf(focused):
                dock.close()

    def arrange_afresh(self) -> None:
        """The first start's layout: a corrector beside the orbit where the plant has both."""
        catalogue = self.session.catalogue
        settable = catalogue.search("kind=CHH") or catalogue.of_class("MG1") or list(catalogue.entries)
        for dock in list(self.docks.values()):
            dock.close()
        for key in ("elements", "orbit" if catalogue.of_class("BPM") else "table", "messages", *settable[:1]):
            self.open(key)

    def _restore(self, stored: SavedLayout) -> bool:
        for key in stored.panels:
            with contextlib.suppress(UnknownNameError):  # it has left the plant
                self.open(key)
        self.restoreGeometry(QByteArray.fromBase64(stored.geometry.encode()))
        if self.restoreState(QByteArray.fromBase64(stored.docks.encode())):
            self._unsized.clear()
        return bool(self.docks)

    def _save(self) -> None:
        self._saved_at = time.monotonic()
        docks, geometry = (bytes(each.toBase64().data()).decode() for each in (self.saveState(), self.saveGeometry()))
        theme: Literal["dark", "light"] = "dark" if current_theme() == "dark" else "light"
        layout = SavedLayout(theme=theme, panels=list(self.docks), docks=docks, geometry=geometry)
        if self._remember and layout != self._saved:
            write_layout(self.session.folder, layout)
            self._saved = layout

    def tick(self) -> None:
        self.session.advance()
        if self._surveyed_at != self.session.surveyed_at:
            self._surveyed_at = self.session.surveyed_at
            self._follow_plant()
        self.bar.refresh()
        self._column = {dock: dock.height() for dock in self._middle_column()}
        for dock in list(self.docks.values()):
            dock.panel.dante_tick(dock.is_in_sight())

    def _follow_plant(self) -> None:
        """What need not be looked at in every refresh."""
        self._tidy()
        if self._has_closed_panels:
            self._has_closed_panels = False
            sweep_heap()
        for key, dock in self.docks.items():
            try:
                dock.follow(self.registry.resolve(key))
            except UnknownNameError:
                dock.follow(None)
        if self._offered_for != (self.session.catalogue.edition, current_theme()):
            self._offer_panels()
        self._login_action.setEnabled(self.session.has_users)
        self._logout_action.setEnabled(self.session.console.user is not None)
        if time.monotonic() - self._saved_at > _SAVE_SECONDS:
            self._save()

    def _swap_theme(self) -> None:
        apply_theme("light" if current_theme() == "dark" else "dark")
        self._offer_panels()
        self.bar.draw_icons()
        for dock in self.docks.values():
            dock.draw_icons()

    def _offer_login(self) -> None:
        if self.session.console.user:
            menu = passing_menu(self)
            menu.addAction("Log out", self._logout)
            menu.addAction("Log in as another…", self.login.offer)
            menu.popup(self.bar.user.mapToGlobal(self.bar.user.rect().bottomLeft()))
        elif self.session.has_users:
            self.login.offer()

    def _logout(self) -> None:
        def ended(failure: str) -> None:
            if failure:
                self._tell(f"{self.session.console.user} is still logged in. {failure}", Code.CPU_NOT_ALIVE)
                self.open_or_tell("messages")

        self.session.run_errand(self.session.console.logout, ended)

    def _middle_column(self) -> list[PanelDock]:
        areas = (_AREAS["main"], _AREAS["below"])
        in_front = (dock for dock in self.docks.values() if dock.is_in_sight() and not dock.isFloating())
        return [dock for dock in in_front if self.dockWidgetArea(dock) in areas]

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Qt would give all new height to the messages. The panels keep their shares instead."""
        super().resizeEvent(event)
        docks = self._middle_column()
        if len(docks) == 2 and docks == list(self._column):
            scale = sum(dock.height() for dock in docks) / sum(self._column.values())
            self.resizeDocks(docks, [round(self._column[dock] * scale) for dock in docks], Qt.Orientation.Vertical)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._size_new_docks()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.timer.isActive():
            self.timer.stop()
            self._save()
            self.login.close()
            self.session.close()
            for dock in self.docks.values():
                dock.hide()  # a detached one would stay behind, with values that no longer move
            self.closed.emit()
        super().closeEvent(event)
