"""Datasets: save one, compare it with the live machine or with another, and restore it."""

import contextlib
import dataclasses
import time
from collections.abc import Callable

from PySide6.QtWidgets import QAbstractItemView, QCheckBox, QLineEdit

from dante.consoles.panels.base import Panel
from dante.consoles.widgets.basic import ElidedLabel, Label, Segments, button, column, confirm, row, stacked, tip
from dante.consoles.widgets.table import Cell, Column, KeyedTable
from dante.consoles.widgets.theme import Tone
from dante.errors import DanteError
from dante.mailbox.messages import printable
from dante.operations import Dataset, Difference, Restore, list_datasets, load_dataset
from dante.operations.datasets.comparison import Comparison, compare, format_pair
from dante.operations.datasets.dataset import join_names
from dante.operations.datasets.storage import names_a_file, save_snapshot

_LIST_COLUMNS = (
    Column("Dataset", "undo-20260131-094100-0"),
    Column("Saved", "2026-01-31 09:41"),
    Column("By", "operator"),
    Column("Comment", ""),
)
_COLUMNS = (
    Column("Element", "QUASR0000"),
    Column("Field", "setpoint"),
    Column("Dataset", "-0.000000e-000", right=True),
    Column("Machine", "-0.000000e-000", right=True),
    Column("Difference", "+0.000e-000", right=True),
    Column("Unit", "mbar"),
    Column("Note", ""),
)
_FIRST, _SECOND = 2, 3
_COMPARE_EVERY = 1.0


def _figures(entry: Difference) -> list[Cell]:
    """Numbers have seven digits, so that they fit. The line under the table has them all."""
    values = (entry.first, entry.second)
    return [
        (text, "warning") if value is None else f"{value:.7g}" if isinstance(value, float) else text
        for value, text in zip(values, format_pair(*values), strict=True)
    ]


