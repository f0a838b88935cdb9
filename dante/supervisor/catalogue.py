"""The classes that a plant can use. Making a catalogue imports them."""

import importlib.metadata
import importlib.util
from collections.abc import Callable, Iterator
from pathlib import Path

from dante import classes as shipped
from dante.devil.api.element import ClassDeclaration, Element
from dante.devil.loading import PLANT_PACKAGE, declared_in, explain_import_error, make_importable
from dante.errors import PlantError
from dante.mailbox.descriptions import ElementClass
from dante.plant.check_report import CheckReport
from dante.plant.tables.elements import StaticRecord
from dante.plant.text_files import read_bytes

ENTRY_POINTS = "dante.classes"
SHIPPED = (*shipped.MODULES, "dante.operations.logical.elements")


class ClassCatalogue:
    """A plant's own class replaces an installed one with its code or kind, and an installed one a shipped one."""

    def __init__(self, folder: Path, faults: CheckReport) -> None:
        self.classes: dict[str, ElementClass] = {}
        self.declarations: dict[str, ClassDeclaration] = {}
        self.modules: dict[str, str] = {}
        self.origins: dict[str, str] = {}  # where each class is, for a message
        self.static_checks: dict[str, Callable[[StaticRecord], str]] = {}
        self.sources: dict[str, str] = {}
        self._faults = faults
        self._folder = folder / "classes"
        self._import({module: module for module in SHIPPED})
        self.shipped = dict(self.classes)
        installed = sorted({entry.module for entry in importlib.metadata.entry_points(group=ENTRY_POINTS)})
        self._import({module: f"the installed module {module}" for module in installed})
        for path in sorted(self._folder.glob("[!.]*.py")):
            self._read(path)
        make_importable(folder, self.sources)
        self._import({f"{PLANT_PACKAGE}.{stem}": f"classes/{stem}.py" for stem in self.sources})

    def without_code(self) -> Iterator[tuple[str, str]]:
        """The file and the name of each of the plant's classes that has no code, and is no other's base."""
        for stem in self.sources:
            module = f"{PLANT_PACKAGE}.{stem}"
            for name, cls in vars(importlib.import_module(module)).items():
                is_own = isinstance(cls, type) and issubclass(cls, Element) and cls.__module__ == module
                is_declared = any(cls is declaration.cls for declaration in self.declarations.values())
                if is_own and not is_declared and not cls.__subclasses__() and not name.startswith("_"):
                    yield f"classes/{stem}.py", name

    def _read(self, path: Path) -> None:
        if "." in path.stem:
            self._faults.add_error(f"classes/{path.name}: a class file's name may have no dot but that of .py.")
            return
        try:
            self.sources[path.stem] = importlib.util.decode_source(read_bytes(path))
        except PlantError as error:
            self._faults.add_error(str(error))
        except (SyntaxError, UnicodeDecodeError) as error:
            cause = f"names an {error}" if str(error).startswith("unknown encoding") else "is not UTF-8 text"
            self._faults.add_error(f"classes/{path.name} {cause}. Save it as UTF-8.")

    def _import(self, places: dict[str, str]) -> None:
        """Modules of equal rank, each with the name that a person knows it by. No two may claim a code or a kind."""
        claims: dict[str, str] = {}
        for module, place in places.items():
            try:
                declarations = declared_in(module)
            except BaseException as error:  # SystemExit too
                self._faults.add_error(explain_import_error(error, module, self._folder))
                continue
            for declaration in declarations:
                if declaration in self.declarations.values():  # it was only imported here, to be built on
                    continue
                described = declaration.description
                wanted = [f"code {described.code}", *(f"kind {kind}" for kind in described.kinds)]
                if taken := next((what for what in wanted if what in claims), None):
                    self._faults.add_error(f"{place}: the {taken} belongs to a class in {claims[taken]} already.")
                claims |= dict.fromkeys(wanted, place)
                self._add(declaration, module)
                self.origins[described.code] = place

    def _add(self, declaration: ClassDeclaration, module: str) -> None:
        code = declaration.description.code
        # The last class to name a kind serves it, so a replacement goes to the end.
        self.classes.pop(code, None)
        self.classes[code] = declaration.description
        self.declarations[code] = declaration
        self.modules[code] = module
        self.static_checks[code] = declaration.cls.__dante_check__
