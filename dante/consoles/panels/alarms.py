"""The alarm panel, and the few words that the bar says of alarms."""

import time
from collections.abc import Iterable
from functools import partial

from PySide6.QtWidgets import QAbstractItemView

from dante.client import AlarmState
from dante.client.reading.alarms import AlarmReader
from dante.consoles.panels.base import Panel
from dante.consoles.widgets.basic import ElidedLabel, Label, button, clock, passing_menu, restyle, row, search_field
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.consoles.widgets.theme import Tone
from dante.errors import DanteError
from dante.mailbox.alarm_board import ACKNOWLEDGE, SHELVE, UNSHELVE

_COLUMNS = (
    Column("Since", "00:00:00"),
    Column("Severity", "▲ WARNING"),
    Column("Alarm", "VUGTM001.pressure:limit"),
    Column("State", "acknowledged"),
    Column("Message", ""),
)
_SHELVES = {"15 minutes": "15m", "1 hour": "1h", "8 hours": "8h", "1 day": "1d", "1 week": "7d"}
UNKNOWN = "The Logger does not answer, so the alarms are not known."


def present(alarms: AlarmReader) -> list[AlarmState] | None:
    """None while nobody knows."""
    try:
        return alarms.read()
    except DanteError:
        return None


def summary(alarms: list[AlarmState] | None) -> tuple[str, str]:
    """A few words, and how bad they are."""
    if alarms is None:
        return "Alarms unknown", "error"
    sounding = [each for each in alarms if not each.shelved_until]
    new, shelved = sum(not each.acknowledged for each in sounding), len(alarms) - len(sounding)
    words = f"{len(sounding) or 'No'} alarm{'s' * (len(sounding) != 1)}" + f", {new} new" * bool(new)
    tone = "error" if any(each.severity == "alarm" for each in sounding) else "warning" if sounding else ""
    return words + f", {shelved} shelved" * bool(shelved), tone


def _since(seconds: float) -> str:
    """A time of day alone must not pass for today's."""
    age = time.time() - seconds
    return clock(seconds) if age < 86_400 else f"{age // 86_400:.0f} d ago"


class AlarmsPanel(Panel):
    name = "alarms"
    dante_icon = "bell"
    dante_margin = 6

    def dante_foundation(self) -> object:
        return None

    def build(self) -> None:
        self._list = AlarmReader(self.dante_session.reader)
        self._alarms: list[AlarmState] | None = None
        self._by_name: dict[str, AlarmState] = {}
        self._search = search_field("Filter", self._fill)
        self._table = KeyedTable[str](_COLUMNS, self._cells)
        self._table.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self._table.doubleClicked.connect(self._open_source)
        self._acknowledge = button("Acknowledge", lambda: self._act(ACKNOWLEDGE, self._chosen()))
        self._acknowledge_all = button(
            "Acknowledge all", lambda: self._act(ACKNOWLEDGE, self._new()), hint="All that are in this list"
        )
        self._shelve = button("Shelve ▾", self._offer_shelves, hint="Silence it for a time")
        self._unshelve = button("Unshelve", lambda: self._act(UNSHELVE, self._chosen()))
        self._unknown = Label(UNKNOWN, "error", scale=1.15, bold=True, wrap=True)
        self._about, self._guidance = ElidedLabel(tone="muted"), Label(wrap=True)
        actions = (self._acknowledge, self._acknowledge_all, self._shelve, self._unshelve)
        self.add(row(self._search, *actions, grow=self._search))
        self.add(self._unknown)
        self.add(self._table, stretch=1)
        self.add(self._about)
        self.add(self._guidance)
        self._fill()

    def _fill(self) -> None:
        matches = self.dante_session.catalogue.text_filter(self._search.text())
        self._by_name = {each.name: each for each in self._alarms or ()}
        self._table.set_empty("" if self._alarms is None else "Nothing matches." if self._alarms else "No alarms.")
        self._table.set_keys([name for name, each in self._by_name.items() if matches(f"{name} {each.message}")])
        self._table.refresh()
        self._table.viewport().update()
        self._unknown.setVisible(self._alarms is None)

    def _cells(self, name: str) -> tuple[Cell, ...]:
        alarm = self._by_name[name]
        tone: Tone = "error" if alarm.severity == "alarm" else "warning"
        severity: Cell = ((alarm.severity or "").upper(), "muted" if alarm.shelved_until else tone)
        if alarm.shelved_until:
            state: Cell = ("shelved", "faint")
        else:
            state = ("acknowledged", "muted") if alarm.acknowledged else "NEW" if alarm.active else "NEW, over"
        quiet: Tone = "muted" if alarm.acknowledged else "ink"
        return (_since(alarm.since), "muted"), severity, (name, quiet), state, (alarm.message, quiet)

    def _chosen(self) -> list[AlarmState]:
        return [self._by_name[name] for name in self._table.selected()]

    def _new(self) -> list[AlarmState]:
        """Those in the list, and so never one that the operator has not been shown."""
        return [alarm for name in self._table.keys if not (alarm := self._by_name[name]).acknowledged]

    def _act(self, service: str, alarms: Iterable[AlarmState], *first: str) -> None:
        self.dante_notice.hide()
        for alarm in alarms:
            self.dante_session.send(service, alarm.element, *first, alarm.name, on_end=self.dante_ended)

    def _offer_shelves(self) -> None:
        menu, chosen = passing_menu(self), self._chosen()
        for words, span in _SHELVES.items():
            menu.addAction(f"For {words}", partial(self._act, SHELVE, chosen, span))
        menu.popup(self._shelve.mapToGlobal(self._shelve.rect().bottomLeft()))

    def _open_source(self) -> None:
        for alarm in self._chosen()[:1]:
            self.open(alarm.element if alarm.element in self.dante_session.catalogue.entries else "system")

    def _may(self, alarms: Iterable[AlarmState]) -> bool:
        console = self.dante_session.console
        if not self.dante_session.caron_is_running or console.role == "viewer":
            return False
        return any(console.may(ACKNOWLEDGE, each.element) for each in alarms)

    def refresh(self) -> None:
        if (alarms := present(self._list)) is not self._alarms:
            self._alarms = alarms
            self._fill()
        chosen = self._chosen()
        self._acknowledge.setEnabled(self._may(each for each in chosen if not each.acknowledged))
        self._acknowledge_all.setEnabled(self._may(self._new()))
        self._shelve.setEnabled(self._may(chosen))
        self._unshelve.setEnabled(self._may(each for each in chosen if each.shelved_until))
        restyle(self._acknowledge, "look", "urgent")
        # With none chosen, the most urgent one's guidance is what the operator needs.
        shown = chosen[0] if chosen else self._by_name[self._table.keys[0]] if self._table.keys else None
        self._about.say(f"{shown.name}: {shown.status}. {shown.message}" if shown else "")
        self._guidance.say(shown.guidance if shown else "")
        for label in (self._about, self._guidance):
            label.setVisible(bool(label.text()))
