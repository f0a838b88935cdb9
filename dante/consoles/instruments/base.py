"""What all instruments share, and the board that refreshes them."""

import math
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtGui import QContextMenuEvent, QGuiApplication, QShowEvent
from PySide6.QtWidgets import QWidget
from shiboken6 import isValid

from dante.client import Record, Ticket
from dante.client.reading.views import ElementView
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.basic import passing_menu, tip
from dante.consoles.widgets.number_text import as_type, decimals_for, limits_text
from dante.mailbox.descriptions import NUMERIC, Field, Service
from dante.mailbox.messages import RELEASE


class InstrumentHost(QWidget):
    """A widget with instruments on it, at any depth. They find it by themselves."""

    open_requested = Signal(str)  # a panel's key

    def __init__(self, desk: ConsoleSession) -> None:
        super().__init__()
        self.dante_session = desk
        self.dante_instruments: list[Instrument] = []
        # Unless the board says for all that they are simulated, each instrument says it for itself.
        self.dante_all_simulated = False

    def send(self, service: str, element: str, *parameters: object, latest: bool = False) -> Ticket:
        raise NotImplementedError

    def complain(self, text: str) -> None:
        raise NotImplementedError

    def dante_adopt(self) -> None:
        for instrument in self.findChildren(Instrument):
            if instrument._board is None:
                instrument._board = self
                self.dante_instruments.append(instrument)
                instrument._pull()

    def dante_pull_instruments(self, visible: bool = True) -> None:
        self.dante_instruments = list(filter(isValid, self.dante_instruments))
        for instrument in self.dante_instruments:
            if visible or instrument._keeps_history:
                instrument._pull()


class Instrument(QWidget):
    """Shows one field of one element. The board calls `_pull`; nothing else ever changes what is shown."""

    _keeps_history = False

    def __init__(self, address: str) -> None:
        super().__init__()
        element, _, self._field_name = address.partition(".")
        self.element = element.upper()
        self._board: InstrumentHost | None = None
        self._view: ElementView | None = None
        self._field = Field(self._field_name, "str")
        self._decimals: int | None = None
        self._explained: object = None

    @property
    def _desk(self) -> ConsoleSession:
        board = self._board  # looked up once: a widget's attributes are slow
        assert board is not None
        return board.dante_session

    def _elements(self) -> list[str]:
        return [self.element]

    def _pull(self) -> None:
        view, record = self._desk.sight(self.element)
        if view is not None and view is not self._view:
            self._view = view
            self._describe(view)
        self._follow(record)

    def _describe(self, view: ElementView) -> None:
        """The element is described for the first time, or anew."""
        described = view.element_class
        fields = (*described.readings, *described.statics)
        self._field = next((each for each in fields if each.name == self._field_name), Field(self._field_name, "str"))
        self._decimals = decimals_for(described, self._field, view.static)
        self._explained = None

    def _follow(self, record: Record) -> None:
        raise NotImplementedError

    def _reading(self, record: Record) -> tuple[Any, str]:
        """The value, and what is wrong with it: nothing, or a word in capitals."""
        fields, name = vars(record), self._field_name
        if record.quality != "good":
            trouble, reason = record.quality.upper(), record.quality_reason
        elif name not in fields:
            trouble, reason = "UNKNOWN", f"{self.element} has no field {self._field_name}"
        else:
            trouble = reason = ""
        if (reason, record.simulated) != self._explained:
            self._explained = (reason, record.simulated)
            about = (
                self._field.description,
                "Simulated" if record.simulated else "",
                reason and f"{trouble}: {reason}",
            )
            self.setToolTip(tip(f"{self.element}.{self._field_name}", *about))
        return fields.get(name), trouble

    def _says_simulated(self, record: Record) -> bool:
        board = self._board
        assert board is not None
        return not board.dante_all_simulated and board.dante_session.catalogue.is_simulated(record.name)

    def showEvent(self, event: QShowEvent) -> None:
        """One that was added after its panel was built joins it now."""
        parent = self.parentWidget()
        while self._board is None and parent is not None:
            if isinstance(parent, InstrumentHost):
                parent.dante_adopt()
            parent = parent.parentWidget()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if (board := self._board) is None:
            return
        address, menu = f"{self.element}.{self._field_name}".rstrip("."), passing_menu(self)
        if self._field.type in NUMERIC:
            menu.addAction("Chart", lambda: board.open_requested.emit(f"chart:{address}"))
        menu.addAction(f"Open {self.element}", lambda: board.open_requested.emit(self.element))
        menu.addAction("Expert panel", lambda: board.open_requested.emit(f"expert:{self.element}"))
        menu.addAction("Copy the address", lambda: QGuiApplication.clipboard().setText(address))
        menu.popup(event.globalPos())


