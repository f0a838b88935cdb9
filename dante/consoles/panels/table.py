"""Many elements, one a row."""

from collections.abc import Collection
from typing import Any, NamedTuple

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QAbstractItemView, QLineEdit, QWidget

from dante.client import Record
from dante.client.reading.views import ElementView
from dante.consoles.instruments.activity import Activity, flags_text, running_text
from dante.consoles.instruments.setpoint_field import SetpointField
from dante.consoles.panels.base import Panel
from dante.consoles.widgets.basic import Label, WidgetHolder, button, confirm, restyle, row, search_field
from dante.consoles.widgets.number_text import decimals_for, format_value, parse_typed
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.mailbox.descriptions import NUMERIC, ElementClass, Field
from dante.mailbox.messages import RELEASE, STOP

_COLUMNS = (
    Column("Element", "QUASR000 "),
    Column("Setpoint", "-000.000 kV", right=True),
    Column("Readback", "-0.000, -0.000 mm", right=True),
    Column("State", "▲ INVALID"),
    Column("Owner", "this one"),
    Column("Command", "SETT 00% +1"),
    Column("", "SIM"),
    Column("Description", "", spare=True),
)
_SIMULATED: Cell = ("SIM", "faint")


def readbacks(described: ElementClass) -> list[Field]:
    """The readings that stand for an element of this class: usually one, in the unit of its setpoint."""
    numbers = [field for field in described.readings if field.type in NUMERIC and not field.is_array]
    if [field.name for field in numbers[:2]] == ["x", "y"]:
        return numbers[:2]
    settings, setting = {service.sets for service in described.services}, described.service("SETT")
    measured = [field for field in numbers if field.name not in settings]
    alike = [field for field in measured if setting and setting.bounded and field.unit == setting.bounded.unit]
    return (alike or measured or numbers or list(described.readings))[:1]


def state_cell(record: Record, field: str) -> Cell:
    if record.quality != "good":
        return record.quality.upper(), "warning"
    state = format_value(vars(record)[field]) if field else ""
    if state == "fault":
        return state, "error"
    return (flags, "warning") if (flags := flags_text(record)) else state


class _Plan(NamedTuple):
    """How to show one element. It is worked out once, as the table asks for hundreds of rows ten times a second."""

    view: ElementView | None
    kept: list[Any]  # what the last idle row went by, and its cells before and after the readback
    setpoint: tuple[str, int | None, str] | None = None  # field, decimals, unit with its space
    readback: tuple[list[str], int | None, str] | None = None
    state: str = ""
    tail: tuple[Cell, Cell] = ("", "")


def _plan(view: ElementView | None, simulated: bool) -> _Plan:
    if view is None:
        return _Plan(None, [])
    described, static = view.element_class, view.static

    def form(field: Field) -> tuple[int | None, str]:
        return decimals_for(described, field, static), f" {field.unit}".rstrip()

    setting, shown = described.service("SETT"), readbacks(described)
    setpoint = view.reading(setting.sets) if setting else None
    states = [field.name for field in described.readings if field.type == "enum" or field.name == "state"]
    return _Plan(
        view,
        [],
        (setpoint.name, *form(setpoint)) if setpoint else None,
        ([field.name for field in shown], *form(shown[0])) if shown else None,
        "state" if "state" in states else next(iter(states), ""),
        (_SIMULATED if simulated else "", (static["description"], "muted")),
    )


class _CommonSetting(QLineEdit):
    """As in a setpoint field, typed text looks unsent and Escape takes it back."""

    def __init__(self) -> None:
        super().__init__(placeholderText="Set all to…")
        self.textChanged.connect(lambda text: restyle(self, "look", "unsent" if text else ""))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.clear()
        else:
            super().keyPressEvent(event)


