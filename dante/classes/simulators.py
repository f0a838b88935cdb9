"""Simulated hardware. Each device's state is a function of its stored settings and the time, so it needs no process
of its own, and goes on with a ramp while its DEVIL is away. Settings that are all zero mean on, at zero."""

import math
import random
import time
from typing import NamedTuple, Self, get_args

from dante.classes.supply import Output, Power
from dante.devil import Element
from dante.devil.clock import Clock
from dante.devil.ports.port import Port
from dante.devil.simulation.simulation_file import SimulationFilePort
from dante.errors import DeviceError

_POWERS: tuple[Power, ...] = get_args(Power)
_COIL_OHMS = 0.1


class SimulatedOnly(Element, addresses=("sim",)):
    """The base of a class that has no driver for real hardware."""


def _simulated(port: Port) -> SimulationFilePort:
    assert isinstance(port, SimulationFilePort)  # the plant's check lets these classes have no other address
    return port


class SupplySettings(NamedTuple):
    """A supply whose output moves at a given rate."""

    power: float = 0  # an index into Power
    start: float = 0
    target: float = 0
    started_at: float = 0
    rate: float = 0
    trips_reset: float = 0
    slew: float = 0
    inverted: float = 0

    @classmethod
    def resting_at(cls, value: float) -> Self:
        return cls(start=value, target=value)

    def output(self, now: float) -> float:
        travelled = (now - self.started_at) * self.rate
        if not 0 <= travelled < abs(self.target - self.start):  # below zero, the host has been restarted since
            return self.target
        return self.start + math.copysign(travelled, self.target - self.start)


class SimulatedSupply:
    """Its surroundings hold one number: how often an interlock has tripped it."""

    def __init__(self, port: Port, clock: Clock = time) -> None:
        self._port = _simulated(port)
        self._clock = clock

    @property
    def settings(self) -> SupplySettings:
        return SupplySettings._make(self._port.settings.read(len(SupplySettings._fields)))

    def change(self, **changes: float) -> None:
        self._port.settings.write(self.settings._replace(**changes))

    @property
    def slew(self) -> float:
        return self.settings.slew

    @slew.setter
    def slew(self, rate: float) -> None:
        self.change(slew=rate)

    def read(self) -> Output:
        settings, (trips,) = self.settings, self._port.environment.read(1)
        inverted = bool(settings.inverted)
        if trips > settings.trips_reset:
            return Output("fault", 0.0, 0.0, inverted=inverted)
        value, sign = settings.output(self._clock.monotonic()), -1 if inverted else 1
        current, target = sign * value + 0.0, sign * settings.target + 0.0  # adding zero turns -0.0 into 0.0
        moving = value != settings.target
        return Output(_POWERS[int(settings.power)], current, target, moving, inverted, current * _COIL_OHMS)

    def is_on(self) -> bool:
        return self.read().state == "on"

    def present(self) -> float:
        return self.settings.output(self._clock.monotonic())

    def step(self, target: float) -> None:
        self._require_on()
        self.change(start=target, target=target)

    def move(self, target: float, rate: float) -> bool:
        self._require_on()
        now = self._clock.monotonic()
        self.change(start=self.settings.output(now), target=target, started_at=now, rate=rate)
        return True

    def _require_on(self) -> None:
        if (state := self.read().state) != "on":
            raise DeviceError(f"the device took no setting, as its state is {state}")

    def halt(self) -> None:
        if self.read().moving:
            value = self.settings.output(self._clock.monotonic())
            self.change(start=value, target=value)

    def switch(self, power: Power) -> None:
        if self.read().state == "fault":
            raise DeviceError("the device cannot be switched while it is in fault")
        if power == "on":
            self.change(power=0)
        else:
            self.change(power=_POWERS.index(power), start=0, target=0)

    def invert(self, inverted: bool) -> None:
        if self.read().state == "on":
            raise DeviceError("the polarity switch does not move while the supply is on")
        self.change(inverted=inverted)

    def reset(self) -> None:
        """A tripped device comes back off."""
        if self.read().state == "fault":
            self.change(trips_reset=self._port.environment.read(1)[0], power=_POWERS.index("off"), start=0, target=0)


class PulserSettings(NamedTuple):
    """A device that gives pulses of a set size: a kicker. An RF station is one that never pulses."""

    power: float = 0
    setpoint: float = 0
    delay: float = 0
    pulses: float = 0
    repeating_since: float = 0  # 0 in single mode
    local: float = 0
    offline: float = 0
    bypass: float = 0
    outages: float = 0  # so that a model which looks now and then misses none

    @property
    def state(self) -> Power:
        return _POWERS[int(self.power)]

    @property
    def output(self) -> float:
        return self.setpoint if self.state == "on" else 0.0

    def pulses_until(self, now: float) -> int:
        """In continuous mode it fires once a second."""
        repeating = self.repeating_since and self.state == "on"
        return int(self.pulses + (max(now - self.repeating_since, 0) if repeating else 0))


class SimulatedPulser:
    def __init__(self, port: Port, clock: Clock = time) -> None:
        self._port = _simulated(port)
        self._clock = clock

    def read(self) -> PulserSettings:
        return PulserSettings._make(self._port.settings.read(len(PulserSettings._fields)))

    def change(self, **changes: float) -> None:
        now, before = self._clock.monotonic(), self.read()
        counted = before._replace(pulses=before.pulses_until(now), repeating_since=before.repeating_since and now)
        self._port.settings.write(counted._replace(**changes))

    def switch(self, power: Power) -> None:
        self.change(power=_POWERS.index(power), outages=self.read().outages + (power != "on"))

    def fire(self) -> None:
        self.change(pulses=self.read().pulses_until(self._clock.monotonic()) + 1)


class Signal(NamedTuple):
    """A sensor's surroundings, as a model of the machine writes them."""

    written_at: float
    present: float  # 0 if there is nothing to measure
    first: float = 0
    second: float = 0

    def is_fresh(self, now: float) -> bool:
        return self.written_at != 0 and abs(now - self.written_at) < 3


# The settings of a sensor that a model feeds.
MODELLED = (1.0,)


class SimulatedSensor:
    """With no model of the machine behind it, it shows `alone` with some noise."""

    def __init__(self, port: Port, clock: Clock, alone: float, noise: float) -> None:
        self._port = _simulated(port)
        self._clock = clock
        self._alone = alone
        self._noise = noise

    def read(self) -> Signal:
        if self._port.settings.read(1) == MODELLED:
            return Signal._make(self._port.environment.read(len(Signal._fields)))
        return Signal(
            self._clock.monotonic(), 1, random.gauss(self._alone, self._noise), random.gauss(self._alone, self._noise)
        )
