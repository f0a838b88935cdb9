"""The classes that only measure: beam position, beam current and vacuum. They have only simulated hardware."""

import math

from dante.classes.simulators import SimulatedOnly, SimulatedSensor
from dante.devil import Reading, Static


def _measure(monitor: SimulatedOnly, sensor: SimulatedSensor) -> tuple[float, float]:
    """A sensor's two values. If it has none, mark the monitor invalid and return NaN for both."""
    signal = sensor.read()
    is_fresh = signal.is_fresh(monitor.clock.monotonic())
    if is_fresh and signal.present:
        return signal.first, signal.second
    monitor.mark_invalid("there is no beam" if is_fresh else "the model of the machine is not running")
    return math.nan, math.nan


class BeamPositionMonitor(SimulatedOnly, code="BPM", period=0.1):
    """A beam position monitor. Its record is invalid while there is no beam."""

    x = Reading(float, unit="mm", precision=3, description="Horizontal position")
    y = Reading(float, unit="mm", precision=3, description="Vertical position")

    position = Static(float, default=None, unit="m", description="Distance along the beam's path")

    def __init__(self) -> None:
        self.__sensor = SimulatedSensor(self.port, self.clock, alone=0.0, noise=0.002)

    def control(self) -> None:
        self.x, self.y = _measure(self, self.__sensor)


class BeamCurrentMonitor(SimulatedOnly, code="BCM", kinds=("BCM", "DCT"), period=0.1):
    """A beam current monitor."""

    current = Reading(float, unit="mA", precision=3)

    def __init__(self) -> None:
        self.__sensor = SimulatedSensor(self.port, self.clock, alone=10.0, noise=0.002)

    def control(self) -> None:
        self.current, _ = _measure(self, self.__sensor)


class VacuumGauge(SimulatedOnly, code="VUG"):
    """A vacuum gauge."""

    pressure = Reading(float, unit="mbar")

    def __init__(self) -> None:
        self.__sensor = SimulatedSensor(self.port, self.clock, alone=1e-9, noise=1e-11)

    def control(self) -> None:
        self.pressure, _ = _measure(self, self.__sensor)
