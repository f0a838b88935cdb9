"""The activity of whichever element of a group is busy or held. It suits monitors, which are seldom commanded."""

from collections.abc import Sequence

from PySide6.QtCore import QTimer

from dante.consoles.instruments.activity import Activity
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.containers import WidgetHolder, as_widget, row
from dante.consoles.widgets.labels import NameLabel

_CHECK_MILLISECONDS = 500


class GroupActivity(WidgetHolder):
    """Shows the `Activity` of one element that is busy, or else held. It is hidden while there is none."""

    def __init__(self, session: ConsoleSession, elements: Sequence[str]) -> None:
        super().__init__()
        self._session, self._elements, self._shown_element = session, elements, ""
        timer = QTimer(self)
        timer.timeout.connect(self._check)
        timer.start(_CHECK_MILLISECONDS)
        self.hide()

    def _check(self) -> None:
        if (parent := self.parentWidget()) is None or parent.visibleRegion().isEmpty():
            return
        records = [record for record in map(self._session.record, self._elements) if record.busy or record.owner]
        element = max(records, key=lambda record: record.busy).name if records else ""
        if element and element != self._shown_element:
            self.set_widget(as_widget(row(NameLabel(element, bold=True), Activity(element))))
        self._shown_element = element
        self.setVisible(bool(element))
