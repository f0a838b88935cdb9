"""All vacuum gauges at a glance."""

import math
from collections.abc import Collection

from PySide6.QtWidgets import QAbstractItemView

from dante.consoles.instruments.group_activity import GroupActivity
from dante.consoles.instruments.plots import StripChart
from dante.consoles.panels.base import Panel
from dante.consoles.panels.beam_current import PRESSURE_SCALE
from dante.consoles.panels.table import state_cell
from dante.consoles.state.element_index import ElementIndex
from dante.consoles.widgets.basic import ElidedLabel, WidgetHolder
from dante.consoles.widgets.number_text import format_value
from dante.consoles.widgets.table import Cell, Column, KeyedTable

_CHARTED = 4
_COLUMNS = (
    Column("Gauge", "VUGSR0000"),
    Column("Pressure", "0.00e-00 mbar", right=True),
    Column(f"{PRESSURE_SCALE[0]:g} to {PRESSURE_SCALE[1]:g}, log", "0" * 24),
    Column("State", "▲ INVALID"),
    Column("Description", "", spare=True),
)


class VacuumPanel(Panel):
    name = "vacuum"
    dante_icon = "vacuum"

    @classmethod
    def dante_suits(cls, catalogue: ElementIndex) -> bool:
        return bool(catalogue.of_class("VUG"))

    def dante_foundation(self) -> object:
        return self.dante_session.catalogue.of_class("VUG")

    def dante_elements_shown(self) -> Collection[str]:
        return self._rows_shown.keys

    def build(self) -> None:
        gauges = self.dante_session.catalogue.of_class("VUG")
        self._worst = ElidedLabel(scale=1.25)
        self._rows_shown = rows = KeyedTable[str](_COLUMNS, self._cells, "This plant has no vacuum gauges.")
        rows.set_keys(gauges)
        rows.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        rows.selectionModel().selectionChanged.connect(lambda: self._chart(rows.selected() or gauges))
        rows.activated.connect(lambda index: self.open(gauges[index.row()]))
        if len(gauges) <= 8:
            rows.fit_height(len(gauges))
        self._charted: list[str] = []
        self._slot = WidgetHolder()
        self.add(self._worst)
        self.add(GroupActivity(self.dante_session, gauges))
        self.add(rows, stretch=len(gauges) > 8)
        self.add(self._slot, stretch=1)
        self._chart(gauges)

    def _chart(self, gauges: list[str]) -> None:
        if gauges and gauges[:_CHARTED] != self._charted:
            self._charted = gauges[:_CHARTED]
            self._slot.hold(StripChart(*(f"{name}.pressure" for name in self._charted), log=True))

    def _pressure(self, name: str) -> float:
        record = self.read(name)
        return float(vars(record).get("pressure", math.nan)) if record.quality == "good" else math.nan

    def _cells(self, name: str) -> tuple[Cell, ...]:
        record, pressure, (low, high) = self.read(name), self._pressure(name), PRESSURE_SCALE
        bar: Cell = ("", "ink", round(math.log(pressure / low) / math.log(high / low), 2)) if pressure > 0 else ""
        value: Cell = (f"{format_value(pressure)} mbar", "faint" if math.isnan(pressure) else "ink")
        return name, value, bar, state_cell(record, ""), (vars(record).get("description", ""), "muted")

    def refresh(self) -> None:
        self._rows_shown.refresh()
        gauges = self._rows_shown.keys
        known = [(pressure, name) for name in gauges if not math.isnan(pressure := self._pressure(name))]
        said = [f"Highest {format_value(max(known)[0])} mbar, at {max(known)[1]}"] if known else []
        if lost := len(gauges) - len(known):
            said.insert(0, f"{lost} of {len(gauges)} gauges cannot be read")
        self._worst.say(". ".join(said), "warning" if lost else "ink")
