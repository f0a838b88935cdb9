"""Building a DEVIL's elements, ports and workers from the plan that the supervisor hands it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from dante.devil.clock import Clock
from dante.devil.driver import Driver
from dante.devil.element import Declaration
from dante.devil.loading import load_planned
from dante.devil.ports import Connection, LinePort, Port
from dante.devil.queues import Command
from dante.devil.simulation import SimulatedHardware
from dante.devil.unit import Unit
from dante.devil.workers import Inline, Worker
from dante.mailbox.descriptions import ElementClass
from dante.mailbox.records import record_layout
from dante.mailbox.window import Tables, Window
from dante.plant.addresses import SIMULATED, scheme_of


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
        self._connections: dict[str, Connection] = {}

    def build(self, window: Window, may_start: Callable[[Command], bool]) -> dict[str, Unit]:
        """Write the window's tables, and publish each record as not yet read."""
        plan = self._plan
        declarations = load_planned(Path(plan.folder), plan.classes, plan.sources)
        layouts = [record_layout(declaration.readings) for declaration in declarations]
        tables = lay_out([declaration.description for declaration in declarations], plan.elements)
        window.write_tables(tables)
        units = {}
        for static, entry in zip(plan.elements, tables.entries, strict=True):
            declaration = declarations[entry.class_index]
            element = declaration.allocate(static, self._port(declaration, static), self.clock)
            driver = Driver(declaration, element, may_start)
            record = (window.records, entry.record, layouts[entry.class_index])
            unit = Unit(declaration, static, driver, self._worker(declaration, static), record, plan.timeout)
            unit.publish()
            units[unit.name] = unit
        trace = window.start_trace(plan.trace_size)
        for name in plan.traced:
            units[name].trace = trace
        return units

    @cached_property
    def _hardware(self) -> SimulatedHardware:
        return SimulatedHardware(Path(self._plan.folder))

    def _port(self, declaration: Declaration, static: Mapping[str, Any]) -> Port:
        address = static["address"]
        if address == SIMULATED:
            return self._hardware.port(static["name"], static["class"])
        if scheme_of(address) == "tcp":
            connection = self._connections.setdefault(address, Connection(address))
            return LinePort(connection, declaration.options.terminator, declaration.options.timeout)
        return Port(address)

    def _worker(self, declaration: Declaration, static: Mapping[str, Any]) -> Inline | Worker:
        has_connection = static["address"] not in ("", SIMULATED)
        if not has_connection and not declaration.options.blocking:
            return self._inline
        key = static["address"] if has_connection else static["name"]
        if key not in self._workers:
            self._workers[key] = self._new_worker(key)
        return self._workers[key]
