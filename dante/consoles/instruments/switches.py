"""The instruments that are pressed: `Switch` and `CommandButton`."""

from PySide6.QtWidgets import QSizePolicy, QWidget

from dante.client import Record
from dante.client.reading.views import ElementView
from dante.consoles.instruments.base import Control
from dante.consoles.widgets.containers import row
from dante.consoles.widgets.inputs import ButtonRow, ask_to_confirm, button
from dante.consoles.widgets.number_text import format_value


class _ButtonControl(Control):
    """A control that sends on a click, or with `confirm` on a second click."""

    def __init__(self, element: str, service: str, confirm: bool) -> None:
        super().__init__(element, service)
        self._confirm = confirm
        self.setSizePolicy(QSizePolicy.Policy.Maximum, QSizePolicy.Policy.Fixed)

    def _press(self, pressed: QWidget, *parameters: object) -> None:
        if self._confirm:
            command = " ".join(map(str, (self._code, self.element, *parameters)))
            ask_to_confirm(pressed, f"Send {command}", lambda: self._send(*parameters))
        else:
            self._send(*parameters)


class Switch(_ButtonControl):
    """One button for each choice of a service: `Switch("QUATM001", "POWR")`.

    The lit button is what the device reports, never what was clicked.

    Args:
        element: The element's name.
        service: The service that it sends, whose first parameter is a choice or a Boolean.
        shows: The field that decides which button is lit, for a service that sets no reading. If the service sets a
            reading, that reading decides.
        confirm: Whether a command takes a second click.
    """

    def __init__(self, element: str, service: str, *, shows: str = "", confirm: bool = False) -> None:
        super().__init__(element, service, confirm)
        self._field_name = shows
        self._button_row = ButtonRow()
        self._button_row.clicked.connect(lambda choice: self._press(self._button_row.buttons[choice], choice))
        self.setLayout(row(self._button_row))

    def position(self) -> str:
        """Return the choice that is lit, or "" if none is."""
        return self._button_row.selected

    def _apply_description(self, view: ElementView) -> None:
        super()._apply_description(view)
        choices = ("on", "off") if self._parameter.type == "bool" else tuple(self._parameter.choices)
        if choices != tuple(self._button_row.buttons):
            self._button_row.set_choices(choices)

    def _show_record(self, record: Record) -> None:
        self._update_lock(record)
        self._button_row.setEnabled(not self.locked)
        reported = format_value(vars(record).get(self._field_name)) if record.quality == "good" else ""
        if (lit := reported if reported in self._button_row.buttons else "") != self._button_row.selected:
            self._button_row.select(lit)


class CommandButton(_ButtonControl):
    """A button that sends one fixed command: `CommandButton("Fire", "KCKTM001", "TRIG")`.

    Args:
        text: The text on the button.
        element: The element's name.
        service: The service that it sends.
        *parameters: The service's parameters.
        confirm: Whether the command takes a second click.
    """

    def __init__(self, text: str, element: str, service: str, *parameters: object, confirm: bool = False) -> None:
        super().__init__(element, service, confirm)
        self._parameters = parameters
        self._button = button(text, lambda: self._press(self._button, *parameters))
        self.setLayout(row(self._button))

    def _show_record(self, record: Record) -> None:
        self._update_lock(record, *self._parameters)
        self._button.setEnabled(not self.locked)
