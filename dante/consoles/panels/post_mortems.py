"""The panel that lists the post-mortems and plots one."""

import math
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy
from PySide6.QtCore import Qt
from PySide6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QComboBox, QSlider, QWidget

from dante.client import History
from dante.client.reading.history import history_from_page
from dante.consoles.panels.base import Panel
from dante.consoles.state.archived_history import steps
from dante.consoles.state.background_task import BackgroundTask
from dante.consoles.widgets.basic import RIGHT, ElidedLabel, button, column, passing_menu, row, stacked, tip
from dante.consoles.widgets.plot_canvas import PlotCanvas
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.consoles.widgets.theme import colour
from dante.errors import PlantError
from dante.mailbox.alarm_board import LOGGER_ELEMENT, TRIGGER
from dante.plant.settings import read_settings
from dante.store.log import LogRow
from dante.store.queries import query_store

_EVENT_COLUMNS = (Column("Time", "00-00 00:00:00"), Column("Post-mortem", "beam-loss"), Column("Cause", ""))
_LOG_COLUMNS = (
    Column("Seconds", "+00.000", right=True),
    Column("User", "operator"),
    Column("Outcome", "▲ outOfLimits"),
    Column("Command or message", ""),
)
_LIST_EVERY = 2.0
_MOST_MARKS = 200


class _Choice(QComboBox):
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def paintEvent(self, event: QPaintEvent) -> None:
        """The theme can only take Qt's own arrow away, as a style sheet wants a file for another."""
        super().paintEvent(event)
        with QPainter(self) as painter:
            painter.setPen(colour("muted"))
            painter.drawText(self.rect().adjusted(0, 0, -7, 0), RIGHT, "▾")


def _read_trace(folder: Path, number: int, address: str) -> History:
    return history_from_page(query_store(folder, "trace", number=number, address=address))


