"""Reading and checking a plant's files. This imports its classes, so `read_blueprint` runs it as a process."""

import contextlib
import importlib.util
import json
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from dante.devil.loading import sources_needed
from dante.devil.plan import DevilPlan, window_tables
from dante.errors import PlantError, suggestion
from dante.logger.monitoring.tracing import choose_traced
from dante.logger.plan import LoggerPlan, check_post_mortems
from dante.mailbox.descriptions import ElementClass, dump_classes
from dante.mailbox.layouts import MIB
from dante.mailbox.selector import Selector, members_by_group
from dante.operations.logical.members import member_faults
from dante.plant.addresses import SIMULATED
from dante.plant.check_report import CheckReport
from dante.plant.settings import Settings, read_settings
from dante.plant.settings.store import SQLITE
from dante.plant.tables.elements import ElementList, StaticRecord
from dante.plant.tables.error_codes import read_explanations
from dante.plant.tables.watch_columns import WATCH_KEY
from dante.plant.users import read_users
from dante.supervisor.catalogue import ClassCatalogue
from dante.supervisor.config.hosts import host_assignment_errors, make_link_plan
from dante.supervisor.config.plant_config import PlantConfig, print_warnings
from dante.supervisor.config.warnings.devices import warn_of_devices
from dante.supervisor.config.warnings.folder import (
    SCRIPT_FOLDERS,
    idle_selections,
    ignored_classes,
    scripts_in,
    unassigned_readings,
    warn_of_centre,
    warn_of_folder,
)
from dante.supervisor.config.warnings.rows import warn_of_rows

_LARGEST_WINDOW_MIB = 2048


def check_plant(folder: Path, host: str = "") -> PlantConfig:
    """Check a plant's files, in this process, and print the warnings. Raises PlantError with every fault."""
    faults = CheckReport()
    try:
        return _inspect(folder, host, faults, lambda stage: None)
    finally:
        print_warnings(faults.warnings)


