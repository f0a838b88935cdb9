"""Importing the files in a plant's `classes/` from text that was read once and checked."""

import ast
import importlib
import importlib.abc
import importlib.machinery
import linecache
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import ModuleType

from dante.devil.element import Declaration, Element

PACKAGE = "plant_classes"


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves each file as `plant_classes.<stem>`, and by its bare stem where no installed module has that name."""

    def __init__(self, folder: Path, sources: Mapping[str, str]) -> None:
        self._folder = folder / "classes"
        self._sources = sources

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name == PACKAGE or name.removeprefix(f"{PACKAGE}.") in self._sources:
            return importlib.machinery.ModuleSpec(name, self, is_package=name == PACKAGE)
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        if name in self._sources and name != PACKAGE:
            sys.modules[name] = importlib.import_module(f"{PACKAGE}.{name}")
        elif name != PACKAGE:
            stem = name.removeprefix(f"{PACKAGE}.")
            source, module.__file__ = self._sources[stem], str(self._folder / f"{stem}.py")
            # Tracebacks then show the lines that run, whatever the file holds by now.
            linecache.cache[module.__file__] = (len(source), None, source.splitlines(keepends=True), module.__file__)
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))


def serve_sources(folder: Path, sources: Mapping[str, str]) -> None:
    """Make these files importable, in place of any that were served before."""
    for name, module in list(sys.modules.items()):
        if isinstance(getattr(getattr(module, "__spec__", None), "loader", None), _Finder):
            del sys.modules[name]
    sys.meta_path[:] = [
        *(finder for finder in sys.meta_path if not isinstance(finder, _Finder)),
        _Finder(folder, sources),
    ]


def declared_in(module_name: str) -> list[Declaration]:
    members = vars(importlib.import_module(module_name)).values()
    classes = dict.fromkeys(each for each in members if isinstance(each, type) and issubclass(each, Element))
    # A class that another of the plant's files or DANTE itself defines is found there.
    foreign = (f"{PACKAGE}.", "dante.")
    own = (cls for cls in classes if cls.__module__ == module_name or not cls.__module__.startswith(foreign))
    return [cls._declaration for cls in own if cls._declaration is not None]


def load_planned(folder: Path, classes: Mapping[str, str], sources: Mapping[str, str]) -> list[Declaration]:
    serve_sources(folder, sources)
    return [
        next(each for each in declared_in(module) if each.description.code == code) for code, module in classes.items()
    ]


def sources_needed(modules: Iterable[str], sources: Mapping[str, str]) -> dict[str, str]:
    """The plant's files behind these modules, and those that they import."""
    needed: dict[str, str] = {}
    stems = [module.removeprefix(f"{PACKAGE}.") for module in modules if module.startswith(f"{PACKAGE}.")]
    while stems:
        stem = stems.pop()
        if stem in sources and stem not in needed:
            needed[stem] = sources[stem]
            for node in ast.walk(ast.parse(sources[stem])):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    names = [alias.name for alias in node.names] + [getattr(node, "module", None) or ""]
                    stems += [name.removeprefix(f"{PACKAGE}.") for name in names]
    return dict(sorted(needed.items()))
