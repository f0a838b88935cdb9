"""`Panel` and `ElementPanel`: what the shipped panels and a plant's own are built on."""

import sys
from collections.abc import Callable, Collection
from typing import ClassVar, Literal

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QGridLayout, QLayout, QScrollArea, QSizePolicy, QWidget

from dante.client import Record, Ticket
from dante.consoles.instruments.activity import Activity
from dante.consoles.instruments.base import Control, InstrumentHost
from dante.consoles.state.element_index import ElementIndex
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.basic import ElidedLabel, Label, button, column, row
from dante.errors import Code, CommandError, StaleError
from dante.plant.tracebacks import describe_exception

Place = Literal["side", "main", "element", "below"]
_LONGEST_COMPLAINT = 300


class _Notice(QFrame):
    """At the panel's foot, where its coming moves no control."""

    def __init__(self, explain: Callable[[str], object]) -> None:
        super().__init__()
        self.setObjectName("notice")
        self.label = Label(tone="error", wrap=True)
        self.label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._code = ""
        self._help = button("?", lambda: explain(self._code), "quiet", "What this means, and what to do")
        line = row(self.label, self._help, button("✕", self.hide, "quiet", "Dismiss"), spacing=0, grow=self.label)
        line.setContentsMargins(10, 5, 4, 5)
        self.setLayout(line)
        self.hide()

    def tell(self, text: str, code: str = "") -> None:
        self._code = code
        self.label.say(text if len(text) <= _LONGEST_COMPLAINT else f"{text[:_LONGEST_COMPLAINT]}…")
        self._help.setVisible(bool(code))
        self.show()


class Panel(InstrumentHost):
    """A panel for the whole plant. `build` places its instruments, and they do the rest.

    The names that begin with `dante_` are DANTE's own and not public. A subclass may use any other name.
    """

    name: ClassVar[str] = ""  # for `dante console --panel`; a class without one is only a base for others
    title: ClassVar[str] = ""  # if it is to differ from the name
    dante_icon: ClassVar[str] = "panel"
    dante_place: ClassVar[Place] = "main"
    dante_margin: ClassVar[int] = 12
    dante_many: ClassVar[bool] = False  # is there one for each argument?

    def __init__(self, desk: ConsoleSession, argument: str = "") -> None:
        super().__init__(desk)
        self.dante_argument = argument
        self.__failure = ""
        self.dante_built_from = self.dante_foundation()
        self.dante_notice = _Notice(lambda code: self.open(f"errors:{code}"))
        body = QWidget()
        self.__grid = QGridLayout(body)
        sides, ends = self.dante_margin, min(self.dante_margin, 9)
        self.__grid.setContentsMargins(sides, ends, sides, ends)
        self.__grid.setHorizontalSpacing(12)
        self.__grid.setVerticalSpacing(7 if self.dante_margin else 0)
        self.__grid.setColumnStretch(1, 1)
        self.__rows = 0
        self.__scroll = QScrollArea(widgetResizable=True)
        self.__scroll.setObjectName("body")
        self.__scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.dante_frame = column(self.__scroll, spacing=0, grow=self.__scroll)
        self.__content = QWidget()
        self.__content.setLayout(self.dante_frame)
        self.setLayout(column(self.__content, self.dante_notice, spacing=0, grow=self.__content))
        # A click on the background then takes the focus, which disarms a knob.
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setAutoFillBackground(True)
        self.dante_is_built = False
        self.dante_guarded(self.dante_assemble)
        if not any(map(self.__grid.rowStretch, range(self.__rows))):
            self.__grid.setRowStretch(self.__rows, 1)
        self.__scroll.setWidget(body)
        self.dante_guarded(self.dante_adopt)
        desk.work_on(self, self.dante_elements_worked_on())
        self.dante_guarded(lambda: desk.keep_measuring(self, self.dante_elements_measured()))

    def build(self) -> None:
        """Place the instruments, with `add`, `add_row` and `add_heading`."""

    def refresh(self) -> None:
        """Called ten times a second while the panel is in sight, for what no instrument does. Never wait here."""

    def add(self, part: QWidget | QLayout, *, stretch: int = 0) -> None:
        """Any widget or layout, across the panel's width. Those with `stretch` share the spare height."""
        if isinstance(part, QLayout):
            self.__grid.addLayout(part, self.__rows, 0, 1, 2)
        else:
            self.__grid.addWidget(part, self.__rows, 0, 1, 2)
        self.__grid.setRowStretch(self.__rows, stretch)
        self.__rows += 1

    def add_row(self, label: str, *widgets: QWidget | None) -> None:
        """Widgets side by side, behind a label. None pushes those after it to the right."""
        line = row(*widgets)
        if not any(each and each.sizePolicy().expandingDirections() & Qt.Orientation.Horizontal for each in widgets):
            line.addStretch(0)
        self.__grid.addWidget(Label(label, "muted"), self.__rows, 0)
        self.__grid.addLayout(line, self.__rows, 1)
        self.__rows += 1

    def add_heading(self, text: str) -> None:
        self.add(heading(text))

    def names(self, pattern: str = "*") -> list[str]:
        """The elements that match a pattern, in the order of the element list."""
        return self.dante_session.reader.names(pattern)

    def read(self, element: str) -> Record:
        """An element's record as the instruments show it now, whatever its quality."""
        return self.dante_session.record(element.upper())

    def send(self, service: str, element: str, *parameters: object, latest: bool = False) -> Ticket:
        """Send a command. The panel shows its error, if any, and releases the element when it is closed."""
        self.dante_notice.hide()
        self.dante_session.work_on(self, [element.upper()])
        return self.dante_session.send(
            service.upper(), element.upper(), *parameters, latest=latest, on_end=self.dante_ended
        )

    def open(self, panel: str) -> None:
        """Open another panel, named as for `dante console --panel`."""
        self.open_requested.emit(panel)

    def complain(self, text: str) -> None:
        """Show what went wrong at the panel's foot, until the next command."""
        self.dante_notice.tell(text)

    # What follows is between a panel and its window.

    @classmethod
    def dante_suits(cls, catalogue: ElementIndex) -> bool:
        """Is it worth a place in this plant's menu?"""
        return True

    @classmethod
    def dante_title(cls) -> str:
        return cls.title or cls.name.capitalize()

    def dante_caption(self) -> str:
        return self.dante_title()

    def dante_assemble(self) -> None:
        self.build()
        self.dante_is_built = True

    def dante_turn_to(self, argument: str) -> None:
        """It is opened, perhaps again, with this argument."""

    def dante_foundation(self) -> object:
        """What `build` went by. When a reload changes it, the window builds the panel anew."""
        return self.dante_session.catalogue.edition

    def dante_elements_shown(self) -> Collection[str]:
        return {element for instrument in self.dante_instruments for element in instrument._elements()}

    def dante_elements_measured(self) -> Collection[str]:
        """Those that it keeps measuring while it is open."""
        return self.dante_elements_shown()

    def dante_elements_worked_on(self) -> Collection[str]:
        """From the start, those that it has a control for. `send` adds any other that it commands."""
        return {instrument.element for instrument in self.dante_instruments if isinstance(instrument, Control)}

    def dante_tick(self, visible: bool) -> None:
        if not self.__content.isHidden() and not self.dante_guarded(lambda: self.dante_pull_instruments(visible)):
            self.__content.hide()  # values that have stopped must not look alive
        if self.__failure:
            if self.dante_notice.isHidden():
                self.complain(self.__failure)
        elif visible and self.dante_is_built:
            self.dante_guarded(self.refresh)

    def dante_guarded(self, step: Callable[[], None]) -> bool:
        """False if it failed. A fault in one panel must not take the console with it."""
        try:
            step()
        except StaleError:
            pass  # its DEVIL has not described an element yet; when it does, the panel is built anew
        except Exception as error:
            self.__failure = f"This panel has failed. {describe_exception(self.dante_session.folder / 'panels', error)}"
            self.complain(self.__failure)
            sys.excepthook(type(error), error, error.__traceback__)
            return False
        return True

    def dante_ended(self, error: CommandError | None) -> None:
        if error is None or error.code == Code.SUPERSEDED or not self.dante_session.is_open(self):
            return
        if error.code != Code.STOPPED or f"console {self.dante_session.console.number}" not in error.detail.lower():
            self.dante_notice.tell(error.detail or error.code, error.code)


