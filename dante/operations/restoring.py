"""Bringing the machine to a dataset: first a plan that moves nothing, then the move."""

import contextlib
import itertools
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from dante.client import Console, GroupTicket, Record
from dante.client.ramps import Reservation
from dante.client.views import ElementView
from dante.errors import Code, CommandError, DanteError, suggestion
from dante.mailbox.descriptions import Service
from dante.mailbox.messages import SYNCHRONOUS
from dante.operations.dataset_files import list_datasets, save_dataset
from dante.operations.datasets import Dataset, Settings, same, setters, snapshot

_LOOK_EVERY = 0.05


@dataclass(frozen=True, slots=True)
class Change:
    name: str
    field: str
    present: Any
    wanted: Any
    service: str


class _Away(Exception):
    """An element that a partial restore leaves out."""


class _Obstacle(Exception):
    """Something that stops even a partial restore."""


class Restore:
    """The plan for a dataset, made from the records. Nothing is sent before `run`.

    `changes` is what would move. `obstacles` stop the restore, and `skipped` elements are left alone; both give the
    reason for each element. With `partial`, elements that are unknown or away are skipped, not obstacles.
    """

    def __init__(self, console: Console, dataset: Dataset, *, partial: bool = False) -> None:
        self._console = console
        self._dataset = dataset
        self._partial = partial
        self._stopping = threading.Event()
        self.undo = ""  # once `run` has saved it: the name of the dataset with the state before
        self.results: dict[str, str] = {}  # for each element "done", "unchanged", "skipped: why" or "failed: why"
        self._plan()

    def _plan(self) -> None:
        self.changes: list[Change] = []
        self.obstacles: dict[str, str] = {}
        self.skipped: dict[str, str] = {}
        away = self.skipped if self._partial else self.obstacles
        away |= self._dataset.unreadable
        for name, wanted in self._dataset.settings.items():
            try:
                if None in wanted.values():
                    self.skipped[name] = "it could not be read when the dataset was saved"
                else:
                    self.changes += self._changes_of(name, wanted)
            except _Away as reason:
                away[name] = str(reason)
            except _Obstacle as reason:
                self.obstacles[name] = str(reason)

    def _changes_of(self, name: str, wanted: Settings) -> list[Change]:
        reader = self._console._reader
        if name not in reader.directory().elements:
            raise _Away("there is no such element")
        record, view = reader.read(name), reader.element(name)
        if view is None or record.quality != "good":
            raise _Away(record.quality_reason)
        services = {field.lower(): service for field, service in setters(view.element_class).items()}
        for column in wanted:
            if column.lower() not in services:
                raise _Obstacle(f"it has no setting {column}.{suggestion(column, services)}".rstrip("."))
        targets = {services[column.lower()]: value for column, value in wanted.items()}
        changes = {
            service.sets: Change(name, service.sets, getattr(record, service.sets), value, service.code)
            for service, value in targets.items()
            if not same(getattr(record, service.sets), value)
        }
        state = next((str(value).lower() for service, value in targets.items() if service.sets == "state"), None)
        if state == "fault":
            raise _Away("it was in fault when the dataset was saved")
        if view.element_class.service(SYNCHRONOUS):
            self._fit_to_supply(record, state, targets, changes)
        for service in targets:
            if service.sets in changes:
                changes[service.sets] = self._checked(record, view, service, changes[service.sets])
        return list(changes.values())

    @staticmethod
    def _fit_to_supply(
        record: Record, state: str | None, targets: dict[Service, Any], changes: dict[str, Change]
    ) -> None:
        """A supply that is not on is at zero, whatever current a file notes beside its state."""
        if record.state == "fault":
            raise _Away("it is in fault")
        if state not in (None, "on"):
            changes.pop("setpoint", None)
        elif state is None and record.state != "on" and changes:
            raise _Obstacle(f"its state is {record.state}, and the dataset does not switch it on")
        elif record.state != "on":  # what it shows now need not be what it has once it is on
            for service, value in targets.items():
                changes.setdefault(
                    service.sets, Change(record.name, service.sets, getattr(record, service.sets), value, service.code)
                )

    def _checked(self, record: Record, view: ElementView, service: Service, change: Change) -> Change:
        parameter = service.parameters[0]
        try:
            value = parameter.parse(str(change.wanted))
        except ValueError as error:
            raise _Obstacle(f"{change.field} {error}") from None
        low, high = service.limits(parameter, view.static)
        if (low is not None and value < low) or (high is not None and value > high):
            raise _Obstacle(f"{Code.OUT_OF_LIMITS}: {change.field} {value:g} is outside {low} to {high}")
        if not record.online or not record.remote:
            raise _Away("it is under local control" if record.online else "it is offline")
        if not self._console.may(service.code, record.name):
            user = self._console.user
            cause = f"{user} may not send {service.code} to it" if user else "nobody is logged in"
            raise _Obstacle(f"{Code.ACCESS_DENIED}: {cause}")
        if record.owner not in (None, self._console.number):
            raise _Obstacle(f"{Code.ELEMENT_RESERVED}: console {record.owner} holds it")
        return replace(change, wanted=value)

    @property
    def ok(self) -> bool:
        """Has it run, with no element failed?"""
        return bool(self.results) and not any(result.startswith("failed") for result in self.results.values())

    def stop(self) -> None:
        """From another thread: halt what moves, and start nothing more."""
        self._stopping.set()

    def run(
        self, *, ramp: bool = False, seconds: float | None = None, progress: Callable[[float], object] = lambda _: None
    ) -> bool:
        """Reserve, save the undo, move, and release. Returns `ok`. Raises DanteError if it could not start.

        With `ramp` or `seconds`, the supplies move in one synchronous ramp.
        """
        self._refuse_obstacles()
        names = list(dict.fromkeys(change.name for change in self.changes))
        reservation = Reservation(self._console, names)
        try:
            self.obstacles = {name: str(error) for name, error in reservation.wait().items()}
            self._refuse_obstacles()
            self._plan()  # time has passed while a person read the plan
            self.obstacles |= {
                each.name: "it has changed since the plan was made" for each in self.changes if each.name not in names
            }
            self._refuse_obstacles()
            self._save_undo(names)
            self._move(ramp or seconds is not None, seconds, progress)
        finally:
            reservation.release()
        return self.ok

    def _refuse_obstacles(self) -> None:
        if self.obstacles:
            listed = "".join(f"\n  {name}: {reason}" for name, reason in self.obstacles.items())
            raise DanteError(f"Nothing was moved, because of:{listed}")

    def _save_undo(self, names: list[str]) -> None:
        if names:
            folder, stem = self._console._reader.folder, f"undo-{datetime.now(UTC):%Y%m%d-%H%M%S}"
            taken = set(list_datasets(folder))
            name = next(each for n in itertools.count(1) if (each := stem + f"-{n}" * (n > 1)) not in taken)
            before = snapshot(self._console, names, f"Before restoring {self._dataset.name or 'a dataset'}")
            save_dataset(before, name, folder)
            self.undo = name

    def _move(self, ramp: bool, seconds: float | None, progress: Callable[[float], object]) -> None:
        """States first, so that a supply is on before it is set; then the other settings; the setpoints last."""
        fields = dict.fromkeys(change.field for change in self.changes if change.service != "SETT")
        steps = [
            [change for change in self.changes if change.field == field] for field in sorted(fields, key="state".__ne__)
        ]
        settings = [change for change in self.changes if change.service == "SETT" and change.field not in fields]
        failed: dict[str, str] = {}
        sent: list[GroupTicket] = []
        try:
            done = 0
            for step in [*steps, settings]:
                due = [change for change in step if change.name not in failed]
                if self._stopping.is_set():
                    failed |= {change.name: f"{Code.STOPPED}: the restore was stopped" for change in due}
                    continue
                together = {
                    each.name: each.wanted for each in due if ramp and step is settings and self._is_supply(each.name)
                }
                groups = [self._console.ramp(together, seconds=seconds)]
                groups += [
                    self._console._group(
                        {
                            each.name: self._console.send(each.service, each.name, each.wanted)
                            for each in due
                            if each.name not in together
                        }
                    )
                ]
                sent += groups
                self._follow(groups, lambda share, done=done: progress((done + share) / max(len(self.changes), 1)))
                failed |= {name: str(error) for group in groups for name, error in group.errors.items()}
                done += len(step)
        finally:
            made = Counter(name for group in sent for name, result in group.results.items() if result == "done")
            unfinished = Counter(change.name for change in self.changes) - made
            self.results = dict.fromkeys(self._dataset.settings, "unchanged")
            self.results |= {name: f"skipped: {reason}" for name, reason in self.skipped.items()}
            self.results |= {change.name: "done" for change in self.changes}
            self.results |= dict.fromkeys(unfinished, f"failed: {Code.STOPPED}: the restore was interrupted")
            self.results |= {name: f"failed: {reason}" for name, reason in failed.items()}

    def _is_supply(self, name: str) -> bool:
        view = self._console._reader.element(name)
        return view is not None and view.element_class.service(SYNCHRONOUS) is not None

    def _follow(self, groups: list[GroupTicket], progress: Callable[..., object]) -> None:
        """Wait for the commands. However the wait ends, none of them is still running afterwards."""
        try:
            while not self._stopping.is_set():
                results = {name: result for group in groups for name, result in group.results.items()}
                progress(
                    sum(
                        1 if result else self._console.read(name).fraction_done or 0 for name, result in results.items()
                    )
                )
                if all(results.values()):
                    break
                with contextlib.suppress(CommandError, TimeoutError):
                    next((group for group in groups if not group.done), groups[0]).wait(_LOOK_EVERY)
        finally:
            for group in [*(group.stop() for group in groups), *groups]:
                with contextlib.suppress(CommandError):
                    group.wait()
