"""The magnet supply."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, Literal

from dante.classes.fastps import FastPs
from dante.classes.scpi import ScpiSupply
from dante.classes.simulators import SimulatedSupply
from dante.classes.supply import Power, Supply
from dante.devil import Alarm, Element, Reading, Static, service
from dante.errors import DeviceError, RefusedError
from dante.mailbox.messages import SYNCHRONOUS
from dante.plant.addresses import scheme_of

KINDS = ("QUA", "QSK", "SXP", "OCT", "CHH", "CVV", "DHP", "DHR", "DHS", "DVR", "SOL", "WGL")
_STALL = 10.0
# How long the hardware may take to show that it has done as it was told.
_SETTLING = 5.0
# A step of a ramp covers at most this many seconds, so that a hold-up is never made good with a jump.
_LONGEST_STEP = 0.25
# A synchronous ramp has about this many steps, and fails when a supply is this many seconds behind it.
_SYNCHRONOUS_STEPS, _MOST_LAG = 400, 1.0
_ASTRAY = Alarm(follows="setpoint", within="tolerance", delay=5, guidance="Check the supply's state and its load.")
_TRIPPED = Alarm(fault="fault", guidance="Find the cause, then send RSET and POWR on.")


class MagnetSupply(Element, code="MG1", kinds=KINDS, addresses=("sim", "fastps", "scpi", "tcp", "serial", "visa")):
    """A magnet's power supply. It ramps at its slew rate, and is never switched under load."""

    current = Reading(float, unit="A", description="The measured current, signed", alarm=_ASTRAY)
    setpoint = Reading(float, unit="A", description="The current that the supply is set to, signed")
    state = Reading(("on", "standby", "off", "fault"), alarm=_TRIPPED)
    slew = Reading(float, unit="A/s", description="The rate of the next ramp")
    voltage = Reading(float, unit="V", description="The measured voltage, signed")
    polarity_switch = Reading(("+", "-", "none"), description="Where the switch is; none if the supply has no switch")

    max_slew = Static(float, default=10.0, unit="A/s", positive=True, column="slew", description="The fastest ramp")
    tolerance = Static(float, default=0.01, unit="A", positive=True, description="How near a ramp must end")
    unipolar = Static(bool, default=False, description="A switch gives the current its sign")
    stepwise = Static(bool, default=False, description="Ramp in steps, even if the supply can ramp by itself")
    fault_bits = Static(int, default=0, description="SCPI: the bits of STAT:QUES:COND? that mean a fault")

    @staticmethod
    def _objection(static: Mapping[str, Any]) -> str:
        if static["unipolar"] and scheme_of(static["address"]) == "fastps":
            return "a FAST-PS has no polarity switch. For one that gives only one sign, set min to 0"
        return ""

    def __init__(self) -> None:
        self._supply = self._driver()
        self._moving = self._inverted = False
        self.polarity_switch = "none"

    def _driver(self) -> Supply:
        if self.simulated:
            return SimulatedSupply(self.port, self.clock)
        if scheme_of(self.address) == "fastps":
            return FastPs(self.port)
        return ScpiSupply(self.port, self.unipolar, self.fault_bits)

    def control(self) -> None:
        self.state, self.current, self.setpoint, self._moving, self._inverted, self.voltage = self._supply.read()
        self.slew = min(self._supply.slew or self.max_slew, self.max_slew)
        if self.unipolar:
            self.polarity_switch = "-" if self._inverted else "+"

    @service("SETT", sets="setpoint", stall=_STALL)
    def set_current(self, current: float) -> Iterator[float]:
        """Ramp to a current."""
        self._require_on()
        yield from self._travel(current)

    @service("POWR", sets="state", stall=_STALL)
    def power(self, state: Power) -> Iterator[float]:
        """Switch on, or ramp to zero and then go to standby or off."""
        self._require_no_fault()
        if self.state == "on" and state != "on":
            yield from self._travel(0.0)
        yield from (1.0 for _ in self._switch(state))

    @service("POLA", sets="polarity_switch", saved=False, stall=_STALL)
    def set_polarity(self, polarity: Literal["+", "-"]) -> Iterator[float]:
        """Ramp to zero and move a unipolar supply's polarity switch."""
        if not self.unipolar:
            raise RefusedError("the supply is bipolar and has no polarity switch; send SETT with a signed current")
        self._require_no_fault()
        if self._inverted != (polarity == "-"):
            if self.state == "on":
                yield from self._travel(0.0)
            yield from (1.0 for _ in self._throw_switch())

    @service("SLEW", sets="slew", limits=(1e-6, "max_slew"), saved=False)
    def set_slew(self, rate: float) -> None:
        """Set the rate of later ramps, up to the slew in the element list."""
        self._supply.slew = rate

    @service("CYCL", limits=(1, 20), stall=_STALL)
    def cycle(self, cycles: int = 1) -> Iterator[float]:
        """Standardise the iron: ramp to max and to min, and then back to the present setpoint."""
        if self.min is None or self.max is None:
            raise RefusedError("a cycle goes from max to min, and the element list does not give both")
        self._require_on()
        yield from self._travel(*[self.max, self.min] * cycles, min(max(self.setpoint, self.min), self.max))

    @service(SYNCHRONOUS, limits={"current": ("min", "max"), "seconds": (0.001, None)}, stall=_STALL)
    def ramp_in_time(self, current: float, seconds: float) -> Iterator[float]:
        """Ramp to a current in a given time. A synchronous ramp sends this to each of its supplies."""
        self._require_on()
        origin = at = self.current if self._moving else self.setpoint
        rate = abs(current - origin) / seconds
        if rate > self.slew * (1 + 1e-6):
            raise RefusedError(f"that takes {rate:g} A/s, and the slew rate is {self.slew:g} A/s")
        if self._needs_switch(current):
            raise RefusedError("the polarity cannot change within a synchronous ramp; send POLA first")
        # In steps, so that the supply stays where it is if this DEVIL dies; and on a grid that all DEVILs share.
        command, pace = self._command, min(max(seconds / _SYNCHRONOUS_STEPS, 0.005), 0.05)
        start = then = command.start / 1e9 or self.clock.monotonic()
        share = 0.0
        while share < 1 or at != current:
            command.next_step = min(
                start + (max(then - start, 0) // pace + 1.001) * pace, self.clock.monotonic() + _LONGEST_STEP
            )
            yield share
            now = max(self.clock.monotonic(), start)
            share = min((now - start) / seconds, 1.0)
            wanted = current if share == 1 else origin + share * (current - origin)
            if self.state != "on":
                raise DeviceError(f"the supply went to {self.state} during the ramp")
            if abs(self.current - wanted) > self.tolerance + rate * _MOST_LAG:
                raise DeviceError(f"it fell behind the ramp: {self.current:g} A flow instead of {wanted:g} A")
            stride, then = self.slew * min(now - then, _LONGEST_STEP), now
            if wanted != at:
                at = wanted if stride >= abs(wanted - at) else at + math.copysign(stride, wanted - at)
                self._step(at)
        command.next_step = 0.0
        yield from (1.0 for _ in self._arrive(current))

    @service("RSET")
    def reset(self) -> Iterator[None]:
        """Clear a fault. The supply is then off."""
        self._supply.reset()
        yield from self._await(lambda: self.state != "fault", lambda: "the fault is still there")

    def _require_no_fault(self) -> None:
        self.control()
        if self.state == "fault":
            raise RefusedError("the supply is in fault; find the cause and send RSET")

    def _require_on(self) -> None:
        self._require_no_fault()
        if self.state != "on":
            raise RefusedError(f"the supply's state is {self.state}; send POWR on first")

    def _await(self, reached: Callable[[], bool], otherwise: Callable[[], str]) -> Iterator[None]:
        self.control()
        deadline = self.clock.monotonic() + _SETTLING
        while not reached():
            if self.clock.monotonic() > deadline:
                raise DeviceError(otherwise())
            yield

    def _switch(self, state: Power) -> Iterator[None]:
        self._supply.switch(state)
        yield from self._await(lambda: self.state == state, lambda: f"the supply is {self.state}, not {state}")

    def _throw_switch(self) -> Iterator[None]:
        """At zero current. It moves only once the supply is seen to be in standby and without load."""
        was_on, wanted = self.state == "on", not self._inverted
        if was_on:
            yield from self._switch("standby")
        yield from self._await(
            lambda: self.state != "on" and abs(self.current) <= self.tolerance,
            lambda: f"the polarity was not changed: the supply is {self.state} and {self.current:g} A flow",
        )
        self._supply.invert(wanted)
        yield from self._await(lambda: self._inverted == wanted, lambda: "the polarity switch did not move")
        if was_on:
            yield from self._switch("on")

    def _needs_switch(self, target: float) -> bool:
        return self.unipolar and target != 0 and (target < 0) != self._inverted

    def _travel(self, *targets: float) -> Iterator[float]:
        """Ramp to each current in turn, yielding the fraction of the whole way."""
        whole, behind = sum(abs(end - start) for start, end in pairwise((self.current, *targets))), 0.0
        for target in targets:
            for leg, end in enumerate((0.0, target) if self._needs_switch(target) else (target,)):
                if leg:
                    for _ in self._throw_switch():
                        yield behind / whole if whole else 0.0
                start = self.current
                for _ in self._ramp(end, self.slew):
                    yield (behind + abs(self.current - start)) / whole if whole else 0.0
                behind += abs(end - start)

    def _ramp(self, target: float, rate: float) -> Iterator[None]:
        """One leg, on one side of the polarity switch. Closing it leaves the current where it is."""
        # Noise on the current would hide a stuck ramp from the check for stalls.
        deadline = self.clock.monotonic() + 2 * abs(target - self.current) / rate + _STALL
        try:
            if self.stepwise or not self._supply.move(self._before_switch(target), rate):
                yield from self._ramp_in_steps(target, rate)
            else:
                self.control()
                while self._moving and self.clock.monotonic() < deadline:
                    yield
        finally:
            self._supply.halt()
        yield from self._arrive(target)

    def _ramp_in_steps(self, target: float, rate: float) -> Iterator[None]:
        at, then = self.current if self._moving else self.setpoint, self.clock.monotonic()
        while self.state == "on":
            now = self.clock.monotonic()
            stride, then = rate * min(now - then, _LONGEST_STEP), now
            at = target if stride >= abs(target - at) else at + math.copysign(stride, target - at)
            self._step(at)
            if at == target:
                return
            yield

    def _step(self, current: float) -> None:
        """Go at once to a signed current on this side of the polarity switch."""
        self._supply.step(self._before_switch(current))

    def _before_switch(self, current: float) -> float:
        return -current if self._inverted else current

    def _arrive(self, target: float) -> Iterator[None]:
        yield from self._await(
            lambda: self.state != "on" or abs(self.current - target) <= self.tolerance,
            lambda: f"the ramp to {target:g} A ended at {self.current:g} A",
        )
        if self.state != "on":
            raise DeviceError(f"the supply went to {self.state} during the ramp")
