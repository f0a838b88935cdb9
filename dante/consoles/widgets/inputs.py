"""Buttons, search fields and pop-up menus."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QLineEdit, QMenu, QPushButton, QWidget

from dante.consoles.widgets.containers import discard, row
from dante.consoles.widgets.labels import as_words, tooltip


def menu_text(text: str) -> str:
    """Escape a text for a menu or a button, where an ampersand would mark a shortcut."""
    return text.replace("&", "&&")


def button(text: str, action: Callable[[], object], look: str = "", hint: str = "") -> QPushButton:
    """Make a button. `look` is one of the style sheet's, such as "quiet" or "urgent", and `hint` is the tooltip."""
    widget = QPushButton(menu_text(text))
    # A click leaves the focus where it is, so that a later space bar does not press the button again.
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    widget.setProperty("look", look)
    widget.setToolTip(tooltip(hint))
    widget.clicked.connect(lambda: action())
    return widget


def check_box(text: str, hint: str) -> QCheckBox:
    box = QCheckBox(text)
    box.setToolTip(tooltip(hint))
    return box


def search_field(placeholder: str, on_change: Callable[[], object]) -> QLineEdit:
    field = QLineEdit(placeholderText=placeholder, clearButtonEnabled=True)
    field.textChanged.connect(lambda: on_change())
    return field


class ButtonRow(QWidget):
    """A row of joined buttons, of which at most one is selected.

    A click only emits `clicked`. The owner decides what is selected, so that a switch can show the device's state.
    """

    clicked = Signal(str)

    def __init__(self, choices: Sequence[str] = (), selected: str = "") -> None:
        super().__init__()
        self.buttons: dict[str, QPushButton] = {}
        self.selected = selected
        self._row = row(spacing=0)
        self.setLayout(self._row)
        self.set_choices(choices)

    def set_choices(self, choices: Sequence[str]) -> None:
        for old in self.buttons.values():
            discard(old)
        self.buttons = {}
        places = {0: "first", len(choices) - 1: "last"}
        for position, choice in enumerate(choices):
            widget = self.buttons[choice] = button(as_words(choice), partial(self._on_click, choice))
            widget.setCheckable(True)
            widget.setChecked(choice == self.selected)
            if len(choices) > 1:
                widget.setProperty("place", places.get(position, "middle"))
            self._row.addWidget(widget)

    def select(self, selected: str) -> None:
        self.selected = selected
        for choice, widget in self.buttons.items():
            widget.setChecked(choice == selected)

    def _on_click(self, choice: str) -> None:
        self.select(self.selected)  # Qt has toggled the button, so undo that
        self.clicked.emit(choice)


def selector(choices: Sequence[str], on_change: Callable[[], object]) -> ButtonRow:
    """Make a row of buttons in which a click selects. The first is selected at the start."""
    buttons = ButtonRow(choices, choices[0])
    buttons.clicked.connect(buttons.select)
    buttons.clicked.connect(lambda: on_change())
    return buttons


def temporary_menu(parent: QWidget) -> QMenu:
    """Make a menu that deletes itself after it has been shown once."""
    menu = QMenu(parent)
    menu.aboutToHide.connect(menu.deleteLater)
    return menu


def show_below(menu: QMenu, widget: QWidget) -> None:
    menu.popup(widget.mapToGlobal(widget.rect().bottomLeft()))


def ask_to_confirm(widget: QWidget, text: str, action: Callable[[], object]) -> None:
    """Ask for a second click, in a menu below the widget. A double click on the widget therefore confirms nothing."""
    menu = temporary_menu(widget)
    menu.addAction(menu_text(text), action)
    menu.addAction("Cancel")
    show_below(menu, widget)