def heading(text: str) -> Label:
    made = Label(text.upper(), "faint", scale=0.85, bold=True)
    made.setContentsMargins(0, 6, 0, 0)
    made.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
    return made


class ElementPanel(Panel):
    """The operator's panel for each element of the class named by `code`.

    `self.element` is the element's name. Its description and its `Activity` are at the top already.
    """

    code: ClassVar[str] = ""
    dante_place: ClassVar[Place] = "element"
    dante_many = True

    def __init__(self, desk: ConsoleSession, element: str) -> None:
        self.element = element
        super().__init__(desk, element)

    def dante_caption(self) -> str:
        return self.element

    def dante_assemble(self) -> None:
        view = self.dante_session.view(self.element)
        about = view and (view.static["description"] or view.element_class.description)
        head = self.dante_head(ElidedLabel(about or "", "muted"))
        head.setContentsMargins(self.dante_margin, 4, self.dante_margin, 0)
        self.dante_frame.insertLayout(0, head)  # above what scrolls, so that Stop is always in reach
        if view:
            super().dante_assemble()

    def dante_head(self, about: ElidedLabel) -> QLayout:
        expert = button("Expert", lambda: self.open(f"expert:{self.element}"), "quiet", "Every field and service")
        return column(row(about, expert, grow=about), Activity(self.element))

    def dante_foundation(self) -> object:
        view = self.dante_session.view(self.element)
        # While an element is away, its panel stays as it was and shows stale values.
        return (view.element_class, view.static) if view else getattr(self, "dante_built_from", None)

    def dante_elements_worked_on(self) -> Collection[str]:
        return {self.element, *super().dante_elements_worked_on()}
