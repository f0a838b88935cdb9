"""The bar that is always in sight: key values, the system's health, new errors, the user and the console's number."""

from collections.abc import Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QVBoxLayout

from dante.client.reading.alarms import AlarmReader
from dante.consoles.instruments.base import InstrumentHost
from dante.consoles.instruments.indicators import Readout
from dante.consoles.panels.alarms import present, summary
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.basic import (
    SIGNS,
    ElidedLabel,
    Label,
    SimulatedBadge,
    button,
    caption,
    column,
    restyle,
    row,
    tip,
)
from dante.consoles.widgets.icons import icon
from dante.mailbox.central import CpuState
from dante.mailbox.layouts import CARON
from dante.plant.accounts import account_name

# More key values than this go on lines of their own.
_BESIDE_THE_NAME = 3
_PER_LINE = 6


def health_summary(desk: ConsoleSession) -> tuple[str, str]:
    """A few words, and how bad they are."""
    if not desk.caron_is_running:
        return f"{desk.reader.explain_silence(CARON)}: inputs locked", "error"
    ill = [each for each in desk.cpus if each.role != "console" and each.state is not CpuState.ALIVE]
    if not ill:
        return "All Alive", ""
    if obstacle := next(filter(None, (desk.reader.file.central.hosts.why_unreachable(each.cpu) for each in ill)), ""):
        return f"Out of reach, as {obstacle}", "error"
    tone = "warning" if all(each.state is CpuState.NOT_INIT for each in ill) else "error"
    return f"{ill[0].role} {ill[0].cpu} is {ill[0].state}" if len(ill) == 1 else f"{len(ill)} CPUs are not Alive", tone


class StatusBar(InstrumentHost):
    user_clicked = Signal()

    def __init__(self, desk: ConsoleSession, key_values: Sequence[str]) -> None:
        super().__init__(desk)
        self.setObjectName("bar")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.plant, self.number = ElidedLabel(bold=True, scale=1.3), Label(tone="muted", scale=0.9)
        self.plant.setMaximumWidth(260)
        self.badge = SimulatedBadge()
        self.health = button("", lambda: self.open_requested.emit("system"), hint="The state of every CPU")
        self.errors = button("", self._show_errors, hint="Errors since the messages were last looked at")
        self.alarms = button("", lambda: self.open_requested.emit("alarms"), hint="The alarms")
        self._alarm_list = AlarmReader(desk.reader)
        self._summarised: object = ()
        self.user = button("", self.user_clicked.emit, "quiet")
        self._edition, self._account = 0, account_name()
        names = column(self.plant, row(self.number, self.badge, None), spacing=0)
        values = QGridLayout()
        values.setHorizontalSpacing(14)
        values.setVerticalSpacing(0)
        for at, address in enumerate(key_values):
            line, place = divmod(at, _PER_LINE)
            readout = Readout(address)
            readout._scale = 1.45
            readout.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
            values.addWidget(ElidedLabel(address, "muted", scale=0.85), 2 * line, place)
            values.addWidget(readout, 2 * line + 1, place)
        top = row(names, None, self.alarms, self.errors, self.health, self.user)
        whole = QVBoxLayout(self)
        whole.setContentsMargins(12, 2, 10, 8)
        whole.addLayout(top)
        if len(key_values) <= _BESIDE_THE_NAME:
            top.insertSpacing(1, 36)
            top.insertLayout(2, values)
        else:
            whole.addLayout(row(values, None))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.draw_icons()
        self.dante_adopt()
        self.refresh()

    def draw_icons(self) -> None:
        self.user.setIcon(icon("user"))

    def _show_errors(self) -> None:
        self.dante_session.book.unseen_errors = 0
        self.open_requested.emit("messages")

    def refresh(self) -> None:
        desk, console = self.dante_session, self.dante_session.console
        if self._edition != desk.catalogue.edition:
            self._edition, entries = desk.catalogue.edition, desk.catalogue.entries
            simulated = desk.catalogue.simulated_among(entries)
            self.dante_all_simulated = len(simulated) == len(entries)
            self.badge.count(simulated, len(entries))
        self.dante_pull_instruments()
        self.plant.say(desk.plant_name)
        self.number.say(f"Console {console.number}")
        said, tone = health_summary(desk)
        self.health.setText(SIGNS.get(tone, "✓ ") + said)
        restyle(self.health, "look", tone or "quiet")
        if (alarms := present(self._alarm_list)) is not self._summarised:
            self._summarised, (said, tone) = alarms, summary(alarms)
            self.alarms.setText(SIGNS.get(tone, "") + said)
            restyle(self.alarms, "look", tone or "quiet")
        unseen = desk.book.unseen_errors
        self.errors.setText(f"{SIGNS['error']}{unseen} new error{'s' * (unseen != 1)}" if unseen else "No new errors")
        restyle(self.errors, "look", "error" if unseen else "quiet")
        who = (
            f"{console.user}, {console.role}"
            if console.user
            else "Log in"
            if desk.has_users
            else f"{self._account}, expert"
        )
        if caption(who) != self.user.text():
            self.user.setText(caption(who))
            self.user.setToolTip(
                tip("Log in or out" if desk.has_users else "This plant has no users. Its owner may do all.")
            )
