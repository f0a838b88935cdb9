"""A form for any service, made from its description."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from PySide6.QtWidgets import QLineEdit, QMenu, QPushButton, QSizePolicy

from dante.client import Record
from dante.consoles.instruments.base import Control
from dante.consoles.widgets.basic import button, caption, column, restyle, row, tip
from dante.consoles.widgets.number_text import format_value, limits_text, parse_typed
from dante.mailbox.descriptions import Field, Service


class _Choice(QPushButton):
    """A combo box would change under a passing wheel; a button with a menu does not."""

    def __init__(self, field: Field, choices: Sequence[str]) -> None:
        super().__init__(f"{field.name} ▾")
        self.chosen = ""
        menu = QMenu(self)
        for choice in choices:
            menu.addAction(caption(choice), partial(self._choose, choice))
        self.clicked.connect(lambda: menu.popup(self.mapToGlobal(self.rect().bottomLeft())))
        self.setProperty("look", "choice")
        self._name = field.name
        if field.default is not None:
            self._choose(format_value(field.default))

    def _choose(self, choice: str) -> None:
        self.chosen = choice
        self.setText(caption(f"{self._name} = {choice} ▾"))


class ServiceForm(Control):
    """An input for each parameter, and Send. Unlike a setpoint field it never shows the device's value."""

    def __init__(self, element: str, service: Service, static: dict[str, Any]) -> None:
        super().__init__(element, service.code)
        self._inputs = [(field, *service.limits(field, static)) for field in service.parameters]
        self.editors = [self._editor(*each) for each in self._inputs]
        self.button = button("Send", self._submit)
        inputs = column(*self.editors) if self.editors else None
        self.setLayout(row(inputs, self.button, spacing=4, grow=inputs))
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def _editor(self, field: Field, low: float | None, high: float | None) -> QLineEdit | _Choice:
        made: QLineEdit | _Choice
        if choices := ("on", "off") if field.type == "bool" else field.choices:
            made = _Choice(field, choices)
        else:
            default = "" if field.default is None else f" = {field.default}"
            made = QLineEdit(placeholderText=f"{field.name}{default}" + f" ({field.unit})" * bool(field.unit))
            made.returnPressed.connect(self._submit)
            made.textEdited.connect(lambda text: restyle(made, "look", "unsent" if text else ""))
        made.setMinimumWidth(64)
        made.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        made.setToolTip(tip(f"{field.name}: {field.wanted}", limits_text(low, high, field.unit)))
        return made

    def _follow(self, record: Record) -> None:
        self._judge(record)
        self.button.setEnabled(not self.locked)

    def _parameters(self) -> list[object]:
        texts = [each.text() if isinstance(each, QLineEdit) else each.chosen for each in self.editors]
        while texts and not texts[-1] and not self._inputs[len(texts) - 1][0].required:
            texts.pop()
        values = []
        for text, (field, low, high) in zip(texts, self._inputs, strict=False):
            if not text and field.default is None:
                raise ValueError(f"{self._code} needs {field.name}.")
            values.append(parse_typed(field, text, low, high) if text else field.default)
        return values

    def _submit(self) -> None:
        assert self._board is not None
        try:
            if self.locked:
                raise ValueError(f"{self._obstacle}.")
            self._send(*self._parameters())
        except ValueError as error:
            self._board.complain(f"Not sent to {self.element}: {error}")
        else:
            for editor in self.editors:
                restyle(editor, "look", "")
