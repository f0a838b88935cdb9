"""Building a DEVIL's elements, ports and workers from the plan that the supervisor hands it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dante.devil.api.element import ClassDeclaration
from dante.devil.clock import Clock
from dante.devil.commands.queues import Command
from dante.devil.loading import load_declarations
from dante.devil.ports.factory import PortFactory
from dante.devil.runtime.runner import ElementRunner
from dante.devil.runtime.served_element import ServedElement
from dante.devil.runtime.workers import InlineWorker, ThreadWorker
from dante.mailbox.descriptions import ElementClass
from dante.mailbox.records import record_layout
from dante.mailbox.window import Window, WindowTables
from dante.plant.addresses import SIMULATED, connection_of


class DevilPlan(NamedTuple):
    """All that a DEVIL runs on. It holds its classes' source, so a restart never picks up an unchecked edit."""

    folder: str
    alive_timeout: float
    queue_per_element: int
    queue_per_devil: int
    classes: dict[str, str]  # the module of each class, by its code
    sources: dict[str, str]  # the files in the plant's classes/ that those need, by their stem
    elements: list[dict[str, Any]]
    traced: Sequence[str] = ()  # the elements of post-mortems
    trace_size: int = 0
    descriptions: str = "[]"  # of those classes, for one that can no longer be imported


def window_tables(classes: Sequence[ElementClass], elements: Sequence[Mapping[str, Any]]) -> WindowTables:
    index = {described.code: at for at, described in enumerate(classes)}
    return WindowTables(classes, [(index[static["class"]], static) for static in elements])


class ElementBuilder:
    def __init__(
        self, plan: DevilPlan, inline: InlineWorker, new_worker: Callable[[str], ThreadWorker], clock: Clock
    ) -> None:
        self._plan = plan
        self.clock = clock
        self._inline = inline
        self._new_worker = new_worker
        self._workers: dict[str, ThreadWorker] = {}
        self.ports = PortFactory(Path(plan.folder), clock)

    def build(self, window: Window, may_start: Callable[[Command], bool]) -> dict[str, ServedElement]:
        """Write the window's tables, and publish each record as not yet read."""
        plan = self._plan
        declarations = self.declarations()
        layouts = [record_layout(declaration.readings) for declaration in declarations]
        tables = window_tables([declaration.description for declaration in declarations], plan.elements)
        window.write_tables(tables)
        units = {}
        for static, entry in zip(plan.elements, tables.entries, strict=True):
            declaration = declarations[entry.class_index]
            element = declaration.create_element(static, self.ports.port(declaration, static), self.clock)
            driver = ElementRunner(declaration, element, may_start)
            record = (window.records, entry.record, layouts[entry.class_index])
            unit = ServedElement(
                declaration, static, driver, self.worker(declaration, static), record, plan.alive_timeout
            )
            unit.publish()
            units[unit.name] = unit
        trace = window.start_trace(plan.trace_size)
        for name in plan.traced:
            units[name].trace = trace
        return units

    def declarations(self) -> list[ClassDeclaration]:
        plan = self._plan
        return load_declarations(Path(plan.folder), plan.classes, plan.sources, plan.descriptions)

    def worker(self, declaration: ClassDeclaration, static: Mapping[str, Any]) -> InlineWorker | ThreadWorker:
        has_connection = static["address"] not in ("", SIMULATED)
        if not has_connection and not declaration.options.blocking:
            return self._inline
        key = connection_of(static["address"]) if has_connection else static["name"]
        if key not in self._workers:
            self._workers[key] = self._new_worker(key)
        return self._workers[key]
