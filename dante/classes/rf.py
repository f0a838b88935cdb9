"""The RF station, which has only simulated hardware."""

from typing import Literal

from dante.classes.simulators import SimulatedOnly, SimulatedPulser
from dante.classes.supply import check_setpoint_before_on
from dante.devil import Reading, service

Switch = Literal["on", "off"]


class RfStation(SimulatedOnly, code="RFS"):
    """An accelerating cavity and its amplifier."""

    voltage = Reading(float, unit="kV", description="The voltage across the cavity")
    setpoint = Reading(float, unit="kV")
    state = Reading(Switch)

    def __init__(self) -> None:
        self.__amplifier = SimulatedPulser(self.port, self.clock)

    def control(self) -> None:
        settings = self.__amplifier.read()
        self.voltage, self.setpoint, self.state = settings.output, settings.setpoint, settings.state

    @service("SETT", sets="setpoint", limits=(0, None))
    def set_voltage(self, voltage: float) -> None:
        """Set the cavity's voltage."""
        self.__amplifier.change(setpoint=voltage)

    @service("SWTC", sets="state")
    def switch(self, state: Switch) -> None:
        """Switch the RF power."""
        if state == "on" and (settings := self.__amplifier.read()).state != "on" and settings.setpoint:
            check_setpoint_before_on(self, settings.setpoint)
        self.__amplifier.switch(state)
