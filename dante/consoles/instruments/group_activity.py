"""For a panel of many monitors, which are seldom commanded: the activity of one that is."""

from collections.abc import Sequence

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from dante.consoles.instruments.activity import Activity
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.basic import Label, WidgetHolder, row

_LOOK_EVERY_MS = 500


class GroupActivity(WidgetHolder):
    """Out of sight while none of the elements is busy or held."""

    def __init__(self, desk: ConsoleSession, elements: Sequence[str]) -> None:
        super().__init__()
        self._desk, self._elements, self._element = desk, elements, ""
        timer = QTimer(self)
        timer.timeout.connect(self._look)
        timer.start(_LOOK_EVERY_MS)
        self.hide()

    def _look(self) -> None:
        if (parent := self.parentWidget()) is None or parent.visibleRegion().isEmpty():
            return
        records = [record for record in map(self._desk.record, self._elements) if record.busy or record.owner]
        found = max(records, key=lambda record: record.busy).name if records else ""
        if found and found != self._element:
            line = QWidget()
            line.setLayout(row(Label(found, bold=True), Activity(found)))
            self.hold(line)
        self._element = found
        self.setVisible(bool(found))
