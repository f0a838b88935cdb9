"""The frame around one panel."""

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QDockWidget, QFrame, QLabel, QToolButton

from dante.consoles.panels.base import Panel
from dante.consoles.panels.registry import ResolvedPanel
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.basic import ElidedLabel, SimulatedBadge, caption, row
from dante.consoles.widgets.icons import icon


class PanelDock(QDockWidget):
    closed = Signal(str)
    open_requested = Signal(str)

    def __init__(self, desk: ConsoleSession, choice: ResolvedPanel) -> None:
        super().__init__()
        self.key = choice.key
        self.badge = SimulatedBadge()
        self._desk = desk
        self._followed: object = None
        self._counted: object = None
        self._title, self._picture = ElidedLabel(bold=True, scale=1.05), QLabel()
        self._buttons = {"float": QToolButton(), "close": QToolButton()}
        self._buttons["float"].setToolTip("Detach or dock")
        self._buttons["close"].setToolTip("Close (Ctrl+W)")
        self._buttons["float"].clicked.connect(lambda: self.setFloating(not self.isFloating()))
        self._buttons["close"].clicked.connect(self.close)
        for each in self._buttons.values():
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            each.setIconSize(QSize(14, 14))
        line = row(self._picture, self._title, self.badge, *self._buttons.values(), spacing=6, grow=self._title)
        line.setContentsMargins(10, 5, 5, 5)
        bar = QFrame()
        bar.setObjectName("title")
        bar.setLayout(line)
        self.setTitleBarWidget(bar)
        self.setObjectName(choice.key)
        self.panel = self._mount(choice)
        self.draw_icons()
        self.follow(choice)

    def _mount(self, choice: ResolvedPanel) -> Panel:
        panel = choice.kind(self._desk, choice.argument)
        panel.open_requested.connect(self.open_requested)
        self.setWidget(panel)
        self._title.say(panel.dante_caption())
        # Qt makes a tab's text and its tooltip of the window title, and would take markup in it for markup.
        self.setWindowTitle(caption(panel.dante_caption()).replace("<", "["))
        return panel

    def follow(self, choice: ResolvedPanel | None) -> None:
        """Build the panel anew if a reload has changed what it was built from, and say what in it is simulated."""
        old, catalogue = self.panel, self._desk.catalogue
        if choice and self._followed is not catalogue.signature:
            self._followed = catalogue.signature
            if type(old) is not choice.kind or old.dante_foundation() != old.dante_built_from:
                self.panel = self._mount(choice._replace(argument=old.dante_argument))
                self._desk.hand_over(old, self.panel)
                old.hide()
                old.deleteLater()
                self.draw_icons()
        shown = (
            self.panel.dante_elements_shown() if self.panel.dante_is_built else Panel.dante_elements_shown(self.panel)
        )
        if (counted := (self.panel, catalogue.edition, shown)) != self._counted:
            self._counted, simulated = counted, catalogue.simulated_among(shown)
            self.panel.dante_all_simulated = len(simulated) == len(shown) > 0
            self.badge.count(simulated, len(shown))

    def draw_icons(self) -> None:
        self._picture.setPixmap(icon(self.panel.dante_icon).pixmap(16, 16))
        for name, each in self._buttons.items():
            each.setIcon(icon(name))

    def is_in_sight(self) -> bool:
        """Qt calls a dock behind another's tab visible, and parks it outside the window."""
        return (
            self.isVisible() and not self.window().isMinimized() and (self.isFloating() or self.geometry().right() >= 0)
        )

    def closeEvent(self, event: QCloseEvent) -> None:
        super().closeEvent(event)
        self.closed.emit(self.key)
