"""The Julabo circulator."""

import math
import re
from typing import Literal

from dante.classes.supply import number_in
from dante.devil import Alarm, Element, Reading, Simulator, service
from dante.errors import DeviceError

Switch = Literal["on", "off"]

# The circulator needs this long after a setting before it takes the next command.
_PAUSE = 0.25
_RESOLUTION = 0.051  # some models keep one decimal
# A status below zero is an alarm or a warning, but for those that only tell of a refused command.
_ALARM = re.compile(r"-(?!(08|09|10|11|13) )[0-9]+")
_KELVIN_PER_SECOND = 5 / 60


class SimulatedCirculator(Simulator):
    temperature = 24.0
    setpoint = 24.0
    running = False

    def advance(self, seconds: float) -> None:
        gap = self.setpoint - self.temperature
        if self.running:
            self.temperature += math.copysign(min(abs(gap), _KELVIN_PER_SECOND * seconds), gap)

    def reply(self, line: str) -> str | None:
        command, _, value = line.partition(" ")
        if command == "OUT_SP_00" and 0 <= float(value) <= 100:
            self.setpoint = float(value)
        elif command == "OUT_MODE_05":
            self.running = value == "1"
        return {
            "IN_PV_00": f"{self.temperature:.2f}",
            "IN_SP_00": f"{self.setpoint:.2f}",
            "IN_MODE_05": f"{self.running:d}",
            "STATUS": "03 REMOTE START" if self.running else "02 REMOTE STOP",
        }.get(command)


class Circulator(
    Element,
    code="JUL",
    period=1.0,
    terminator="\r",
    reply_terminator="\r\n",
    addresses=("sim", "tcp", "serial", "visa"),
    simulator=SimulatedCirculator,
):
    """A Julabo heating and cooling circulator."""

    temperature = Reading(float, unit="°C", description="The bath's temperature")
    setpoint = Reading(float, unit="°C")
    state = Reading(Switch, description="Whether it circulates and regulates")
    status = Reading(str, description="Its own words")
    fault = Reading(bool, alarm=Alarm(fault=True, guidance="Its status says what is wrong."))

    def control(self) -> None:
        self.temperature, self.setpoint = self._number("IN_PV_00"), self._number("IN_SP_00")
        self.state = "on" if self._number("IN_MODE_05") else "off"
        self.status = self._ask("STATUS")
        self.fault = bool(_ALARM.match(self.status))
        self.remote = "MANUAL" not in self.status

    @service("SETT", sets="setpoint")
    def set_temperature(self, temperature: float) -> None:
        """Set the temperature to regulate to. This does not wait for the bath."""
        self._set(f"OUT_SP_00 {round(temperature, 2) + 0.0:.2f}")
        if abs((kept := self._number("IN_SP_00")) - temperature) > _RESOLUTION:
            raise self._ignored(f"{temperature:g} °C and stays at {kept:g} °C; is that outside its range?")

    @service("POWR", sets="state")
    def power(self, state: Switch) -> None:
        """Start or stop circulating and regulating."""
        self._set(f"OUT_MODE_05 {state == 'on':d}")
        if bool(self._number("IN_MODE_05")) != (state == "on"):
            raise self._ignored(f"the command to switch {state}.")

    def _set(self, command: str) -> None:
        self.port.write(command)
        self.clock.sleep(0 if self.simulated else _PAUSE)

    def _ask(self, question: str) -> str:
        """Some answer a setting with an empty line and some with nothing. Such a line may still be on its way."""
        return (self.port.query(question) or self.port.read()).strip()

    def _number(self, question: str) -> float:
        return number_in(self._ask(question), question)

    def _ignored(self, what: str) -> DeviceError:
        return DeviceError(f"the circulator ignored {what} Its status: {self._ask('STATUS')[:80]}")
