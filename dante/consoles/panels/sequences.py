"""The plant's sequences: choose one, fill in its parameters, run it and stop it."""

from typing import Any

from PySide6.QtWidgets import QFormLayout, QLineEdit, QWidget

from dante.consoles.numbers import parse_typed
from dante.consoles.panels.base import Panel
from dante.consoles.parts import Label, Line, Slot, button, column, row, tip
from dante.consoles.rows import Cell, Column, Rows
from dante.consoles.theme import Tone
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import printable
from dante.operations.apart import RunApart, describe_apart

_TONES: dict[str, Tone] = {"done": "ink", "stopped": "warning", "failed": "error"}


class SequencesPanel(Panel):
    """Closing it stops the sequence: nothing goes on that nobody can see."""

    name = "sequences"
    _icon = "sequence"
    _margin = 8

    def _foundation(self) -> object:
        return None

    def build(self) -> None:
        self._known: dict[str, dict[str, Any]] = {}
        self._chosen: str | None = None
        self._editors: list[tuple[Field, QLineEdit]] = []
        self._run: RunApart | None = None
        self._complained_of: RunApart | None = None
        self._lines: list[str] = []
        columns = (Column("Sequence", "magnets/standardise000"), Column("Description", ""))
        self._list = Rows[str](columns, self._cells, "There is no sequence in the plant's sequences/.")
        self._about, self._form = Label(tone="muted", wrap=True), Slot()
        self._start = button("Run", self._begin)
        self._stop = button("■ Stop", self._halt, "urgent", "Stop the sequence, and halt its commands.")
        self._status = Line()
        self._bar = Rows[int]([Column("", "")], lambda _: [("", "ink", (self._run and self._run.fraction) or 0.0)])
        self._output = Rows[int]([Column("", "")], lambda at: [self._lines[at]])
        for table in (self._bar, self._output):
            table.horizontalHeader().hide()
        self._bar.set_keys([0])
        self._bar.fit_height(1)
        self._bar.setEnabled(False)
        reread = button("Reread", self._reread, "quiet", "Read the files in sequences/ again.")
        chooser = column(
            self._list, self._about, self._form, row(self._start, self._stop, None, reread), spacing=8, grow=self._list
        )
        both = row(chooser, column(self._status, self._bar, self._output, grow=self._output), spacing=12)
        both.setStretch(0, 1)
        both.setStretch(1, 1)
        self.add(both, stretch=1)
        self._reread()

    def _reread(self) -> None:
        found: list[dict[str, Any]] = []

        def ended(failure: str) -> None:
            if self._desk.is_open(self):
                self._known, self._chosen = {each["name"]: each for each in found}, None
                self._list.set_keys(list(self._known))
                if self._argument in self._known and self._list.current() is None:
                    self._list.choose(self._argument)
                if failure:
                    self.complain(failure)

        folder = self._desk.folder
        self._desk.run_errand(lambda: found.extend(describe_apart(folder)), ended)

    def _cells(self, name: str) -> tuple[Cell, Cell]:
        known = self._known[name]
        return name, (known["fault"], "error") if known["fault"] else (known["description"], "muted")

    def _show_form(self, name: str | None) -> None:
        self._chosen, known = name, self._known.get(name or "", {"parameters": [], "fault": "", "description": ""})
        self._about.say(known["fault"] or known["description"], "error" if known["fault"] else "muted")
        made, self._editors = QWidget(), []
        form = QFormLayout(made)
        form.setContentsMargins(0, 0, 0, 0)
        for field in map(Field._make, known["parameters"]):
            editor = QLineEdit(placeholderText=field.wanted if field.default is None else str(field.default))
            editor.setToolTip(tip(f"{field.name}: {field.wanted}"))
            form.addRow(Label(field.name, "muted"), editor)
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
        self._notice.hide()
        self._run = RunApart(
            self._desk.folder, self._chosen, arguments, *self._desk.console._exchange.identity.credentials
        )
        self.destroyed.connect(lambda *_, run=self._run: run.stop())
        self.refresh()

    def _halt(self) -> None:
        if self._run:
            self._run.stop()

    def refresh(self) -> None:
        if self._list.current() != self._chosen:
            self._show_form(self._list.current())
        run = self._run
        running = run is not None and not run.end
        may = self._desk.caron_is_running and self._desk.console.role != "viewer"
        self._start.setEnabled(
            may and not running and self._chosen is not None and not self._known[self._chosen]["fault"]
        )
        self._stop.setEnabled(running)
        if run is None:
            self._status.say(
                "Choose a sequence." if may else "Running a sequence takes an operator, and CARON.", "muted"
            )
            return
        run.fraction = 1.0 if run.end == "done" else run.fraction
        share = "" if run.fraction is None or run.end else f" {run.fraction:.0%}"
        self._status.say(f"{run.name}: {run.end or 'running'}{share}", _TONES.get(run.end, "ink"))
        lines = [printable(line) for line in (*run.lines.copy(), *run.result.splitlines())]
        if lines != self._lines:
            self._lines = lines
            self._output.set_keys(range(len(lines)))
            self._output.scrollToBottom()
        if run.end == "failed" and self._complained_of is not run:
            self._complained_of = run
            self.complain(printable(run.result))
        for table in (self._bar, self._output, self._list):
            table.refresh()
