"""The panel that plots one reading against another."""

from PySide6.QtCore import QStringListModel, Qt
from PySide6.QtWidgets import QCompleter, QLineEdit

from dante.client.reading.reader import split_address
from dante.consoles.instruments.versus_chart import VersusChart
from dante.consoles.panels.base import Panel
from dante.consoles.state.element_index import ElementIndex
from dante.consoles.widgets.basic import Label, WidgetHolder, row
from dante.errors import UnknownNameError

_MOST_OFFERED = 2000


class VersusPanel(Panel):
    """`versus:BPMSR001.x,CHHSR001.current` plots the first against the second. Either can be typed in."""

    name = "versus"
    dante_icon = "chart"
    dante_many = True

    @classmethod
    def dante_suits(cls, catalogue: ElementIndex) -> bool:
        return False  # it is opened from a chart

    def dante_foundation(self) -> object:
        return None

    def build(self) -> None:
        given = [*self.dante_argument.split(","), ""][:2]
        self._fields = [QLineEdit(text, placeholderText="ELEMENT.reading") for text in given]
        self._slot = WidgetHolder()
        offered = QStringListModel(self._readings(), self)
        for field in self._fields:
            completer = QCompleter(offered, field)
            completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
            completer.setFilterMode(Qt.MatchFlag.MatchContains)
            field.setCompleter(completer)
            field.returnPressed.connect(self._plot)
            completer.activated.connect(self._plot, Qt.ConnectionType.QueuedConnection)
        self.add(row(self._fields[0], Label("against", "muted"), self._fields[1]))
        self.add(self._slot, stretch=1)
        self._plot()

    def _readings(self) -> list[str]:
        views = (
            (name, self.dante_session.view(name)) for name in list(self.dante_session.catalogue.entries)[:_MOST_OFFERED]
        )
        return [
            f"{name}.{each.name}"
            for name, view in views
            for each in (view.element_class.readings if view else ())
            if view and view.number_location(each)
        ]

    def _plot(self, *_: object) -> None:
        addresses = [field.text().strip() for field in self._fields]
        if not all(addresses):
            self._slot.hold(Label("Type the two readings, and press Enter.", "faint"))
            return
        try:
            for element, field in map(split_address, addresses):
                view = self.dante_session.reader.element(element)
                reading = view and view.reading(field)
                if view and not (reading and view.number_location(reading)):
                    raise UnknownNameError(f"{element} has no reading of one number called {field}.")
        except UnknownNameError as error:
            self.complain(str(error))
            return
        self.dante_notice.hide()
        self._slot.hold(VersusChart(addresses[0], addresses[1]))
        self.dante_adopt()
