"""The expert's panel for any element: every field, every service, its queues, a command line and the override."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QGridLayout, QLayout, QLineEdit

from dante.client import Ticket
from dante.client.reading.plant_status import queued_commands
from dante.consoles.instruments.activity import Activity
from dante.consoles.instruments.service_form import ServiceForm
from dante.consoles.instruments.switches import CommandButton
from dante.consoles.panels.base import ElementPanel, heading
from dante.consoles.widgets.basic import ElidedLabel, Label, clock, column, row, tip
from dante.consoles.widgets.number_text import NO_VALUE, format_value
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import RELEASE, STOP, split_parameters
from dante.mailbox.queue_list import QueuedCommand
from dante.mailbox.records import COMMON_FIELDS

_FIELD_COLUMNS = (Column("Field", "waiting_commands"), Column("Value", ""))
_QUEUE_COLUMNS = (Column("Queue", "Progress"), Column("Console", "100"), Column("Command", ""))
_QUEUE_ROWS = 5


class _CommandLine(QLineEdit):
    """Up and Down go through what was sent."""

    def __init__(self, element: str) -> None:
        super().__init__(placeholderText=f"Any command, as in: SETT {element} 1.5")
        self._history: list[str] = []
        self._at = 0

    def remember(self) -> None:
        self._history = [*self._history[-99:], self.text()]
        self._at = len(self._history)
        self.clear()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self._at = min(max(self._at + (1 if event.key() == Qt.Key.Key_Down else -1), 0), len(self._history))
            self.setText([*self._history, ""][self._at])
        elif event.key() == Qt.Key.Key_Escape:
            self.clear()
        else:
            super().keyPressEvent(event)


class ExpertPanel(ElementPanel):
    name = "expert"
    dante_icon = "expert"
    dante_place = "main"

    def dante_caption(self) -> str:
        return f"{self.element} expert"

    def dante_head(self, about: ElidedLabel) -> QLayout:
        override = CommandButton("Override", self.element, RELEASE, "force", confirm=True)
        return column(about, row(Activity(self.element), override))

    def build(self) -> None:
        view = self.dante_session.view(self.element)
        assert view is not None
        described = view.element_class
        self._fields: dict[str, Field] = {field.name: field for field in (*described.readings, *described.statics)}
        self._dynamic = self._field_table([*(field.name for field in described.readings), *COMMON_FIELDS])
        self._static = self._field_table(list(view.static))
        self._dynamic.activated.connect(lambda index: self._chart(self._dynamic.keys[index.row()]))
        self._queued = KeyedTable[tuple[int, QueuedCommand]](
            _QUEUE_COLUMNS, self._queue_cells, "Both queues are empty."
        )
        self._queued.setFixedHeight((_QUEUE_ROWS + 1) * self._queued.row_height + 4)
        self._line = _CommandLine(self.element)
        self._line.returnPressed.connect(self._send_line)
        self._outcome = ElidedLabel(tone="muted")
        self._last: tuple[str, Ticket] | None = None
        services = QGridLayout()
        services.setSpacing(4)
        services.setColumnStretch(1, 1)
        for at, service in enumerate(each for each in described.services if each.code not in (STOP, RELEASE)):
            code = Label(service.code + " *" * service.expert, bold=True)
            code.setToolTip(tip(service.usage, service.description, "For experts only." * service.expert))
            services.addWidget(code, at, 0)
            services.addWidget(ServiceForm(self.element, service, view.static), at, 1)
        if not services.count():
            services.addWidget(Label("Only STOP and RELE.", "faint"), 0, 0)
        fields = column(heading("Dynamic record"), self._dynamic, heading("Static record"), self._static, None)
        commands = column(
            *(heading("Command line"), self._line, self._outcome),
            *(heading("Services"), services, heading("Queues"), self._queued, None),
        )
        both = row(fields, commands, spacing=18)
        both.setStretch(0, 1)
        both.setStretch(1, 1)
        self.add(both, stretch=1)

    def _field_table(self, names: list[str]) -> KeyedTable[str]:
        table = KeyedTable[str](_FIELD_COLUMNS, self._field_cells)
        table.horizontalHeader().hide()
        table.set_keys(names)
        table.fit_height(len(names))
        table.setMinimumWidth(table.columnWidth(0) + 110)
        return table

    def _field_cells(self, name: str) -> tuple[Cell, Cell]:
        record = self.read(self.element)
        value, unit = vars(record).get(name), self._fields[name].unit if name in self._fields else ""
        if name in ("time", "reserved_at"):
            text = clock(value) if value else NO_VALUE
        elif isinstance(value, bool):
            text = "yes" if value else "no"
        else:
            text = f"{value:.9g}" if isinstance(value, float) else format_value(value)
        text += f" {unit}" if unit and isinstance(value, int | float) else ""
        if record.quality == "good" or name in self._static.keys:
            return (name, "muted"), text
        return (name, "muted"), (text, "warning" if name.startswith("quality") else "faint")

    def _queue_cells(self, key: tuple[int, QueuedCommand]) -> tuple[Cell, ...]:
        place, command = key
        return "Progress" if command.running else (f"Wait {place}", "muted"), str(command.console), command.text

    def _chart(self, name: str) -> None:
        if name in self._fields and self._fields[name].type in ("float", "int"):
            self.open(f"chart:{self.element}.{name}")

    def _send_line(self) -> None:
        try:
            words = split_parameters(self._line.text())
            if len(words) < 2:
                raise ValueError(f"a command is a service, an element and parameters, as in STOP {self.element}")
        except ValueError as error:
            self.complain(f"Not sent: {error}.")
            return
        self._last = (self._line.text(), self.send(*words))
        self._line.remember()

    def refresh(self) -> None:
        self._dynamic.refresh()
        busy = self.read(self.element).busy and self.element in self.dante_session.catalogue.entries
        self._queued.set_keys(list(enumerate(queued_commands(self.dante_session.reader, self.element) if busy else ())))
        if self._last:
            text, ticket = self._last
            ending = ticket.error.code if ticket.error else "done" if ticket.done else "under way"
            self._outcome.say(f"{text}: {ending}", "error" if ticket.error else "muted")
