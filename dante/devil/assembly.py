"""Building a DEVIL's elements, ports and workers from the plan that the supervisor hands it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dante.devil.clock import Clock
from dante.devil.driver import Driver
from dante.devil.element import Declaration
from dante.devil.loading import load_planned
from dante.devil.queues import Command
from dante.devil.unit import Unit
from dante.devil.wiring import Wiring
from dante.devil.workers import Inline, Worker
from dante.mailbox.descriptions import ElementClass
from dante.mailbox.records import record_layout
from dante.mailbox.window import Tables, Window
from dante.plant.addresses import SIMULATED, connection_of


class DevilPlan(NamedTuple):
    """All that a DEVIL runs on. It holds its classes' source, so a restart never picks up an unchecked edit."""

    folder: str
    timeout: float
    per_element: int
    per_devil: int
    classes: dict[str, str]  # the module of each class, by its code
    sources: dict[str, str]  # the files in the plant's classes/ that those need, by their stem
    elements: list[dict[str, Any]]
    traced: Sequence[str] = ()  # the elements of post-mortems
    trace_size: int = 0
    descriptions: str = "[]"  # of those classes, for one that can no longer be imported


def lay_out(classes: Sequence[ElementClass], elements: Sequence[Mapping[str, Any]]) -> Tables:
    index = {described.code: at for at, described in enumerate(classes)}
    return Tables(classes, [(index[static["class"]], static) for static in elements])


class Assembly:
    def __init__(self, plan: DevilPlan, inline: Inline, new_worker: Callable[[str], Worker], clock: Clock) -> None:
        self._plan = plan
        self.clock = clock
        self._inline = inline
        self._new_worker = new_worker
        self._workers: dict[str, Worker] = {}
        self.wiring = Wiring(Path(plan.folder), clock)

    def build(self, window: Window, may_start: Callable[[Command], bool]) -> dict[str, Unit]:
        """Write the window's tables, and publish each record as not yet read."""
        plan = self._plan
        declarations = self.declarations()
        layouts = [record_layout(declaration.readings) for declaration in declarations]
        tables = lay_out([declaration.description for declaration in declarations], plan.elements)
        window.write_tables(tables)
        units = {}
        for static, entry in zip(plan.elements, tables.entries, strict=True):
            declaration = declarations[entry.class_index]
            element = declaration.allocate(static, self.wiring.port(declaration, static), self.clock)
            driver = Driver(declaration, element, may_start)
            record = (window.records, entry.record, layouts[entry.class_index])
            unit = Unit(declaration, static, driver, self.worker(declaration, static), record, plan.timeout)
            unit.publish()
            units[unit.name] = unit
        trace = window.start_trace(plan.trace_size)
        for name in plan.traced:
            units[name].trace = trace
        return units

    def declarations(self) -> list[Declaration]:
        plan = self._plan
        return load_planned(Path(plan.folder), plan.classes, plan.sources, plan.descriptions)

    def worker(self, declaration: Declaration, static: Mapping[str, Any]) -> Inline | Worker:
        has_connection = static["address"] not in ("", SIMULATED)
        if not has_connection and not declaration.options.blocking:
            return self._inline
        key = connection_of(static["address"]) if has_connection else static["name"]
        if key not in self._workers:
            self._workers[key] = self._new_worker(key)
        return self._workers[key]
