"""The plant's sequences: choose one, fill in its parameters, run it and stop it."""

from typing import Any

from PySide6.QtWidgets import QFormLayout, QLineEdit, QPlainTextEdit, QSizePolicy, QWidget

from dante.consoles.panels.base import Panel
from dante.consoles.widgets.basic import ElidedLabel, Label, WidgetHolder, button, column, row, tip, worded
from dante.consoles.widgets.number_text import parse_typed
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.consoles.widgets.theme import Tone
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import RELEASE, printable
from dante.operations.sequences.process import SequenceProcess, describe_sequences_in_subprocess

_TONES: dict[str, Tone] = {"done": "ink", "stopped": "warning", "failed": "error"}


class _Output(QPlainTextEdit):
    """It follows the newest line, unless the operator has scrolled back."""

    def __init__(self) -> None:
        super().__init__(readOnly=True, placeholderText="What the sequence says appears here.")
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        self.following = True
        self._scroll = self.verticalScrollBar()
        self._scroll.actionTriggered.connect(self._scrolled)
        self._scroll.rangeChanged.connect(self._follow)

    def show_lines(self, lines: list[str]) -> None:
        at = self._scroll.value()
        self.setPlainText("\n".join(lines))
        self._scroll.setValue(at)
        self._follow()

    def _scrolled(self) -> None:
        self.following = self._scroll.sliderPosition() == self._scroll.maximum()

    def _follow(self) -> None:
        if self.following:
            self._scroll.setValue(self._scroll.maximum())


