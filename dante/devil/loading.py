"""Importing element classes. The files in a plant's `classes/` are imported from text that has been checked."""

import ast
import importlib
import importlib.abc
import importlib.machinery
import linecache
import logging
import math
import sys
import traceback
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import ModuleType

from dante.devil.api.element import ClassDeclaration, Element
from dante.devil.api.on_demand import OnDemandMethod
from dante.devil.api.services import ServiceMethod
from dante.errors import Code, DeviceError
from dante.mailbox.descriptions import ElementClass, load_classes

PLANT_PACKAGE = "plant_classes"
_log = logging.getLogger(__name__)


class _PlantClassImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports each file as `plant_classes.<stem>`, and as `<stem>` too if no installed module has that name."""

    def __init__(self, folder: Path, sources: Mapping[str, str]) -> None:
        self._folder = folder / "classes"
        self._sources = sources

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name == PLANT_PACKAGE or name.removeprefix(f"{PLANT_PACKAGE}.") in self._sources:
            return importlib.machinery.ModuleSpec(name, self, is_package=name == PLANT_PACKAGE)
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        if name in self._sources and name != PLANT_PACKAGE:
            sys.modules[name] = importlib.import_module(f"{PLANT_PACKAGE}.{name}")
        elif name != PLANT_PACKAGE:
            stem = name.removeprefix(f"{PLANT_PACKAGE}.")
            source, module.__file__ = self._sources[stem], str(self._folder / f"{stem}.py")
            # This makes tracebacks show the lines that run, even if the file has been edited since.
            linecache.cache[module.__file__] = (len(source), None, source.splitlines(keepends=True), module.__file__)
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))


def make_importable(folder: Path, sources: Mapping[str, str]) -> None:
    """Make these files of the plant in `folder` importable, in place of any earlier ones. The keys are their stems."""
    for name, module in list(sys.modules.items()):
        if isinstance(getattr(getattr(module, "__spec__", None), "loader", None), _PlantClassImporter):
            del sys.modules[name]
    others = [finder for finder in sys.meta_path if not isinstance(finder, _PlantClassImporter)]
    sys.meta_path[:] = [*others, _PlantClassImporter(folder, sources)]


def declared_in(module_name: str) -> list[ClassDeclaration]:
    """Import a module, and return the declarations of its element classes that have a code."""
    members = vars(importlib.import_module(module_name)).values()
    classes = dict.fromkeys(member for member in members if isinstance(member, type) and issubclass(member, Element))
    # A class that was imported from DANTE or from another of the plant's files belongs to that module.
    foreign = (f"{PLANT_PACKAGE}.", "dante.")
    own = (cls for cls in classes if cls.__module__ == module_name or not cls.__module__.startswith(foreign))
    return [cls.__dante_declaration__ for cls in own if cls.__dante_declaration__ is not None]


def load_declarations(
    folder: Path, classes: Mapping[str, str], sources: Mapping[str, str], descriptions: str
) -> list[ClassDeclaration]:
    """Import the classes of a DEVIL's plan, and return their declarations. `DevilPlan` explains the arguments.

    A class may have passed the check and fail now, because a library or a device is missing. It is then replaced by a
    stand-in, so that it harms only its own elements.
    """
    make_importable(folder, sources)
    declarations = []
    for code, module in classes.items():
        try:
            found = [declaration for declaration in declared_in(module) if declaration.description.code == code]
            if not found:
                raise ImportError(f"{module} no longer has the class {code}")
            declarations.append(found[0])
        except BaseException as error:  # SystemExit too
            _log.error("the class %s cannot be imported", code, exc_info=error)
            described = next(known for known in load_classes(descriptions.encode()) if known.code == code)
            declarations.append(_UnimportableClass(described, explain_import_error(error, module, folder / "classes")))
    return declarations


def explain_import_error(error: BaseException, module: str, classes_folder: Path) -> str:
    """Describe an error in importing a module, with the last file and line that belong to the class's author."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "", error.lineno))
    package, _, stem = module.partition(".")
    where = f"classes/{stem}.py" if package == PLANT_PACKAGE else module
    for file, line in places:
        if package == PLANT_PACKAGE and Path(file).parent == classes_folder:
            where = f"classes/{Path(file).name}, line {line}"
        elif package != PLANT_PACKAGE and package in Path(file).with_suffix("").parts:
            where = f"{file}, line {line}"
    return f"{where}: {type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"


class _UnimportableClass(ClassDeclaration):
    """Stands in for a class that cannot be imported. It has the same description, and its `__init__` always fails."""

    def __init__(self, described: ElementClass, why: str) -> None:
        class FailingElement(Element):
            """An element that never starts."""

            def __init__(self) -> None:
                raise DeviceError(f"its class cannot be imported: {why}", code=Code.DRIVER_EXCEPTION)

        self.cls, self.options, self.description = FailingElement, FailingElement.__dante_options__, described
        self.stop_hooks = ("__init__",)  # so that STOP fails with the reason, as the hardware cannot be halted
        self.services = {service.code: ServiceMethod(service, method="") for service in described.services}
        self.readings, self._statics = list(described.readings), {}
        self.acquisition = OnDemandMethod("", tuple(described.on_demand), math.inf) if described.on_demand else None


def sources_needed(modules: Iterable[str], sources: Mapping[str, str]) -> dict[str, str]:
    """Select the plant's files that these modules are in, and the files that those import."""
    needed: dict[str, str] = {}
    stems = [module.removeprefix(f"{PLANT_PACKAGE}.") for module in modules if module.startswith(f"{PLANT_PACKAGE}.")]
    while stems:
        stem = stems.pop()
        if stem in sources and stem not in needed:
            needed[stem] = sources[stem]
            for node in ast.walk(ast.parse(sources[stem])):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    names = [alias.name for alias in node.names] + [getattr(node, "module", None) or ""]
                    stems += [name.removeprefix(f"{PLANT_PACKAGE}.") for name in names]
    return dict(sorted(needed.items()))