def _inspect(folder: Path, host: str, faults: CheckReport, begin: Callable[[str], None]) -> PlantConfig:
    """Another host than the centre runs no Logger and no gateway, and need not have what they take."""
    begin("Reading plant.toml, users.json and errors.csv")
    with _collected(faults):
        settings = read_settings(folder, faults.warn)
    with _collected(faults):
        users = read_users(folder)
    with _collected(faults):
        codes = read_explanations(folder, faults.warn)
    before = len(faults)
    begin("Importing the files in classes/")
    catalogue = ClassCatalogue(folder, faults)
    begin("Checking the element list")
    if len(faults) == before:  # else every element of a broken class would be blamed too
        faults.warn_all(ignored_classes(folder, catalogue))
        faults.warn_all(unassigned_readings(catalogue))
        with _collected(faults):
            listed = ElementList(folder, catalogue.classes, catalogue.static_checks, faults)
    faults.raise_if_errors()

    elements = listed.elements
    class_of = {element["name"]: catalogue.classes[element["class"]] for element in elements}
    groups = members_by_group((element["name"], element["groups"]) for element in elements)
    crates = {devil: name for name, crate in settings.hosts.items() for devil in crate.devils}
    try:
        warn_of_devices(listed, catalogue, crates, host)
        warn_of_rows(listed, catalogue)
    except (TypeError, ValueError, LookupError) as error:  # a site's subclass may give any field another meaning
        faults.warn(f"{listed.file_name} could not be searched for all likely mistakes: {error!r}.")
    warn_of_folder(folder, settings, elements, faults)
    faults.warn_all(idle_selections(settings, users, Selector(class_of, groups)))

    faults.add_errors(_key_value_faults(settings.console.key_values, class_of))
    members = member_faults(elements, catalogue.classes)
    faults.add_errors(fault.replace("elements.csv", listed.file_name, 1) for fault in members)
    watches = {element["name"]: element.pop(WATCH_KEY) for element in elements if WATCH_KEY in element}
    logger = LoggerPlan(str(folder), settings.logger.model_dump(), watches, settings.model_dump()["post_mortem"])
    check_post_mortems(logger, elements, catalogue.classes, codes, faults)

    if not host:
        warn_of_centre(folder, settings, users, faults)
        for fault in gateway_errors(folder, settings.model_dump(), class_of):
            faults.add_error(fault)

    by_devil: dict[int, list[StaticRecord]] = {}
    for element in sorted(elements, key=lambda each: (each["devil"], each["name"])):
        by_devil.setdefault(element["devil"], []).append(element)
    blueprint = PlantConfig(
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
        queues, described = settings.queues, [catalogue.classes[code] for code in modules]
        plan = DevilPlan(
            str(folder),
            settings.alive.timeout,
            queues.per_element,
            queues.per_devil,
            modules,
            sources,
            own,
            descriptions=dump_classes(described).decode(),
        )
        records = window_tables(described, own).end
        spare = max(-(-records // MIB), settings.map.devil_mib) * MIB - records
        traced, trace_size = choose_traced(logger, own, catalogue.classes, spare, faults)
        if traced:
            plan = plan._replace(traced=traced, trace_size=trace_size)
        needed = -(-(records + trace_size) // MIB)
        if needed > _LARGEST_WINDOW_MIB:
            faults.add_error(f"The records of DEVIL {cpu} need {needed} MiB; the most is {_LARGEST_WINDOW_MIB}.")
        blueprint.devil_plans[str(cpu)] = list(plan)
        blueprint.window_sizes[str(cpu)] = max(needed, settings.map.devil_mib) * MIB
    for fault in host_assignment_errors(blueprint.settings, elements):
        faults.add_error(fault)
    faults.raise_if_errors()
    return blueprint._replace(
        link_plan=make_link_plan(folder, blueprint, by_devil),
        warnings=faults.warnings,
        warning_count=faults.warning_count,
        groups=groups,
        unchecked=list(_unchecked(folder, settings, elements, host)),
    )


def _unchecked(folder: Path, settings: Settings, elements: list[StaticRecord], host: str) -> Iterator[str]:
    """The check connects to nothing, and runs no script."""
    if real := sum(element["address"] not in ("", SIMULATED) for element in elements):
        yield f"whether the hardware of {real} element{'' if real == 1 else 's'} answers"
    if settings.logger.store != SQLITE and not host:
        yield "whether PostgreSQL answers"
    if settings.link:
        yield "the link's servers, and the files of other hosts"
    if (settings.stars or settings.epics) and not host:
        yield "whether the gateways can open their connections"
    if scripts := [f"{part}/" for part in SCRIPT_FOLDERS if scripts_in(folder, part)]:
        yield f"the files in {' and '.join(scripts)}, beyond their syntax"


def gateway_errors(folder: Path, settings: dict[str, Any], names: Collection[str]) -> Iterator[str]:
    """What would keep a gateway from working, and can be known before it starts."""
    for section, module, extra in (("epics", "p4p", "epics"), ("sql", "psycopg", "postgres")):
        if settings[section] and importlib.util.find_spec(module) is None:
            yield f"plant.toml: [{section}] needs {module}. Install it with: pip install 'dante-control[{extra}]'"
    if settings["sql"] and settings["logger"]["store"] == SQLITE:
        yield 'plant.toml: [sql] needs a PostgreSQL store. Set store = "postgresql://..." under [logger].'
    if settings["stars"]:
        from dante.gateways.stars.config import StarsConfig

        try:
            StarsConfig(folder).check()
        except PlantError as error:
            yield str(error)
    spelt: dict[str, str] = {}
    for name in names if settings["stars"] else ():
        if (other := spelt.setdefault(name.replace("*", "_"), name)) != name:
            yield f"elements.csv: STARS writes * as _, so it cannot tell {other} from {name}. Rename one of them."


def _key_value_faults(key_values: list[str], class_of: Mapping[str, ElementClass]) -> Iterator[str]:
    for address in key_values:
        name, _, field = address.partition(".")
        if name not in class_of:
            hint = f" There is no element {name[:48]}.{suggestion(name, class_of)}"
        elif field not in (readings := [reading.name for reading in class_of[name].readings]):
            near = suggestion(field, readings).replace("mean ", f"mean {name}.")
            hint = near or f" Write {name}, a dot, and one of: {', '.join(readings)}."
        else:
            continue
        yield f"plant.toml: {address[:80]!r} in key_values is no element's reading.{hint}"


@contextlib.contextmanager
def _collected(faults: CheckReport) -> Iterator[None]:
    """A file that cannot be read does not hide the faults of the others."""
    try:
        yield
    except PlantError as error:
        if faults.is_full:  # the error is their list
            raise
        faults.add_error(str(error))


def main(folder: Path, host: str) -> None:
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # whatever a class prints must not land in the answer

        def tell(**news: object) -> None:
            print(json.dumps(news), file=answer, flush=True)

        faults = CheckReport()
        try:
            tell(blueprint=_inspect(folder, host, faults, lambda stage: tell(stage=stage)), warnings=faults.warnings)
        except PlantError as error:
            tell(error=str(error), warnings=faults.warnings)  # a warning may give a fault's cause
    sys.stdout.flush()
    os._exit(0)  # without waiting for threads that a class has started


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
