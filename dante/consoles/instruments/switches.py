"""The instruments that are pressed: switch and command button."""

from PySide6.QtWidgets import QSizePolicy, QWidget

from dante.client import Record
from dante.client.reading.views import ElementView
from dante.consoles.instruments.base import Control
from dante.consoles.widgets import basic
from dante.consoles.widgets.basic import Segments, button, row
from dante.consoles.widgets.number_text import format_value


class _Pressed(Control):
    def __init__(self, element: str, service: str, confirm: bool) -> None:
        super().__init__(element, service)
        self._confirm = confirm
        self.setSizePolicy(QSizePolicy.Policy.Maximum, QSizePolicy.Policy.Fixed)

    def _press(self, pressed: QWidget, *parameters: object) -> None:
        if self._confirm:
            command = " ".join(map(str, (self._code, self.element, *parameters)))
            basic.confirm(pressed, f"Send {command}", lambda: self._send(*parameters))
        else:
            self._send(*parameters)


class Switch(_Pressed):
    """One button for each choice of a service: `Switch("QUATM001", "POWR")`.

    The lit one is what the device reports, never what was clicked: the reading that the service sets, or the field
    named by `shows`. With `confirm`, a command takes a second click.
    """

    def __init__(self, element: str, service: str, *, shows: str = "", confirm: bool = False) -> None:
        super().__init__(element, service, confirm)
        self._field_name = shows
        self._segments = Segments()
        self._segments.chosen.connect(lambda choice: self._press(self._segments.buttons[choice], choice))
        self.setLayout(row(self._segments))

    def position(self) -> str:
        """The choice that is lit; empty if none is."""
        return self._segments.lit

    def _describe(self, view: ElementView) -> None:
        super()._describe(view)
        choices = ("on", "off") if self._parameter.type == "bool" else tuple(self._parameter.choices)
        if choices != tuple(self._segments.buttons):
            self._segments.offer(choices)

    def _follow(self, record: Record) -> None:
        self._judge(record)
        self._segments.setEnabled(not self.locked)
        found = format_value(vars(record).get(self._field_name)) if record.quality == "good" else ""
        if (lit := found if found in self._segments.buttons else "") != self._segments.lit:
            self._segments.light(lit)


class CommandButton(_Pressed):
    """Sends one fixed command: `CommandButton("Fire", "KCKTM001", "TRIG")`. With `confirm`, it takes a second click."""

    def __init__(self, text: str, element: str, service: str, *parameters: object, confirm: bool = False) -> None:
        super().__init__(element, service, confirm)
        self._parameters = parameters
        self._button = button(text, lambda: self._press(self._button, *parameters))
        self.setLayout(row(self._button))

    def _follow(self, record: Record) -> None:
        self._judge(record, *self._parameters)
        self._button.setEnabled(not self.locked)
