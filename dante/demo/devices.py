"""The demo's devices, with their names and calibrations. Nothing here needs accelerator-toolbox."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dante.classes.simulators import MODELLED, PulserSettings, SupplySettings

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
_LARGE_SUPPLY, _SMALL_SUPPLY = (-120, 120, 20), (-10, 10, 5)  # min, max and slew

CAVITY, KICKER, BEAM_CURRENT = "RFSSR001", "KCKSR001", "DCTSR001"
CYCLE_SECONDS = 0.05  # between two steps of the model


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind}SR{number:03}" for number in range(1, count + 1)]


def _around_the_ring(families: Sequence[str]) -> list[str]:
    return [*families, *reversed(families)] * 2


QUADRUPOLES = dict(zip(_names("QUA", 24), _around_the_ring(_QUADRUPOLE_FAMILIES), strict=True))
SEXTUPOLES = dict(zip(_names("SXP", 12), _around_the_ring(_SEXTUPOLE_FAMILIES), strict=True))
HORIZONTAL, VERTICAL, MONITORS, GAUGES = _names("CHH", 12), _names("CVV", 12), _names("BPM", 24), _names("VUG", 4)


class RingDevice(NamedTuple):
    """One simulated device, and its row in `elements.csv`.

    Attributes:
        code: Its class.
        preset: Its settings when the simulated hardware is first made.
        limits: Its cells in the columns min, max and slew. Those at the end may be left out.
        position: A monitor's distance along the ring, in metres.
    """

    name: str
    devil: int
    code: str
    preset: Sequence[float]
    groups: str
    description: str
    limits: tuple[float, ...] = ()
    position: float | None = None


def all_devices() -> Iterator[RingDevice]:
    """Yield the devices in the order of the element list."""
    for kind, magnets, limits in (("Quadrupole", QUADRUPOLES, _LARGE_SUPPLY), ("Sextupole", SEXTUPOLES, _SMALL_SUPPLY)):
        for name, family in magnets.items():
            preset = SupplySettings.resting_at(NOMINAL_AMPERES[family])
            yield RingDevice(name, 300, "MG1", preset, f"{kind.lower()}s {family}", f"{kind} {family}", limits)
    for plane, names in (("Horizontal", HORIZONTAL), ("Vertical", VERTICAL)):
        description = f"{plane} corrector, {KICK_PER_AMPERE * 1e3:g} mrad/A"
        for name in names:
            yield RingDevice(name, 301, "MG1", (), f"correctors {plane.lower()}", description, _SMALL_SUPPLY)
    for index, name in enumerate(MONITORS):
        yield RingDevice(name, 302, "BPM", MODELLED, "orbit", "Beam position", position=_MONITOR_POSITIONS[index // 2])
    yield RingDevice(BEAM_CURRENT, 302, "BCM", MODELLED, "beam", "Stored beam current")
    cavity, kicker = PulserSettings(setpoint=RF_KILOVOLTS), PulserSettings(setpoint=KICKER_KILOVOLTS)
    yield RingDevice(CAVITY, 303, "RFS", cavity, "rf", "500 MHz cavity", (0, 500))
    yield RingDevice(KICKER, 303, "KCK", kicker, "injection", "Injection kicker", (0, 15))
    for name in GAUGES:
        yield RingDevice(name, 304, "VUG", MODELLED, "vacuum", "Ring vacuum")