class SequencesPanel(Panel):
    """Closing it stops the sequence: nothing goes on that nobody can see."""

    name = "sequences"
    dante_icon = "sequence"
    dante_margin = 8

    def dante_foundation(self) -> object:
        return None

    def build(self) -> None:
        self._known: dict[str, dict[str, Any]] = {}
        self._chosen: str | None = None
        self._editors: list[tuple[Field, QLineEdit]] = []
        self._run: SequenceProcess | None = None
        self._complained_of: SequenceProcess | None = None
        self._lines: list[str] = []
        self._held: list[str] = []
        self._surveyed_at = 0.0
        columns = (Column("Sequence", "magnets/standardise000"), Column("Description", "", spare=True))
        self._list = KeyedTable[str](columns, self._cells, "None in sequences/.")
        self._list.setMinimumWidth(self._list.columnWidth(0))
        self._name, self._about, self._form = (
            ElidedLabel(bold=True, scale=1.15),
            Label(tone="muted", wrap=True),
            WidgetHolder(),
        )
        self._start = button("Run", self._begin)
        self._stop = button("■ Stop", self._halt, "urgent", "Stop the sequence, and halt its commands.")
        self._holding, self._reminder = Label(wrap=True), QWidget()
        self._reminder.setLayout(row(self._holding, button("Release", self._release), grow=self._holding))
        self._status = ElidedLabel()
        self._bar = KeyedTable[int](
            [Column("", "")], lambda _: [("", "ink", (self._run and self._run.fraction) or 0.0)]
        )
        self._bar.horizontalHeader().hide()
        self._bar.set_keys([0])
        self._bar.fit_height(1)
        self._bar.setEnabled(False)
        self._bar.setFixedWidth(150)
        self._bar.hide()
        self._output = _Output()
        self._output.setMinimumHeight(3 * self._list.row_height)
        reread = button("Reread", self._reread, "quiet", "Read the files in sequences/ again.")
        # Run and Stop are at the top, where neither a form nor a complaint moves them.
        work = column(
            row(self._name, self._start, self._stop, grow=self._name),
            self._about,
            self._form,
            self._reminder,
            row(self._status, self._bar, grow=self._status),
            self._output,
            spacing=8,
            grow=self._output,
        )
        both = row(column(self._list, row(reread, None), grow=self._list), work, spacing=16)
        both.setStretch(0, 1)
        both.setStretch(1, 2)
        self.add(both, stretch=1)
        self._show_form(None)
        self._reread()

    def _reread(self) -> None:
        found: list[dict[str, Any]] = []

        def ended(failure: str) -> None:
            if self.dante_session.is_open(self):
                self._known = {each["name"]: each for each in found}
                self._list.set_keys(list(self._known))
                if self.dante_argument in self._known and self._list.current() is None:
                    self._list.choose(self.dante_argument)
                self._list.refresh()
                self._show_form(self._list.current())
                if failure:
                    self.complain(failure)

        folder = self.dante_session.folder
        self.dante_session.run_errand(lambda: found.extend(describe_sequences_in_subprocess(folder)), ended)

    def _cells(self, name: str) -> tuple[Cell, Cell]:
        known = self._known[name]
        return name, (known["fault"], "error") if known["fault"] else (known["description"], "muted")

    def _show_form(self, name: str | None) -> None:
        self._chosen, known = name, self._known.get(name or "", {"parameters": [], "fault": "", "description": ""})
        self._name.say(name or "Choose a sequence", "ink" if name else "faint")
        self._about.say(known["fault"] or known["description"], "error" if known["fault"] else "muted")
        made, self._editors = QWidget(), []
        form = QFormLayout(made)
        form.setContentsMargins(0, 0, 0, 0)
        for field in map(Field._make, known["parameters"]):
            editor = QLineEdit(placeholderText=field.wanted if field.default is None else str(field.default))
            editor.setMaximumWidth(320)
            editor.setToolTip(tip(f"{field.name}: {field.wanted}"))
            form.addRow(Label(worded(field.name), "muted"), editor)
            self._editors.append((field, editor))
        self._form.hold(made)

    def _begin(self) -> None:
        assert self._chosen is not None
        try:
            typed = [(field, editor.text()) for field, editor in self._editors if editor.text()]
            arguments = {field.name: str(parse_typed(field, text, None, None)) for field, text in typed}
        except ValueError as error:
            self.complain(f"Not started: {error}")
            return
        self.dante_notice.hide()
        self._output.following = True
        self._run = SequenceProcess(
            self.dante_session.folder,
            self._chosen,
            arguments,
            *self.dante_session.console._exchange.identity.credentials,
        )
        self.destroyed.connect(lambda *_, run=self._run: run.stop())
        self.refresh()

    def _halt(self) -> None:
        if self._run:
            self._run.stop()

    def _release(self) -> None:
        for element in self._held:
            self.send(RELEASE, element)

    def _remind(self) -> None:
        """A sequence is a console of its own, so what the operator has just set by hand is closed to it."""
        self._surveyed_at, self._held = self.dante_session.surveyed_at, self.dante_session.held()
        more = f" and {len(self._held) - 3} more" * (len(self._held) > 3)
        self._holding.say(f"A sequence cannot set what this console holds: {', '.join(self._held[:3])}{more}.")
        self._reminder.setVisible(bool(self._held))

    def refresh(self) -> None:
        if self._surveyed_at != self.dante_session.surveyed_at:
            self._remind()
        if self._list.current() != self._chosen:
            self._show_form(self._list.current())
        run = self._run
        running = run is not None and not run.outcome
        may = self.dante_session.caron_is_running and self.dante_session.console.role != "viewer"
        self._start.setEnabled(
            may and not running and self._chosen is not None and not self._known[self._chosen]["fault"]
        )
        self._stop.setEnabled(running)
        if run is None:
            self._status.say("" if may else "Running a sequence takes an operator, and CARON.", "muted")
            return
        run.fraction = 1.0 if run.outcome == "done" else run.fraction
        share = "" if run.fraction is None or run.outcome else f" {run.fraction:.0%}"
        self._status.say(f"{run.name}: {run.outcome or 'running'}{share}", _TONES.get(run.outcome, "ink"))
        lines = [printable(line) for line in (*run.lines.copy(), *run.result.splitlines())]
        if lines != self._lines:
            self._lines = lines
            self._output.show_lines(lines)
        if run.outcome == "failed" and self._complained_of is not run:
            self._complained_of = run
            self.complain(printable(run.result))
        self._bar.show()
        self._bar.refresh()
