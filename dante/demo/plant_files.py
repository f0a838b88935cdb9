"""The demo's elements and their calibrations. Nothing here needs accelerator-toolbox."""

import csv
import io
import shutil
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from dante.classes.simulators import MODELLED, PulserSettings, SupplySettings
from dante.errors import PlantError

INSTALL_HINT = (
    "The demo has no beam, because accelerator-toolbox is not installed. "
    "Install the extra `demo` (or run `pip install accelerator-toolbox`) and start it again."
)

# The lattice's families in the order of half a cell. The ring is this, mirrored, twice.
_QUADRUPOLE_FAMILIES = ("QP1", "QP2", "QP31", "QP41", "QP4", "QP3")
_SEXTUPOLE_FAMILIES = ("SX1", "SX3", "SX2")
# At these currents each family has the lattice's own strength. They are the demo's choice, not ThomX's.
NOMINAL_AMPERES = {"QP1": -15.2, "QP2": 38.1, "QP31": -50.7, "QP41": 12.0, "QP4": 90.3, "QP3": -84.6}
NOMINAL_AMPERES |= {"SX1": -6.2, "SX3": -3.1, "SX2": 2.4}
KICK_PER_AMPERE = 0.2e-3  # radians
KICKER_KILOVOLTS = 10.0
RF_KILOVOLTS = 300.0
# Where the lattice has its monitors, in metres. It has two at each place.
_MONITOR_POSITIONS = (0.74, 3.11, 3.93, 5.07, 5.88, 8.25, 9.73, 12.1, 12.92, 14.06, 14.88, 17.25)

CAVITY, KICKER, BEAM_CURRENT = "RFSSR001", "KCKSR001", "DCTSR001"
CYCLE_SECONDS = 0.05


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind}SR{number:03}" for number in range(1, count + 1)]


def _around_the_ring(families: Sequence[str]) -> list[str]:
    return [*families, *reversed(families)] * 2


QUADRUPOLES = dict(zip(_names("QUA", 24), _around_the_ring(_QUADRUPOLE_FAMILIES), strict=True))
SEXTUPOLES = dict(zip(_names("SXP", 12), _around_the_ring(_SEXTUPOLE_FAMILIES), strict=True))
HORIZONTAL, VERTICAL, MONITORS, GAUGES = _names("CHH", 12), _names("CVV", 12), _names("BPM", 24), _names("VUG", 4)


class _Row(NamedTuple):
    name: str
    devil: int
    code: str
    preset: Sequence[float]
    groups: str
    description: str
    limits: tuple[object, object, object] = ("", "", "")  # min, max, slew
    position: object = ""


def _rows() -> list[_Row]:
    def at_nominal(family: str) -> SupplySettings:
        return SupplySettings.resting_at(NOMINAL_AMPERES[family])

    rows = [
        _Row(name, 300, "MG1", at_nominal(family), f"quadrupoles {family}", f"Quadrupole {family}", (-120, 120, 20))
        for name, family in QUADRUPOLES.items()
    ]
    rows += [
        _Row(name, 300, "MG1", at_nominal(family), f"sextupoles {family}", f"Sextupole {family}", (-10, 10, 5))
        for name, family in SEXTUPOLES.items()
    ]
    for plane, names in (("Horizontal", HORIZONTAL), ("Vertical", VERTICAL)):
        described = f"{plane} corrector, {KICK_PER_AMPERE * 1e3:g} mrad/A"
        rows += [_Row(name, 301, "MG1", (), f"correctors {plane.lower()}", described, (-10, 10, 5)) for name in names]
    rows += [
        _Row(name, 302, "BPM", MODELLED, "orbit", "Beam position", position=_MONITOR_POSITIONS[at // 2])
        for at, name in enumerate(MONITORS)
    ]
    return [
        *rows,
        _Row(BEAM_CURRENT, 302, "BCM", MODELLED, "beam", "Stored beam current"),
        _Row(CAVITY, 303, "RFS", PulserSettings(setpoint=RF_KILOVOLTS), "rf", "500 MHz cavity", (0, 500, "")),
        _Row(
            KICKER, 303, "KCK", PulserSettings(setpoint=KICKER_KILOVOLTS), "injection", "Injection kicker", (0, 15, "")
        ),
        *(_Row(name, 304, "VUG", MODELLED, "vacuum", "Ring vacuum") for name in GAUGES),
    ]


def has_toolbox() -> bool:
    return find_spec("at") is not None


# Name, groups, description and members of the elements that have no hardware.
_LOGICAL = [
    ("KNBSR001", "knobs", "Closed vertical bump, in mm", "CVVSR002:-0.189 CVVSR003:8.101 CVVSR004:7.762"),
    ("ORBSR001", "", "The orbit at all monitors", "BPM*"),
]
# The Logger's columns, by class. The tolerances lie above the sensors' noise.
_WATCHES: dict[str, dict[str, object]] = {
    "BCM": {
        "current.tolerance": 0.01,
        "current.low": 1,
        "current.warn_low": 8,
        "current.hysteresis": 0.5,
        "guidance": f"See the post-mortem for the cause. With the magnets and the RF right, TRIG {KICKER} injects.",
    },
    "BPM": {"x.tolerance": 0.01, "y.tolerance": 0.01},
    "VUG": {"pressure.tolerance": 5e-11, "pressure.warn_high": 5e-9, "pressure.high": 1e-7, "pressure.delay": 2},
}
_SETTINGS = """name = "ThomX demo"

[console]
key_values = ["DCTSR001.current", "RFSSR001.voltage", "VUGSR001.pressure"]

[post_mortem.beam-loss]
elements = ["beam", "rf", "injection", "orbit", "correctors", "quadrupoles", "sextupoles"]
alarms = ["DCTSR001.current"]
before = 10
after = 2

[simulation]
model = "thomx"
seed = 1
"""


def write_plant(folder: Path) -> None:
    """Make the demo's plant in a new or empty folder. One that is there already is left as it is."""
    from dante.plant.settings import read_settings

    if (folder / "plant.toml").exists() and read_settings(folder).simulation.model == "thomx":
        return
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise PlantError(f"{folder} holds something other than the demo. Choose a new or empty folder.")
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    watched = list(dict.fromkeys(column for cells in _WATCHES.values() for column in cells))
    headings = ["name", "devil", "address", "min", "max", "slew", "position", "groups", "description", "members"]
    writer.writerow([*headings, *watched])
    for row in _rows():
        own = [row.name, row.devil, "sim", *row.limits, row.position, row.groups, row.description, ""]
        writer.writerow([*own, *(_WATCHES.get(row.code, {}).get(column, "") for column in watched)])
    writer.writerows([name, 305, *[""] * 5, *rest, *[""] * len(watched)] for name, *rest in _LOGICAL)
    (folder / "classes").mkdir(parents=True)
    shutil.copytree(Path(__file__).with_name("sequences"), folder / "sequences", ignore=shutil.ignore_patterns("__*"))
    (folder / "elements.csv").write_text(table.getvalue(), encoding="utf-8")
    (folder / "plant.toml").write_text(_SETTINGS, encoding="utf-8")
