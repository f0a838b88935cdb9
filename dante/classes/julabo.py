"""The Julabo circulator, and its simulator."""

import math
import re
from typing import Literal

from dante.classes.supply import check_setpoint_before_on, number_in
from dante.devil import Alarm, Element, Reading, Simulator, on_stop, service
from dante.errors import DeviceError

Switch = Literal["on", "off"]

# The circulator needs 250 ms after a setting, and 10 ms after a reply, before it takes the next command.
_PAUSE_AFTER_SETTING, _PAUSE_AFTER_REPLY = 0.26, 0.015
_WITHOUT_XON_XOFF = str.maketrans("", "", "\x11\x13")
_RESOLUTION = 0.051  # some models keep one decimal
# A status below zero is an alarm, unless it reports a refused command or is a warning.
_NEGATIVE_STATUS = re.compile(r"-\s*([0-9]+)")
_REFUSALS = (8, 9, 10, 11, 13)
_WARNINGS = (3, 4, 20, 21, 26, 40)
# A bath that has been within this many kelvin of its setpoint has arrived.
_ARRIVED_KELVIN = 0.5
_SIMULATED_KELVIN_PER_SECOND = 5 / 60


def _cleaned(reply: str) -> str:
    """A reply without flow control characters and white space around it."""
    return reply.translate(_WITHOUT_XON_XOFF).strip()


class SimulatedCirculator(Simulator):
    """A circulator whose bath moves towards its setpoint at 5 K a minute. It ignores a setpoint outside 0 to 100 °C."""

    temperature = 24.0
    setpoint = 24.0
    running = False

    def advance(self, seconds: float) -> None:
        gap = self.setpoint - self.temperature
        if self.running:
            self.temperature += math.copysign(min(abs(gap), _SIMULATED_KELVIN_PER_SECOND * seconds), gap)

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
    reply_terminator="\n",  # only some models put CR before it
    addresses=("sim", "tcp", "serial", "visa"),
    simulator=SimulatedCirculator,
):
    """A Julabo heating and cooling circulator."""

    temperature = Reading(float, unit="°C", precision=2, description="The bath's temperature")
    setpoint = Reading(float, unit="°C", precision=2, tolerance=0.0051)
    state = Reading(Switch, description="Whether it circulates and regulates")
    status = Reading(str, description="Its own words")
    fault = Reading(bool, alarm=Alarm(fault=True, guidance="Its status says what is wrong."))
    status_warning = Reading(
        int,
        description="The number of the warning in its status, or 0",
        alarm=Alarm(warn_high=0.5, guidance="The circulator runs on. Its status says what it warns of."),
    )

    __arrived_at: float | None = None  # the setpoint at which the bath has arrived

    def control(self) -> None:
        # The status comes first, as it says why a temperature cannot be read. If it fails, commands are still allowed.
        self.remote = True
        self.status = self.__ask("STATUS")
        self.remote = "MANUAL" not in self.status.upper()
        number = int(negative[1]) if (negative := _NEGATIVE_STATUS.match(self.status)) else 0
        is_abnormal = number not in (0, *_REFUSALS)
        is_warning = is_abnormal and (number in _WARNINGS or "WARN" in self.status.upper())
        self.fault, self.status_warning = is_abnormal and not is_warning, number if is_warning else 0
        self.state = "on" if self.__ask_number("IN_MODE_05") else "off"
        self.temperature, self.setpoint = self.__ask_number("IN_PV_00"), self.__ask_number("IN_SP_00")
        if abs(self.temperature - self.setpoint) <= _ARRIVED_KELVIN:
            self.__arrived_at = self.setpoint
        elif self.__arrived_at != self.setpoint or self.state == "off":
            self.__arrived_at = None

    @on_stop
    def __hold_temperature(self) -> None:
        """Keep a bath that is still moving at its present temperature. It stays on, as equipment may need cooling."""
        if not self.__ask_number("IN_MODE_05") or (setpoint := self.__ask_number("IN_SP_00")) == self.__arrived_at:
            return
        temperature = self.__ask_number("IN_PV_00")
        if abs(temperature - setpoint) > _ARRIVED_KELVIN:
            low, high = -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max
            self.__regulate_to(min(max(temperature, low), high))

    @service("SETT", sets="setpoint")
    def set_temperature(self, temperature: float) -> None:
        """Set the temperature to regulate to. This does not wait for the bath."""
        self.__regulate_to(temperature)

    def __regulate_to(self, temperature: float) -> None:
        """Send a setpoint, rounded to two decimals but not past `min` or `max`, and read it back."""
        rounded = round(temperature, 2)
        if self.max is not None and rounded > self.max:
            rounded -= 0.01
        elif self.min is not None and rounded < self.min:
            rounded += 0.01
        self.__set(f"OUT_SP_00 {round(rounded, 2) + 0.0:.2f}")
        if abs((kept := self.__ask_number("IN_SP_00")) - temperature) > _RESOLUTION:
            raise self.__ignored_error(f"{temperature:g} °C and stays at {kept:g} °C; is that outside its range?")

    @service("POWR", sets="state")
    def power(self, state: Switch) -> None:
        """Start or stop circulating and regulating."""
        if state == "on" and not self.__ask_number("IN_MODE_05"):
            check_setpoint_before_on(self, self.__ask_number("IN_SP_00"))
        self.__set(f"OUT_MODE_05 {state == 'on':d}")
        if bool(self.__ask_number("IN_MODE_05")) != (state == "on"):
            raise self.__ignored_error(f"the command to switch {state}.")

    def __set(self, command: str) -> None:
        self.port.write(command)
        self.__pause(_PAUSE_AFTER_SETTING)

    def __pause(self, seconds: float) -> None:
        if not self.simulated:
            self.clock.sleep(seconds)

    def __ask(self, question: str) -> str:
        """Ask a question. Some models answer a setting with an empty line, so skip one that is still on its way."""
        reply = _cleaned(self.port.query(question)) or _cleaned(self.port.read())
        self.__pause(_PAUSE_AFTER_REPLY)
        return reply

    def __ask_number(self, question: str) -> float:
        return number_in(self.__ask(question), question)

    def __ignored_error(self, what: str) -> DeviceError:
        """The error for a setting that did not read back. The circulator refuses silently, so add its status."""
        return DeviceError(f"the circulator ignored {what} Its status: {self.__ask('STATUS')[:80]}")
