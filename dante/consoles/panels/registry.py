"""Which panels there are, DANTE's and the plant's own, and which of them a key names.

A key is an element's name, a panel's name, or a panel's name, a colon and an argument: `QUATM001`, `orbit`,
`expert:QUATM001`, `table:kind=QUA`. Menus, the search, the stored layout and `--panel` all use keys.
"""

import re
import sys
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from dante.consoles.instruments.name_clashes import name_clashes
from dante.consoles.panels.alarms import AlarmsPanel
from dante.consoles.panels.base import ElementPanel, Panel
from dante.consoles.panels.beam_current import BeamCurrentPanel, ChartPanel, GaugePanel
from dante.consoles.panels.charts import VersusPanel
from dante.consoles.panels.datasets import DatasetsPanel
from dante.consoles.panels.element_list import ElementListPanel
from dante.consoles.panels.expert import ExpertPanel
from dante.consoles.panels.generated import GeneratedPanel
from dante.consoles.panels.messages import ErrorsPanel, MessagesPanel
from dante.consoles.panels.orbit import OrbitPanel
from dante.consoles.panels.post_mortems import PostMortemsPanel
from dante.consoles.panels.sequences import SequencesPanel
from dante.consoles.panels.supplies import KickerPanel, MagnetPanel, RfPanel
from dante.consoles.panels.system import SystemPanel
from dante.consoles.panels.table import TablePanel
from dante.consoles.panels.vacuum import VacuumPanel
from dante.consoles.state.element_index import ElementIndex
from dante.errors import UnknownNameError, suggestion
from dante.plant.tracebacks import describe_exception

# A panel listed here gets its icon, its menu entry, its place in the search and the layout, and its `--panel` name.
SHIPPED: tuple[type[Panel], ...] = (
    ElementListPanel,
    TablePanel,
    OrbitPanel,
    VacuumPanel,
    DatasetsPanel,
    SequencesPanel,
    MessagesPanel,
    SystemPanel,
    ErrorsPanel,
    AlarmsPanel,
    PostMortemsPanel,
    VersusPanel,
    ChartPanel,
    ExpertPanel,
    MagnetPanel,
    KickerPanel,
    RfPanel,
    BeamCurrentPanel,
    GaugePanel,
)
_NAME = re.compile(r"[a-z][a-z0-9_-]*")


class ResolvedPanel(NamedTuple):
    key: str  # the same for all spellings that mean one panel
    kind: type[Panel]
    argument: str


class PanelRegistry:
    def __init__(self, folder: Path, catalogue: ElementIndex) -> None:
        self._catalogue = catalogue
        self._named: dict[str, type[Panel]] = {}
        self._for_class: dict[str, type[Panel]] = {}
        self.faults: list[str] = []
        for kind in SHIPPED:
            self._add(kind)
        for path in sorted((folder / "panels").glob("[!._]*.py")):
            self._load(path, folder)

    def _add(self, kind: type[Panel]) -> None:
        if kind.name:
            if not isinstance(kind.name, str) or not _NAME.fullmatch(kind.name):
                raise ValueError(f"a panel's name is small letters, digits, - and _, like injection; not {kind.name!r}")
            self._named[kind.name] = kind
        elif issubclass(kind, ElementPanel) and kind.code:
            self._for_class[kind.code] = kind

    def _load(self, path: Path, folder: Path) -> None:
        module = ModuleType(f"plant_panels.{path.stem}")
        module.__file__, sys.modules[module.__name__] = str(path), module
        try:
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
            members = (each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Panel))
            own = [kind for kind in members if kind.__module__ == module.__name__]
            if not any(kind.name or getattr(kind, "code", "") for kind in own):
                raise ValueError("it has no Panel with a `name`, and no ElementPanel with a `code`")
            for kind in own:
                self._add(kind)
            self.faults += [f"panels/{path.name}: {clash}" for clash in name_clashes(module)]
        except (Exception, SystemExit) as error:
            self.faults.append(f"panels/{path.name} was not loaded. {describe_exception(folder / 'panels', error)}")

    def offered(self) -> list[type[Panel]]:
        """The panels for the whole plant that this plant has a use for."""
        plant_wide = (kind for kind in self._named.values() if not issubclass(kind, ElementPanel))
        return [kind for kind in plant_wide if kind.dante_suits(self._catalogue)]

    def resolve(self, key: str) -> ResolvedPanel:
        """Raises UnknownNameError."""
        name, _, argument = (part.strip() for part in key.partition(":"))
        kind = self._named.get(name.lower())
        if kind is None:
            entry = self._catalogue.entries.get(key.strip().upper())
            if entry is None:
                near = suggestion(key, [*self._named, *self._catalogue.entries])
                raise UnknownNameError(
                    f"There is no panel or element {key[:40]}.{near} The panels are: {', '.join(self._named)}."
                )
            return ResolvedPanel(entry.name, self._for_class.get(entry.code, GeneratedPanel), entry.name)
        if issubclass(kind, ElementPanel):
            argument = argument.upper()
            if argument not in self._catalogue.entries:
                raise UnknownNameError(f"{key[:40]} names no element of this plant. Write it as {kind.name}:QUATM001.")
        elif kind is ChartPanel and "." not in argument:
            raise UnknownNameError(f"{key[:40]} names no reading. Write it as chart:QUATM001.current.")
        return ResolvedPanel(f"{kind.name}:{argument}" if argument and kind.dante_many else kind.name, kind, argument)
