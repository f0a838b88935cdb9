"""Bringing the machine to a dataset: first a plan that moves nothing, then the move, then a check of the arrival."""

import contextlib
import itertools
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path

from dante.client import Console, GroupTicket, Ticket
from dante.client.commands.ramps import Reservation
from dante.errors import Code, CommandError, DanteError
from dante.operations.datasets.comparison import Difference, compare, format_pair
from dante.operations.datasets.dataset import POLARITY_SWITCH, Dataset, live_counterpart, snapshot
from dante.operations.datasets.restore_plan import RestorePlan, SettingChange
from dante.operations.datasets.storage import list_datasets, save_dataset, save_emergency_copy
from dante.operations.signals import signals_postponed
from dante.plant.actions import record_action

_POLL_INTERVAL = 0.05
# A reading may follow its command by two periods, up to the longest, and this much.
_SETTLING, _LONGEST_SETTLING = 0.5, 10.0


class Restore:
    """The plan for a dataset, made from the records. Nothing is sent before `run`.

    `changes` is what would move. `obstacles` stop the restore, and `skipped` elements have something that is not
    restored; both give the reason for each element. With `partial`, elements that are unknown or away are skipped,
    not obstacles. `comparison` is the dataset against the machine, from which all this follows.
    """

    def __init__(self, console: Console, dataset: Dataset, *, partial: bool = False) -> None:
        self._console = console
        self.dataset = dataset
        self._partial = partial
        self._stopping = threading.Event()
        self.undo = ""  # once `run` has saved it: the name or the file of the dataset with the state before
        self.before: Dataset | None = None  # that dataset, also if it could not be saved
        self.warnings: list[str] = []
        self.results: dict[str, str] = {}  # for each element "done", "unchanged", "skipped: why" or "failed: why"
        self._make_plan()

    def _make_plan(self) -> None:
        plan = self._plan = RestorePlan(self._console, self.dataset)
        self.comparison = plan.comparison
        self.changes = plan.changes
        self.obstacles = plan.obstacles if self._partial else plan.unavailable | plan.obstacles
        self.skipped = plan.unavailable | plan.skipped if self._partial else plan.skipped

    @property
    def ok(self) -> bool:
        """Has it run, with no element failed? Some may have been skipped."""
        return bool(self.results) and not any(result.startswith("failed") for result in self.results.values())

    @property
    def complete(self) -> bool:
        """Has it run, with no element failed and none skipped?"""
        return self.ok and not self.skipped

    @property
    def totals(self) -> str:
        """The results counted, as in "3 done, 2 unchanged, 1 skipped"."""
        counts = Counter(result.partition(":")[0] for result in self.results.values())
        return ", ".join(
            f"{counts[word]} {word}" for word in ("done", "unchanged", "skipped", "failed") if counts[word]
        )

    def stop(self) -> None:
        """From another thread: halt what moves, and start nothing more."""
        self._stopping.set()

    def run(
        self, *, ramp: bool = False, seconds: float | None = None, progress: Callable[[float], object] = lambda _: None
    ) -> bool:
        """Reserve, save the undo, move, check the arrival, and release. Returns `ok`.

        With `ramp` or `seconds`, the supplies move in one synchronous ramp. Raises DanteError if it could not start.
        """
        self._refuse_obstacles()
        names = dict.fromkeys(change.name for change in self.changes)
        reservation = Reservation(self._console.__dante__, names)
        try:
            self.obstacles = {name: str(error) for name, error in reservation.wait().items()}
            self._refuse_obstacles()
            self._make_plan()  # time has passed while a person read the plan
            late = (change.name for change in self.changes if change.name not in names)
            self.obstacles |= dict.fromkeys(late, "it has changed since the plan was made")
            self._refuse_obstacles()
            if names:
                self._save_undo(names)
            self._move(ramp or seconds is not None, seconds, progress)
        finally:
            reservation.release()
            if self.before:
                undo = f" The undo is {self.undo}." if self.undo else ""
                self._record("datasetRestored", f"Restore of {self.dataset.name or 'a dataset'}: {self.totals}.{undo}")
        return self.ok

    def _record(self, code: str, text: str) -> None:
        record_action(self._console.__dante__.reader.folder, code, text, self._console.user or "")

    def _refuse_obstacles(self) -> None:
        if self.obstacles:
            listed = "".join(f"\n  {name}: {reason}" for name, reason in self.obstacles.items())
            raise DanteError(f"Nothing was moved, because of:{listed}")

    def _save_undo(self, names: Iterable[str]) -> None:
        folder, stem = self._console.__dante__.reader.folder, f"undo-{datetime.now(UTC):%Y%m%d-%H%M%S}"
        self.before = snapshot(self._console, names, f"Before restoring {self.dataset.name or 'a dataset'}")
        try:
            self.undo = _save_under_free_name(self.before, stem, folder)
        except DanteError as error:
            self.undo = str(save_emergency_copy(self.before, stem) or "")
            kept = f"It is in {self.undo}, which a reboot may delete." if self.undo else "There is no undo file."
            self.warnings.append(f"The state before the restore is NOT among the datasets: {error} {kept}")
            self._record("datasetNotSaved", self.warnings[-1])

    def _move(self, ramp: bool, seconds: float | None, progress: Callable[[float], object]) -> None:
        planned = {(change.name, change.field): change for change in (*self.changes, *self._plan.repeats)}
        failed: dict[str, str] = {}
        behind, has_ended = 0, False

        def report(under_way: float) -> None:
            progress(min((behind + under_way) / len(planned), 1))

        try:
            for is_last, keys in self._steps():
                if self._stopping.is_set():
                    break
                due = self._changes_to_send([key for key in keys if key[0] not in failed], planned)
                self._send(due, ramp and is_last, seconds, failed, report)
                behind += len(planned.keys() & keys)
            has_ended = not self._stopping.is_set()
        finally:
            self._fill_results(failed, has_ended)

    def _steps(self) -> list[tuple[bool, list[tuple[str, str]]]]:
        """The settings that are sent together, and whether they are the last.

        States come first, so that a supply is on before it is set; then the other settings; the setpoints last. An
        element's equal settings have their turn too, as setting one reading may disturb another.
        """
        moving = {change.name for change in self.changes}
        steps: dict[tuple[int, str], list[tuple[str, str]]] = {}
        for entry in (*self.comparison.differing, *self.comparison.equal):
            if entry.name in moving:
                step = self._step_of(entry)
                steps.setdefault(step, []).append((entry.name, entry.field))
        return [(not step[1], steps[step]) for step in sorted(steps, key=lambda step: step[0])]

    def _step_of(self, entry: Difference) -> tuple[int, str]:
        """Its rank, and a name that keeps two settings of one element apart. The last step has no name."""
        described = self._plan.machine.described[entry.name]
        service = described.settings[entry.field].service
        if service.code != "SETT":
            return {"state": 0, POLARITY_SWITCH: 1}.get(entry.field, 2), entry.field
        if service.bounded and not described.is_supply and isinstance(present := entry.second, int | float):
            low, high = service.limits(service.bounded, vars(self._console.read(entry.name)))
            if (low is not None and present < low) or (high is not None and present > high):
                return -1, "SETT"  # it would refuse to be switched on at a setpoint outside its limits
        return 3, ""

    def _changes_to_send(
        self, keys: list[tuple[str, str]], planned: dict[tuple[str, str], SettingChange]
    ) -> list[SettingChange]:
        """What a step has to send, as the machine stands after the earlier steps."""
        now = RestorePlan(self._console, self.dataset, dict.fromkeys(name for name, _ in keys))
        repeats = {(change.name, change.field) for change in self._plan.repeats}
        arrived = {(entry.name, entry.field) for entry in now.comparison.equal} - repeats
        changes = planned | {(change.name, change.field): change for change in now.changes}
        described = self._plan.machine.described
        return [
            change
            for key in keys
            if (change := changes.get(key))
            and key not in arrived
            and change.service == described[change.name].settings[change.field].service.code
        ]

    def _send(
        self,
        due: list[SettingChange],
        ramp: bool,
        seconds: float | None,
        failed: dict[str, str],
        progress: Callable[[float], object],
    ) -> None:
        """Send the changes and wait for them. However that ends, each has ended, and the errors are in `failed`."""
        console, described = self._console, self._plan.machine.described
        together = {change.name: change.wanted for change in due if ramp and described[change.name].is_supply}
        tickets: dict[str, Ticket] = {}
        groups: list[GroupTicket] = []
        try:
            with signals_postponed():
                groups.append(console.ramp(together, seconds=seconds))
            for change in due:
                if change.name not in together:
                    with signals_postponed():
                        tickets[change.name] = console.send(change.service, change.name, change.wanted)
            self._follow([*groups, console.__dante__.group(tickets)], progress)
        finally:
            groups.append(console.__dante__.group(tickets))
            stops = [group.stop() for group in groups]
            for group in (*stops, *groups):
                with contextlib.suppress(CommandError):
                    group.wait()
            failed |= {name: str(error) for group in groups for name, error in group.errors.items()}
            for name, error in (item for stop in stops for item in stop.errors.items()):
                failed[name] = f"it could NOT be stopped: {error} {failed.get(name, '')}".rstrip()

    def _follow(self, groups: list[GroupTicket], progress: Callable[[float], object]) -> None:
        read = self._console.read
        while not self._stopping.is_set():
            results = {name: result for group in groups for name, result in group.results.items()}
            progress(sum(1 if result else read(name).fraction_done or 0 for name, result in results.items()))
            if all(results.values()):
                return
            with contextlib.suppress(CommandError, TimeoutError):
                next((group for group in groups if not group.done), groups[0]).wait(_POLL_INTERVAL)

    def _fill_results(self, failed: dict[str, str], has_ended: bool) -> None:
        """Fill in the results. An element is done only if its readings show the dataset's values."""
        self.results = dict.fromkeys((*self.dataset.settings, *self.dataset.unreadable), "unchanged")
        self.results |= {change.name: f"failed: {Code.STOPPED}: the restore was interrupted" for change in self.changes}
        try:
            astray = self._not_arrived(failed, has_ended)
            for name in {change.name for change in self.changes} - astray.keys():
                self.results[name] = "done"
            if has_ended:
                self.results |= {name: f"failed: {reason}" for name, reason in astray.items()}
        finally:
            for name, reason in self.skipped.items():
                if not self.results[name].startswith("failed"):
                    self.results[name] = f"skipped: {reason}"
            self.results |= {name: f"failed: {reason}" for name, reason in failed.items()}

    def _not_arrived(self, failed: dict[str, str], waits: bool) -> dict[str, str]:
        """The elements that are not where the dataset has them, each with where it is."""
        expected = {(change.name, change.field) for change in self.changes}
        expected |= {(entry.name, entry.field) for entry in self.comparison.equal}
        started = time.monotonic()
        while True:
            now = compare(self.dataset, live_counterpart(self._console.__dante__.reader, self.dataset))
            astray = [
                entry
                for entry in now
                if (entry.name, entry.field) in expected and entry.name not in failed and not self._is_near(entry)
            ]
            periods = (
                vars(self._console.read(entry.name)).get("period", 0) for entry in astray if not entry.not_compared
            )
            patience = min(2 * max(periods, default=0) + _SETTLING, _LONGEST_SETTLING)
            if not astray or not waits or time.monotonic() - started > patience or self._stopping.wait(_POLL_INTERVAL):
                break
        reasons: dict[str, list[str]] = {}
        for entry in astray:
            reasons.setdefault(entry.name, []).append(_describe_mismatch(entry))
        for entry in now.differing:
            if (entry.name, entry.field) in expected and self._is_near(entry):
                self.warnings.append(f"{entry.name} ended at {entry.second} for {entry.first}, within its tolerance.")
        return {name: "; ".join(found) for name, found in reasons.items()}

    def _is_near(self, entry: Difference) -> bool:
        """A supply rounds a current that was not saved from it, and declares how near a ramp must end."""
        if entry.not_compared or entry.field != "setpoint" or not self._plan.machine.described[entry.name].is_supply:
            return False
        tolerance = vars(self._console.read(entry.name)).get("tolerance")
        return isinstance(tolerance, float) and abs(entry.first - entry.second) <= tolerance


def _save_under_free_name(dataset: Dataset, stem: str, folder: Path) -> str:
    """The clock may have gone back, and another restore may take a name at the same moment."""
    taken = list_datasets(folder)
    while True:
        name = next(name for n in itertools.count(1) if (name := stem + f"-{n}" * (n > 1)) not in taken)
        try:
            save_dataset(dataset, name, folder)
            return name
        except DanteError:
            if name not in (taken := list_datasets(folder)):
                raise


def _describe_mismatch(entry: Difference) -> str:
    if entry.not_compared:
        return f"its {entry.field} could not be checked: {entry.not_compared}"
    wanted, present = format_pair(entry.first, entry.second)
    hint = ""
    if (
        isinstance(entry.first, float)
        and isinstance(entry.second, float)
        and math.isclose(entry.first, entry.second, rel_tol=0.01)
    ):
        hint = f" (if the device rounds, give it a {entry.field}.tolerance in elements.csv)"
    return f"its {entry.field} is {present}, not {wanted}{hint}"