class DatasetsPanel(Panel):
    """Files and records are read off the screen's thread. Closing the panel stops a restore."""

    name = "datasets"
    dante_icon = "dataset"
    dante_margin = 8

    def dante_foundation(self) -> object:
        return None

    def build(self) -> None:
        self._stored: dict[str, Dataset] = {}
        self._unsaved: dict[str, Dataset] = {}  # the undos that the disk refused
        self._first = self._second = Dataset({})
        self._comparison = Comparison()
        self._entries: dict[tuple[str, str], Difference] = {}
        self._differing: set[tuple[str, str]] = set()
        self._notes: dict[str, tuple[str, Tone]] = {}
        self._plan: Restore | None = None
        self._restoring: Restore | None = None
        self._restored: Restore | None = None
        self._fraction = self._compared_at = 0.0
        self._busy = False
        self._asked: object = None
        self._just_saved = ""
        self._list = KeyedTable[str](_LIST_COLUMNS, self._list_cells, "No dataset has been saved.")
        self._list.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self._name, self._comment = QLineEdit(placeholderText="Name"), QLineEdit(placeholderText="Comment")
        self._table = KeyedTable[tuple[str, str]](_COLUMNS, self._cells)
        self._which = Segments(("differences", "all"), "differences")
        self._which.chosen.connect(self._choose)
        self._summary, self._outcome = ElidedLabel(tone="muted"), Label(wrap=True)
        self._note = Label(wrap=True)
        self._partial, self._ramp = QCheckBox("Partial"), QCheckBox("In proportion")
        self._partial.setToolTip(tip("Leave out the elements that are unknown or away."))
        self._ramp.setToolTip(tip("Move the supplies in one synchronous ramp."))
        self._restore = button("Restore", self._ask)
        self._stop = button("■ Stop", self._halt, "urgent")
        save = button("Save", self._save, hint="Save the present settings.")
        for editor in (self._name, self._comment):
            editor.returnPressed.connect(save.click)
        saving = row(self._name, self._comment, save)
        saving.setStretch(0, 1)
        saving.setStretch(1, 2)
        compared = column(row(self._which, self._summary, grow=self._summary), self._table, grow=self._table)
        compared.setContentsMargins(0, 6, 0, 0)
        for table in (self._list, self._table):
            table.setMinimumHeight(3 * table.row_height)
        self.add(saving)
        self.add(stacked((self._list, 36), (compared, 64)), stretch=1)
        self.add(self._note)
        self.add(row(self._outcome, self._partial, self._ramp, self._restore, self._stop, grow=self._outcome))

    def _choose(self, which: str) -> None:
        self._which.light(which)
        self._fill()

    def _halt(self) -> None:
        if self._restoring:
            self._restoring.stop()

    def _errand(self, work: Callable[[], object], then: Callable[[], object]) -> None:
        def ended(failure: str) -> None:
            if self.dante_session.is_open(self):
                then()
                if failure:
                    self.complain(failure)

        self.dante_session.run_errand(work, ended)

    def refresh(self) -> None:
        wanted = (self._list.selected()[:2], self._partial.isChecked())
        if not self._busy and (wanted != self._asked or time.monotonic() - self._compared_at > _COMPARE_EVERY):
            self._compare(*wanted)
        plan, idle = self._plan if wanted == self._asked else None, self._restoring is None
        self._restore.setEnabled(
            bool(plan and plan.changes and not plan.obstacles) and idle and self.dante_session.caron_is_running
        )
        self._stop.setEnabled(not idle)
        if not idle:
            self._outcome.say(f"Restoring: {self._fraction:.0%}", "ink")
        self._table.refresh()
        self._spell_out_note()

    def _spell_out_note(self) -> None:
        """The columns cut values and notes short. With no row chosen, it is the first reason why Restore is locked."""
        chosen, obstacles = self._table.current(), self._plan.obstacles if self._plan else {}
        name = chosen[0] if chosen and chosen[0] in self._notes else next(iter(obstacles), "")
        text, tone = self._notes.get(name, ("", "muted"))
        lines = [text if name in text else f"{name}: {text}"] if text else []
        if chosen and (entry := self._entries.get(chosen)):
            values = " against ".join(format_pair(entry.first, entry.second))
            lines += [f"{entry.name} {entry.field}: {values}"]
            lines += [f"Not compared: {entry.not_compared}"] if entry.not_compared not in text else []
        warnings = [*self._first.warnings, *self._second.warnings][:3]
        lines = [*warnings, *(lines or self._comparison.notes)]
        tone = "warning" if warnings and tone == "muted" else tone
        self._note.say("\n".join(map(printable, lines)), tone)
        self._note.setVisible(bool(lines))

    def _compare(self, chosen: list[str], partial: bool) -> None:
        desk, known, found = self.dante_session, self._stored, dict(self._unsaved)
        first = second = Dataset({})
        plan, comparison = None, Comparison()

        def work() -> None:
            nonlocal first, second, plan, comparison
            for name in reversed(list_datasets(desk.folder)):
                try:
                    # Those in use are read again, as somebody may have replaced them.
                    found[name] = (
                        known[name] if name in known and name not in chosen else load_dataset(name, desk.folder)
                    )
                except DanteError as error:
                    found[name] = Dataset({}, comment=f"UNREADABLE: {error}", name=name, unreadable={name: str(error)})
            if len(present := [found[name] for name in chosen if name in found]) == 2:
                first, second = present
                comparison = compare(first, second)
            elif present:
                plan = Restore(desk.console, first := present[0], partial=partial)
                comparison = plan.comparison

        def then() -> None:
            self._busy, self._stored = False, found
            self._list.set_keys(list(found))
            if self._just_saved in found:
                self._list.choose(self._just_saved)
                self._just_saved = ""
            self._list.refresh()
            if self._list.selected()[:2] == chosen:  # else it would pass for the comparison of the new choice
                self._compared_at, self._asked = time.monotonic(), (chosen, partial)
                self._first, self._second, self._plan, self._comparison = first, second, plan, comparison
                self._fill()

        self._busy = True
        self._errand(work, then)

    def _fill(self) -> None:
        plan, comparison = self._plan, self._comparison
        results = self._restored.results if self._restored and self._restored.dataset.name == self._first.name else {}
        self._notes = {name: (f"left alone: {why}", "muted") for name, why in (plan.skipped if plan else {}).items()}
        self._notes |= {name: (said, "error") for name, said in results.items() if said.startswith("failed")}
        self._notes |= {name: (why, "error") for name, why in (plan.obstacles if plan else {}).items()}
        places = {name: at for at, name in enumerate({**self._first.settings, **self._second.settings})}
        entries = [*comparison.differing, *comparison.not_compared, *comparison.equal]
        entries.sort(key=lambda entry: (places.get(entry.name, -1), entry.field))
        self._entries = {(entry.name, entry.field): entry for entry in entries}
        self._differing = {(entry.name, entry.field) for entry in comparison.differing}
        unequal = self._differing | {(entry.name, entry.field) for entry in comparison.not_compared}
        only_noted = self._notes.keys() - {name for name, _ in unequal}
        shown = [key for key in self._entries if self._which.lit == "all" or key in unequal or key[0] in only_noted]
        self._table.set_keys(shown)
        two = bool(self._first.name) and plan is None
        self._table.retitle(_FIRST, "First" if two else "Dataset")
        self._table.retitle(_SECOND, "Second" if two else "Machine")
        if not self._first.name:
            self._table.set_empty("Choose a dataset to compare it with the machine.\nCtrl and a click choose a second.")
            self._summary.say("")
            return
        self._table.set_empty("No setting differs.")
        other = "the machine" if plan else self._second.name
        compared = len(comparison.differing) + len(comparison.equal)
        counts = {"NOT compared": len(comparison.not_compared), "blocked": len(plan.obstacles) if plan else 0}
        doubts = [f"{count} {what}" for what, count in counts.items() if count]
        said = f"{self._first.name} against {other}: {len(comparison.differing)} of {compared} settings differ"
        self._summary.say("; ".join([said, *doubts]), "warning" if doubts else "muted")

    def _cells(self, key: tuple[str, str]) -> tuple[Cell, ...]:
        entry = self._entries[key]
        difference: Cell = ("?", "warning") if entry.not_compared else "≠" if key in self._differing else ""
        if key in self._differing and type(entry.first) is type(entry.second) in (int, float):
            with contextlib.suppress(OverflowError):
                difference = f"{distance:+.4g}" if abs(distance := entry.second - entry.first) > 0 else "≠"
        view = self.dante_session.view(key[0])
        unit = next((each.unit for each in view.element_class.readings if each.name == key[1]), "") if view else ""
        note = self._notes.get(key[0]) or (entry.not_compared and f"not compared: {entry.not_compared}", "warning")
        return *key, *_figures(entry), difference, (unit, "muted"), note

    def _list_cells(self, name: str) -> tuple[Cell, ...]:
        dataset = self._stored[name]
        saved = f"{dataset.time.astimezone():%Y-%m-%d %H:%M}" if dataset.time else ""
        return name, (saved, "muted"), (printable(dataset.author), "muted"), (printable(dataset.comment), "muted")

    def _save(self) -> None:
        desk, name, comment = self.dante_session, self._name.text().strip(), self._comment.text()
        saved: list[Dataset] = []
        if not name:
            self.complain("Give the dataset a name.")
            self._name.setFocus()
            return

        def work() -> None:
            if names_a_file(name):
                raise DanteError(
                    "That is a file's name. Give the dataset a plain one; the command line saves to files."
                )
            dataset = save_snapshot(desk.console, name, comment=comment)[0]
            saved.append(dataset)

        def then() -> None:
            self._compared_at = 0.0
            for dataset in saved:
                self._just_saved = name
                self._name.clear()
                self._comment.clear()
                missing = dataset.missing
                said = f"Saved {name}, with {len(missing)} missing." if missing else f"Saved {name}."
                self._outcome.say(said, "warning" if missing else "ink")
                unread = (
                    [f"Stored as missing, as they could not be read: {join_names(missing, 40)}."] if missing else []
                )
                if unread or dataset.warnings:
                    self.complain(" ".join([*unread, *dataset.warnings]))

        self.dante_notice.hide()
        self._errand(work, then)

    def _ask(self) -> None:
        if plan := self._plan:
            count = len({change.name for change in plan.changes})
            confirm(
                self._restore,
                f"Change {count} element{'s' * (count != 1)} to {self._first.name}",
                lambda: self._begin(plan),
            )

    def _begin(self, plan: Restore) -> None:
        def then() -> None:
            self._restoring, self._restored, self._compared_at = None, plan, 0.0
            said = f"NOT complete: {plan.totals}." if plan.results else "Nothing was moved."
            lines = [f"Restored {plan.dataset.name}." if plan.complete else said]
            if plan.before and (not plan.undo or names_a_file(plan.undo)):
                name = f"undo {len(self._unsaved) + 1} (not saved)"
                self._unsaved = {name: dataclasses.replace(plan.before, name=name), **self._unsaved}
                lines.append(f"To go back: {name}")
            elif plan.undo:
                lines.append(f"To go back: {plan.undo}")
            self._outcome.say("\n".join(lines), "ink" if plan.complete else "warning" if plan.ok else "error")
            if plan.warnings:
                self.complain(" ".join(plan.warnings[:3]))

        def progress(fraction: float) -> None:
            self._fraction = fraction

        self._restoring, self._fraction, ramp = plan, 0.0, self._ramp.isChecked()
        self.dante_notice.hide()
        self.destroyed.connect(lambda *_: plan.stop())
        self._errand(lambda: plan.run(ramp=ramp, progress=progress), then)