class Control(Instrument):
    """Sends one service. Only the operator's own clicks and keys reach `_send`."""

    def __init__(self, element: str, service: str) -> None:
        super().__init__(element)
        self._code = service.upper()
        self._service: Service | None = None
        self._parameter = Field("", "str")
        self._obstacle = "it is not on a panel"

    @property
    def locked(self) -> bool:
        return bool(self._obstacle)

    def _describe(self, view: ElementView) -> None:
        self._service = service = view.element_class.service(self._code)
        if service:
            self._field_name = service.sets or self._field_name
            self._parameter = service.parameters[0] if service.parameters else self._parameter
        super()._describe(view)

    def _judge(self, record: Record, *parameters: object) -> None:
        self._obstacle = self._desk.obstacle(self._code, self.element, *parameters) or self._misfit(record)
        if (self._obstacle, record.simulated) != self._explained:
            self._explained = (self._obstacle, record.simulated)
            about = (self._service.description if self._service else "", *self._hints())
            state = ("Simulated" if record.simulated else "", self._obstacle and f"Locked: {self._obstacle}")
            self.setToolTip(tip(f"{self._code} {self.element}", *about, *state))

    def _misfit(self, record: Record) -> str:
        return "" if self._service else f"{self.element} has no service {self._code}"

    def _hints(self) -> tuple[str, ...]:
        return ()

    def _send(self, *parameters: object, latest: bool = False) -> None:
        if self._board is not None and not self.locked:
            self._board.send(self._code, self.element, *parameters, latest=latest)


class Setter(Control):
    """A control for one number."""

    def __init__(self, element: str, service: str) -> None:
        super().__init__(element, service)
        self._low: float | None = None
        self._high: float | None = None

    def _describe(self, view: ElementView) -> None:
        super()._describe(view)
        if self._service:
            self._low, self._high = self._service.limits(self._parameter, view.static)
            self._decimals = decimals_for(view.element_class, self._parameter, view.static)

    def _misfit(self, record: Record) -> str:
        return super()._misfit(record) or ("" if self._parameter.type in NUMERIC else f"{self._code} takes no number")

    def _hints(self) -> tuple[str, ...]:
        limits = limits_text(self._low, self._high, self._parameter.unit)
        return (limits and f"Limits: {limits}",)

    def _setting(self, record: Record) -> float:
        """What this console has asked for while that is under way, else what the device is set to. NaN if unknown."""
        value = self._desk.requested(self._code, self.element)
        if not isinstance(value, int | float):
            value = vars(record).get(self._field_name) if record.quality != "invalid" else None
        return value if isinstance(value, int | float) else math.nan

    def _unsteady(self, record: Record) -> str:
        """Why no step can be added now. During a cycle, say, the setpoint shows a waypoint that nobody chose."""
        if self._code == "SETT" and record.running_service not in (None, self._code, RELEASE):
            return f"{record.running_service} is running"
        return "" if math.isfinite(self._setting(record)) else "its present setting is not known"

    def _within_limits(self, value: float, start: float) -> float:
        """A step ends at a limit. From outside the limits, one that leads further out stays where it is."""
        if self._low is not None and value < self._low:
            value = self._low if value > start else min(self._low, start)
        if self._high is not None and value > self._high:
            value = self._high if value < start else max(self._high, start)
        return as_type(self._parameter, value)
