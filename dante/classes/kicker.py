"""The kicker, which has only simulated hardware."""

from typing import Literal

from dante.classes.simulators import SimulatedOnly, SimulatedPulser
from dante.classes.supply import Power, check_setpoint_before_on
from dante.devil import Reading, on_stop, service
from dante.errors import RefusedError

Mode = Literal["single", "continuous"]


class Kicker(SimulatedOnly, code="KCK"):
    """A pulsed magnet and its high-voltage pulser."""

    voltage = Reading(float, unit="kV", description="The charging voltage")
    setpoint = Reading(float, unit="kV")
    state = Reading(Power)
    mode = Reading(Mode, description="Fire on TRIG, or once a second")
    delay = Reading(float, unit="ns", precision=1, description="From the trigger to the pulse")
    pulses = Reading(int, description="How often it has fired")

    def __init__(self) -> None:
        self.__pulser = SimulatedPulser(self.port, self.clock)

    def control(self) -> None:
        settings = self.__pulser.read()
        self.voltage, self.setpoint = settings.output, settings.setpoint
        self.state, self.delay = settings.state, settings.delay
        self.mode = "continuous" if settings.repeating_since else "single"
        self.pulses = settings.pulses_until(self.clock.monotonic())
        self.remote, self.online, self.bypass = not settings.local, not settings.offline, bool(settings.bypass)

    @on_stop
    def __end_firing(self) -> None:
        """End continuous firing. The kicker stays charged, and fires only on TRIG."""
        if (settings := self.__pulser.read()).repeating_since and settings.state == "on":
            self.__pulser.change(repeating_since=0)

    @service("SETT", sets="setpoint", limits=(0, None))
    def set_voltage(self, voltage: float) -> None:
        """Set the charging voltage."""
        self.__pulser.change(setpoint=voltage)

    @service("MODE", sets="mode")
    def set_mode(self, mode: Mode) -> None:
        """Fire only on TRIG, or once a second."""
        self.__pulser.change(repeating_since=self.clock.monotonic() if mode == "continuous" else 0)

    @service("DELY", sets="delay", limits=(0, 1e9))
    def set_delay(self, delay: float) -> None:
        """Set the time from the trigger to the pulse."""
        self.__pulser.change(delay=delay)

    @service("POWR", sets="state")
    def power(self, state: Power) -> None:
        """Switch the high voltage."""
        if state == "on" and (settings := self.__pulser.read()).state != "on" and settings.setpoint:
            check_setpoint_before_on(self, settings.setpoint)
        self.__pulser.switch(state)

    @service("TRIG")
    def trigger(self) -> None:
        """Fire once."""
        if (state := self.__pulser.read().state) != "on":
            raise RefusedError(f"the kicker's state is {state}; send POWR on first")
        self.__pulser.fire()

    @service("RMTE", always=True)
    def set_remote(self, remote: bool) -> None:
        """Take remote control, or hand the kicker over to its front panel."""
        self.__pulser.change(local=not remote)

    @service("ONLN", always=True)
    def set_online(self, online: bool) -> None:
        """Put the kicker in service, or take it out."""
        self.__pulser.change(offline=not online)

    @service("BYPS", always=True)
    def set_bypass(self, bypass: bool) -> None:
        """Mark the kicker as bypassed, or clear the mark."""
        self.__pulser.change(bypass=bypass)