class TracePlot(QWidget):
    """One reading of a post-mortem against the seconds from its trigger; for an array, one cycle at a time."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._event: dict[str, Any] = {}
        self._inquiry: BackgroundTask[History] | None = None
        self._trace: History | None = None
        self.choice, self._note = _Choice(), ElidedLabel(tone="muted", scale=0.9)
        self.choice.setStyleSheet("combobox-popup: 0")  # a list that scrolls, not one as tall as the screen
        self.choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.choice.textActivated.connect(self._load)
        self.cycle = QSlider(Qt.Orientation.Horizontal)
        self.cycle.hide()
        self.cycle.valueChanged.connect(self._draw_cycle)
        self.canvas = PlotCanvas()
        self._commands = self.canvas.curve("accent", 1)
        self._trigger = self.canvas.curve("error", 2)
        self.canvas.setToolTip(tip("The thick line at 0 is the trigger, and each thin one a command."))
        self.curve = self.canvas.curve("ink")
        top = row(self.choice, self.cycle, self._note, grow=self._note)
        self.setLayout(column(top, self.canvas, spacing=0, grow=self.canvas))

    def show_event(self, event: dict[str, Any], address: str) -> None:
        self._event = event
        self.choice.clear()
        self.choice.addItems([name for name, *_ in event["channels"]])
        self.choice.setCurrentText(address)
        self._load(self.choice.currentText())

    def _load(self, address: str) -> None:
        self._trace = None
        for curve in (self.curve, self._commands, self._trigger):
            curve.clear()
        self._note.say("")
        self.canvas.say("" if address else "Nothing was recorded.")
        self._inquiry = (
            BackgroundTask(partial(_read_trace, self._folder, self._event["id"], address)) if address else None
        )

    def refresh(self) -> None:
        if self._inquiry is None or not self._inquiry.done:
            if self._trace is not None and self.canvas.following:
                self._frame()
            return
        inquiry, self._inquiry = self._inquiry, None
        self._trace = trace = inquiry.answer
        self.canvas.following = True
        self.canvas.plotItem.getAxis("left").setTicks(None)
        is_array = trace is not None and any(isinstance(each, numpy.ndarray) for each in trace.values)
        self.cycle.setVisible(is_array)
        if trace is None:
            self.canvas.say(str(inquiry.error))
        elif is_array:
            self.cycle.setRange(0, len(trace.times) - 1)
            self.cycle.setValue(int(numpy.searchsorted(trace.times, self._event["time"] / 1e9)))
            self._draw_cycle(self.cycle.value())
        else:
            self._draw_course(trace)

    def _seconds(self, time_ns: int) -> float:
        return float(time_ns - self._event["time"]) / 1e9

    def _draw_course(self, trace: History) -> None:
        values = trace.values
        if values.dtype == object:
            words = list(dict.fromkeys(each for each in values if each is not None))
            levels = {word: at for at, word in enumerate(words)}
            values = numpy.array([levels.get(each, math.nan) for each in values], float)
            self.canvas.plotItem.getAxis("left").setTicks([[(at, word[:7]) for word, at in levels.items()][:12]])
        values = numpy.where(numpy.isfinite(values), values, math.nan)
        began, ended = (self._seconds(self._event[edge]) for edge in ("began", "ended"))
        self.curve.setData(*steps(trace.times - self._event["time"] / 1e9, values, ended), connect="finite")
        self._along, self._between = (began, ended), _limits(values)
        commands = [self._seconds(each[0]) for each in self._event["log"] if LogRow(*each).kind == "command"]
        for curve, marks in ((self._commands, sorted(commands, key=abs)[:_MOST_MARKS]), (self._trigger, [0.0])):
            heights = numpy.tile([*self._between, math.nan], len(marks))
            curve.setData(numpy.repeat(numpy.array(marks, float), 3), heights, connect="finite")
        self.canvas.say("" if numpy.isfinite(values).any() else "It was never good in this time.")
        self._note.say(f"{trace.unit} against seconds".strip())
        self._frame()

    def _draw_cycle(self, at: int) -> None:
        trace = self._trace
        if trace is None or at >= len(trace.values):
            return
        values = numpy.asarray(() if trace.values[at] is None else trace.values[at], float)
        self.curve.setData(numpy.arange(len(values), dtype=float), values, connect="finite")
        self._along, self._between = (0, max(len(values) - 1, 1)), _limits(values)
        self.canvas.say("" if trace.quality[at] == "good" else str(trace.quality[at]).upper())
        self._note.say(f"at {trace.times[at] - self._event['time'] / 1e9:+.3f} s    {trace.unit}")
        self._frame()

    def _frame(self) -> None:
        self.canvas.show_along(*self._along)
        self.canvas.show_between(*self._between)


def _limits(values: Any) -> tuple[float, float]:
    finite = values[numpy.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    margin = 0.15 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


class PostMortemsPanel(Panel):
    name = "post-mortem"
    title = "Post-mortems"
    dante_icon = "rewind"
    dante_margin = 6

    def dante_foundation(self) -> object:
        return None

    def build(self) -> None:
        self._events: dict[int, dict[str, Any]] = {}
        self._listing: BackgroundTask[list[dict[str, Any]]] | None = None
        self._loading: BackgroundTask[dict[str, Any]] | None = None
        self._listed_at, self._shown = -math.inf, 0
        self._event: dict[str, Any] = {"log": []}
        self._list = KeyedTable[int](_EVENT_COLUMNS, self._event_cells, "No post-mortems.")
        self._log = KeyedTable[int](_LOG_COLUMNS, self._log_cells, "Nothing was logged in this time.")
        self._verdict = ElidedLabel(bold=True)
        self._trigger = button("Trigger ▾", self._offer_triggers, hint="Make a post-mortem now")
        self._plots = [TracePlot(self.dante_session.folder) for _ in range(2)]
        for table in (self._list, self._log):
            table.setMinimumHeight(3 * table.row_height)
        plots = row(*self._plots)
        plots.setContentsMargins(0, 6, 0, 0)
        self.add(row(self._verdict, self._trigger, grow=self._verdict))
        self.add(stacked((self._list, 20), (plots, 52), (self._log, 28)), stretch=1)

    def _event_cells(self, number: int) -> tuple[Cell, ...]:
        event = self._events[number]
        return (
            (time.strftime("%m-%d %H:%M:%S", time.localtime(event["time"] / 1e9)), "muted"),
            event["name"],
            event["cause"],
        )

    def _log_cells(self, at: int) -> tuple[Cell, ...]:
        entry = LogRow(*self._event["log"][at])
        seconds: Cell = (f"{(entry.time - self._event['time']) / 1e9:+.3f}", "muted")
        if entry.kind != "command":
            text = entry.text if entry.kind in ("alarm", "action") else entry.text.partition(" • ")[2][43:]
            return seconds, entry.who or "", (entry.code or "", "muted"), (text, "muted")
        outcome: Cell = entry.code or "under way" if entry.code in ("done", None) else (entry.code or "", "warning")
        return seconds, entry.who or "", outcome, entry.text[4:]

    def _offer_triggers(self) -> None:
        try:
            names = list(read_settings(self.dante_session.folder).post_mortem)
        except PlantError as error:
            self.complain(str(error))
            return
        if not names:
            self.complain('The plant has no post-mortem. Add [post_mortem.NAME] with elements = ["..."] to plant.toml.')
            return
        menu = passing_menu(self)
        for name in names:
            menu.addAction(
                name, partial(self.dante_session.send, TRIGGER, LOGGER_ELEMENT, name, on_end=self.dante_ended)
            )
        menu.popup(self._trigger.mapToGlobal(self._trigger.rect().bottomLeft()))

    def refresh(self) -> None:
        self._trigger.setEnabled(
            self.dante_session.caron_is_running and self.dante_session.console.may(TRIGGER, LOGGER_ELEMENT)
        )
        self._follow_list()
        number = self._list.current()
        if number is not None and number != self._shown:
            self._shown, self._loading = (
                number,
                BackgroundTask(partial(query_store, self.dante_session.folder, "post_mortem", number=number)),
            )
        if self._loading is not None and self._loading.done:
            loaded, self._loading = self._loading, None
            if loaded.answer is None:
                self._verdict.say(str(loaded.error), "error")
            else:
                self._show(loaded.answer)
        for plot in self._plots:
            plot.refresh()

    def _follow_list(self) -> None:
        if self._listing is None and time.monotonic() - self._listed_at >= _LIST_EVERY:
            self._listing = BackgroundTask(partial(query_store, self.dante_session.folder, "post_mortems"))
        if self._listing is None or not self._listing.done:
            return
        listing, self._listing, self._listed_at = self._listing, None, time.monotonic()
        if listing.answer is None:
            self._verdict.say(str(listing.error), "error")
            self._list.set_empty("")
            self._shown = 0
            return
        self._events = {each["id"]: each for each in reversed(listing.answer)}
        self._list.set_empty("No post-mortems.")
        self._list.set_keys(list(self._events))
        if not self._events:
            self._verdict.say("")
        elif self._list.current() is None:
            self._list.choose(self._list.keys[0])

    def _show(self, event: dict[str, Any]) -> None:
        self._log.set_keys([])
        self._event = event
        rows, last = [LogRow(*each) for each in event["log"]], event["last_command"] and LogRow(*event["last_command"])
        self._log.set_keys(
            [at for at, each in enumerate(rows) if " Console " not in each.text or each.kind != "warning"]
        )
        if last:
            self._log.choose(rows.index(last))
            self._log.scrollTo(self._log.currentIndex(), KeyedTable.ScrollHint.PositionAtCenter)
            said = f"Last command: {last.text[4:]}, by {last.who}, {(event['time'] - last.time) / 1e9:.2f} s before"
        else:
            said = "No command came before the trigger"
        self._verdict.say(said + f". {event['missed']} control cycles are missing" * bool(event["missed"]), "ink")
        names = [name for name, *_ in event["channels"]]
        numbers = [name for name, kind, _ in event["channels"] if kind != "text"]
        # At first: what raised the alarm, beside what the last command moved.
        alarmed = [name for name in names if event["cause"].startswith(f"{name}:")]
        moved = [name for name in numbers if last and name.startswith(f"{last.element}.") and name not in alarmed]
        for plot, choices in zip(self._plots, (alarmed + names, moved + names[1:] + names), strict=True):
            plot.show_event(event, choices[0] if choices else "")
