"""Reading and checking a plant's files. This imports its classes, so `read_blueprint` runs it as a process."""

import importlib.util
import json
import os
import sys
import traceback
from pathlib import Path

from dante import classes as shipped
from dante.devil.assembly import DevilPlan, lay_out
from dante.devil.loading import PACKAGE, declared_in, serve_sources, sources_needed
from dante.errors import PlantError, suggestion
from dante.logger.plan import LoggerPlan, check_post_mortems, trace_size
from dante.mailbox.descriptions import ElementClass
from dante.mailbox.layouts import MIB
from dante.operations.members import member_faults
from dante.plant.addresses import SIMULATED
from dante.plant.codes import explanations
from dante.plant.elements import StaticRecord, read_elements
from dante.plant.settings import read_settings
from dante.plant.table import Faults
from dante.plant.text import read_bytes
from dante.plant.users import read_users
from dante.plant.watch_columns import WATCH
from dante.supervisor.blueprint import Blueprint

_LARGEST_WINDOW_MIB = 2048


class Catalogue:
    """The classes that a plant can use: its own, and those that ship unless it has replaced them."""

    def __init__(self, folder: Path, faults: Faults) -> None:
        self.classes: dict[str, ElementClass] = {}
        self.modules: dict[str, str] = {}
        self.sources: dict[str, str] = {}
        self._faults = faults
        self._folder = folder / "classes"
        self._claims: dict[str, str] = {}
        for module in (*shipped.MODULES, "dante.operations.logical"):
            for declaration in declared_in(module):
                self._add(declaration.description, module)
        for path in sorted(self._folder.glob("[!.]*.py")):
            self._read(path)
        serve_sources(folder, self.sources)
        for stem in self.sources:
            self._import(stem)

    def _add(self, described: ElementClass, module: str) -> None:
        # The last class to name a kind serves it, so a replacement goes to the end.
        self.classes.pop(described.code, None)
        self.classes[described.code] = described
        self.modules[described.code] = module

    def _read(self, path: Path) -> None:
        if "." in path.stem:
            self._faults.add(f"classes/{path.name}: a class file's name may have no dot but that of .py.")
            return
        try:
            self.sources[path.stem] = importlib.util.decode_source(read_bytes(path))
        except PlantError as error:
            self._faults.add(str(error))
        except (SyntaxError, UnicodeDecodeError):
            self._faults.add(f"classes/{path.name} is not UTF-8 text. Save it as UTF-8.")

    def _import(self, stem: str) -> None:
        try:
            declarations = declared_in(f"{PACKAGE}.{stem}")
        except BaseException as error:  # SystemExit too
            self._faults.add(self._explain(stem, error))
            return
        for described in (declaration.description for declaration in declarations):
            for what in (f"code {described.code}", *(f"kind {kind}" for kind in described.kinds)):
                if what in self._claims:
                    self._faults.add(
                        f"classes/{stem}.py: the {what} belongs to a class in {self._claims[what]} already."
                    )
                    break
                self._claims[what] = f"classes/{stem}.py"
            self._add(described, f"{PACKAGE}.{stem}")

    def _explain(self, stem: str, error: BaseException) -> str:
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
        own = [f"{Path(file).name}, line {line}" for file, line in places if Path(file).parent == self._folder]
        said = error.msg if isinstance(error, SyntaxError) else str(error)
        return f"classes/{own[-1] if own else f'{stem}.py'}: {type(error).__name__}: {said}"


def inspect_plant(folder: Path) -> Blueprint:
    faults = Faults()
    try:
        settings = read_settings(folder)
    except PlantError as error:
        faults.add(str(error))
    for read in (read_users, explanations):
        try:
            read(folder)
        except PlantError as error:
            faults.add(str(error))
    before = len(faults)
    catalogue = Catalogue(folder, faults)
    try:
        if len(faults) == before:  # else every element of a broken class would be blamed too
            elements = read_elements(folder, catalogue.classes)
    except PlantError as error:
        faults.add(str(error))
    faults.raise_any()

    class_of = {element["name"]: catalogue.classes[element["class"]] for element in elements}
    for address in settings.console.key_values:
        name, _, field = address.partition(".")
        if name not in class_of or all(field != reading.name for reading in class_of[name].readings):
            known = [f"{name}.{each.name}" for each in class_of[name].readings] if name in class_of else []
            faults.add(f"plant.toml: {address!r} in key_values is no element's reading.{suggestion(address, known)}")

    for fault in member_faults(elements, catalogue.classes):
        faults.add(fault)
    watches = {element["name"]: element.pop(WATCH) for element in elements if WATCH in element}
    logger = LoggerPlan(str(folder), settings.logger.model_dump(), watches, settings.model_dump()["post_mortem"])
    check_post_mortems(logger, elements, catalogue.classes, explanations(folder), faults)
    in_post_mortems = logger.traced()

    by_devil: dict[int, list[StaticRecord]] = {}
    for element in sorted(elements, key=lambda each: (each["devil"], each["name"])):
        by_devil.setdefault(element["devil"], []).append(element)
    blueprint = Blueprint(
        settings.model_dump(),
        {element["name"]: element["devil"] for element in elements},
        [[element["name"], element["class"]] for element in elements if element["address"] == SIMULATED],
        {},
        {},
        list(logger),
    )
    for cpu, own in by_devil.items():
        modules = {code: catalogue.modules[code] for code in sorted({element["class"] for element in own})}
        sources = sources_needed(modules.values(), catalogue.sources)
        queues = settings.queues
        plan = DevilPlan(
            str(folder), settings.alive.timeout, queues.per_element, queues.per_devil, modules, sources, own
        )
        if traced := [element for element in own if element["name"] in in_post_mortems]:
            plan = plan._replace(
                traced=[each["name"] for each in traced], trace_size=trace_size(traced, catalogue.classes)
            )
        needed = -(-(lay_out([catalogue.classes[code] for code in modules], own).end + plan.trace_size) // MIB)
        if needed > _LARGEST_WINDOW_MIB:
            faults.add(f"The records of DEVIL {cpu} need {needed} MiB; the most is {_LARGEST_WINDOW_MIB}.")
        blueprint.plans[str(cpu)] = list(plan)
        blueprint.window_sizes[str(cpu)] = max(needed, settings.map.devil_mib) * MIB
    faults.raise_any()
    return blueprint


def main(folder: Path) -> None:
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # whatever a class prints must not land in the answer
        try:
            json.dump({"blueprint": inspect_plant(folder)}, answer)
        except PlantError as error:
            json.dump({"error": str(error)}, answer)
    sys.stdout.flush()
    os._exit(0)  # without waiting for threads that a class has started


if __name__ == "__main__":
    main(Path(sys.argv[1]))