class TablePanel(Panel):
    """`table` shows all elements, and `table:kind=QUA` those that a search finds."""

    name = "table"
    dante_icon = "table"
    dante_many = True
    dante_margin = 8

    def dante_caption(self) -> str:
        return self.dante_argument or self.dante_title()

    def dante_foundation(self) -> object:
        return None  # it follows the element list by itself

    def dante_elements_measured(self) -> Collection[str]:
        return ()  # a glance at the whole plant must not start every expensive acquisition in it

    def dante_elements_shown(self) -> Collection[str]:
        return self._table.keys

    def build(self) -> None:
        self._plans: dict[str, _Plan] = {}
        self._edition = 0
        self._chosen: list[str] = []
        self._search = search_field("Filter: text, QUA*, group=…, location=…", self._fill)
        self._count = Label(tone="muted")
        self._table = table = KeyedTable[str](_COLUMNS, self._cells, "No element matches.")
        table.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        table.activated.connect(lambda index: self.open(table.keys[index.row()]))
        table.selectionModel().selectionChanged.connect(self._follow_selection)
        self._strip = WidgetHolder()
        self._strip.setFixedHeight(Activity("").sizeHint().height())
        self.add(row(self._search, self._count, grow=self._search))
        self.add(table, stretch=1)
        self.add(self._strip)
        self._strip.hold(self._controls())
        self._fill()

    def _fill(self) -> None:
        catalogue = self.dante_session.catalogue
        self._edition, self._plans = catalogue.edition, {}
        self._table.set_keys(catalogue.search(f"{self.dante_argument} {self._search.text()}"))
        self._count.say(f"{len(self._table.keys):,} of {len(catalogue.entries):,}".replace(",", "\u202f"))
        self._follow_selection()

    def refresh(self) -> None:
        if self._edition != self.dante_session.catalogue.edition:
            self._fill()
        self._table.refresh()

    def _cells(self, name: str) -> tuple[Cell, ...]:
        desk = self.dante_session
        (view, record), plan = desk.sight(name), self._plans.get(name)
        if plan is None or plan.view is not view:
            plan = self._plans[name] = _plan(view, desk.catalogue.is_simulated(name))
        fields, readback = vars(record), ""
        if plan.readback:
            shown, decimals, unit = plan.readback
            readback = ", ".join([format_value(fields.get(field), decimals) for field in shown]) + unit
        if record.quality != "good" or record.owner or record.busy:
            return self._row(record, plan, readback)
        # In most rows only the readback moves, so the other cells are kept while what they show stands.
        setpoint = plan.setpoint and fields.get(plan.setpoint[0])
        basis = (setpoint, fields.get(plan.state), record.online, record.remote, record.bypass)
        kept = plan.kept
        if kept and kept[0] == basis:
            return *kept[1], readback, *kept[2]
        cells = self._row(record, plan, readback)
        if not any(hasattr(each, "shape") for each in basis):  # arrays do not compare simply
            kept[:] = basis, cells[:2], cells[3:]
        return cells

    def _row(self, record: Record, plan: _Plan, readback: str) -> tuple[Cell, ...]:
        desk, name, fields, setpoint = self.dante_session, record.name, vars(record), ""
        if plan.setpoint:
            field, decimals, unit = plan.setpoint
            setpoint = format_value(fields.get(field), decimals) + unit
        owner = record.owner and ("this one" if record.owner == desk.console.number else str(record.owner))
        running = running_text(record)
        command: Cell = (
            (running.replace(" waiting", "").replace(", ", " +"), "ink", record.fraction_done or 0.0) if running else ""
        )
        state = state_cell(record, plan.state if plan.state in fields else "")
        if record.quality != "good":
            return name, (setpoint, "faint"), (readback, "faint"), state, (owner or "", "faint"), command, *plan.tail
        return name, setpoint, readback, state, owner or "", command, *plan.tail

    def _follow_selection(self) -> None:
        if (chosen := self._table.selected()) != self._chosen:
            self._chosen = chosen
            self._strip.hold(self._controls())

    def _controls(self) -> QWidget:
        """For the rows that are selected."""
        made, chosen = QWidget(), self._chosen
        if not chosen:
            made.setLayout(row(Label("Select rows to set, stop or release them. A double click opens one.", "faint")))
        elif len(chosen) == 1:
            view = self.dante_session.view(chosen[0])
            setting = view.element_class.service("SETT") if view else None
            field = [SetpointField(chosen[0])] if setting and setting.bounded else []
            made.setLayout(row(Label(chosen[0], bold=True), *field, Activity(chosen[0])))
        else:
            release, stop = button("Release", self._release_chosen), button("■ Stop", self._stop_chosen, "urgent")
            common = _CommonSetting()
            common.returnPressed.connect(lambda: self._ask_to_set(common))
            made.setLayout(row(Label(f"{len(chosen)} elements", bold=True), common, None, release, stop))
        return made

    def _ask_to_set(self, typed: QLineEdit) -> None:
        """Only if every selected element takes the value, in the same unit."""
        chosen, units = self._chosen, set()
        for name in chosen:
            view = self.dante_session.view(name)
            setting = view.element_class.service("SETT") if view else None
            try:
                if view is None or setting is None or setting.bounded is None:
                    raise ValueError("it has no setpoint.")
                value = parse_typed(setting.bounded, typed.text(), *setting.limits(setting.bounded, view.static))
                units.add(setting.bounded.unit)
                if obstacle := self.dante_session.obstacle("SETT", name) or "its unit is another" * (len(units) > 1):
                    raise ValueError(f"{obstacle}.")
            except ValueError as error:
                self.complain(f"Nothing was sent, because of {name}: {error}")
                return

        def send_all() -> None:
            typed.clear()
            for name in chosen:
                self.send("SETT", name, value)

        confirm(typed, f"Set {len(chosen)} elements to {value:g} {units.pop()}".rstrip(), send_all)

    def _stop_chosen(self) -> None:
        for name in self._chosen:
            if self.read(name).busy:
                self.send(STOP, name)

    def _release_chosen(self) -> None:
        for name in self._chosen:
            if self.read(name).owner == self.dante_session.console.number:
                self.send(RELEASE, name)
