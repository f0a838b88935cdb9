"""The magnet supply."""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator, Mapping
from itertools import pairwise
from typing import Any, Literal

from dante.classes.fastps import FastPs
from dante.classes.scpi import ScpiSupply
from dante.classes.simulators import SimulatedSupply
from dante.classes.supply import Output, Power, Supply
from dante.devil import Alarm, Element, Reading, Static, on_stop, service
from dante.devil.api.limit_guard import is_switching_off
from dante.errors import ClassError, Code, DeviceError, RefusedError
from dante.mailbox.messages import SYNCHRONOUS_RAMP
from dante.plant.addresses import scheme_of

KINDS = ("QUA", "QSK", "SXP", "OCT", "CHH", "CVV", "DHP", "DHR", "DHS", "DVR", "SOL", "WGL")
_STALL = 10.0
# Switching off may have to wait out several time-outs.
_POWER_STALL = 120.0
# How long the hardware may take to show that it has done as it was told.
_SETTLING = 5.0
# A step of a ramp covers at most this many seconds, so that a hold-up is never made good with a jump.
_LONGEST_STEP = 0.25
# A synchronous ramp has about this many steps, and fails when a supply is this many seconds behind it.
_SYNCHRONOUS_STEPS, _MOST_LAG = 400, 1.0
_ASTRAY = Alarm(follows="setpoint", within="tolerance", delay=5, guidance="Check the supply's state and its load.")
_TRIPPED = Alarm(fault="fault", guidance="Find the cause, then send RSET and POWR on.")


def _toward(at: float, target: float, stride: float) -> float:
    return target if stride >= abs(target - at) else at + math.copysign(stride, target - at)


class MagnetSupply(Element, code="MG1", kinds=KINDS, addresses=("sim", "fastps", "scpi", "tcp", "serial", "visa")):
    """A magnet's power supply. It ramps at its slew rate, and is never switched under load."""

    current = Reading(float, unit="A", description="The measured current, signed", alarm=_ASTRAY)
    setpoint = Reading(float, unit="A", description="The current that the supply is set to, signed")
    state = Reading(("on", "standby", "off", "fault"), alarm=_TRIPPED)
    slew = Reading(float, unit="A/s", description="The rate of the next ramp")
    voltage = Reading(float, unit="V", precision=3, description="The measured voltage, signed")
    polarity_switch = Reading(("+", "-", "none"), description="Where the switch is; none if the supply has no switch")
    supply_status = Reading(str, description="What the supply reports beside its state: a fault's cause, or a mode")

    max_slew = Static(float, default=10.0, unit="A/s", positive=True, column="slew", description="The fastest ramp")
    tolerance = Static(float, default=0.01, unit="A", positive=True, description="How near a ramp must end")
    unipolar = Static(bool, default=False, description="A switch gives the current its sign")
    stepwise = Static(bool, default=False, description="Ramp in steps, even if the supply can ramp by itself")
    fault_bits = Static(int, default=0, description="SCPI: the bits of STAT:QUES:COND? that mean a fault")
    scpi_channel = Static(int, default=None, positive=True, description="SCPI: the output, in a supply with several")

    # A subclass with a protocol of its own may call neither this class's `__init__` nor its `control`.
    __is_built = __is_read = False

    @staticmethod
    def __dante_check__(static: Mapping[str, Any]) -> str:
        if static["unipolar"] and scheme_of(static["address"]) == "fastps":
            return "a FAST-PS has no polarity switch. For one that gives only one sign, set min to 0"
        if static["scpi_channel"] and scheme_of(static["address"]) == "fastps":
            return "a FAST-PS has one output and does not speak SCPI; leave scpi_channel empty"
        return ""

    def __init__(self) -> None:
        self.__supply = self.__driver()
        self.__found = Output("", math.nan, math.nan)
        self.__failure = ""  # why the control routine has failed while the supply is being switched off
        self.polarity_switch = "none"
        self.__is_built = True

    def __driver(self) -> Supply:
        if self.simulated:
            return SimulatedSupply(self.port, self.clock)
        if scheme_of(self.address) == "fastps":
            return FastPs(self.port, self.clock, self.stepwise)
        return ScpiSupply(self.port, self.unipolar, self.fault_bits, self.scpi_channel, self.tolerance)

    def control(self) -> None:
        self.__is_read = True
        if self.__found.remote is False:
            self.remote = True  # or a supply that can no longer be read could not be switched off
        found = self.__found = self.__supply.read()
        self.state, self.current, self.setpoint, self.voltage = found.state, found.value, found.target, found.voltage
        self.supply_status = found.status
        if found.remote is False:
            self.remote = False
        self.slew = min(self.__supply.slew or self.max_slew, self.max_slew)
        if self.unipolar:
            self.polarity_switch = "-" if self.__found.inverted else "+"

    @on_stop
    def __halt(self) -> None:
        if not self.__is_built:
            return
        has_own_protocol = self.state and not self.__is_read and isinstance(self.__supply, ScpiSupply)
        if not has_own_protocol:
            self.__supply.halt()

    @service("SETT", sets="setpoint", stall=_STALL)
    def set_current(self, current: float) -> Iterator[float]:
        """Ramp to a current."""
        self.__require_within_limits(current)
        self.__require_on()
        yield from self.__travel(current)

    @service("POWR", sets="state", stall=_POWER_STALL)
    def power(self, state: Power) -> Iterator[float]:
        """Switch on, or ramp to zero and then go to standby or off."""
        if state != "on":
            with self.__despite_failed_reads():
                yield from self.__switch_off(state)
            return
        self.__require_no_fault()
        yield from (1.0 for _ in self.__switch(state))

    @service("POLA", sets="polarity_switch", saved=False, stall=_STALL)
    def set_polarity(self, polarity: Literal["+", "-"]) -> Iterator[float]:
        """Ramp to zero and move a unipolar supply's polarity switch."""
        if not self.unipolar:
            raise RefusedError("the supply is bipolar and has no polarity switch; send SETT with a signed current")
        self.__require_no_fault()
        if self.__found.inverted != (polarity == "-"):
            if self.state == "on":
                if not (self.min or 0) <= 0 <= (self.max or 0):
                    detail = "that would leave the supply on at 0 A, outside min and max; send POWR standby first"
                    raise RefusedError(detail, code=Code.OUT_OF_LIMITS)
                yield from self.__travel(0.0)
            yield from (1.0 for _ in self.__throw_switch())

    @service("SLEW", sets="slew", limits=(1e-6, "max_slew"), saved=False)
    def set_slew(self, rate: float) -> None:
        """Set the rate of later ramps, up to the slew in the element list."""
        self.__supply.slew = rate

    @service("CYCL", limits=(1, 20), stall=_STALL)
    def cycle(self, cycles: int = 1) -> Iterator[float]:
        """Standardise the iron: ramp to max and to min, and then back to the present setpoint."""
        if self.min is None or self.max is None:
            raise RefusedError("a cycle goes from max to min, and the element list does not give both")
        self.__require_on()
        yield from self.__travel(*[self.max, self.min] * cycles, min(max(self.setpoint, self.min), self.max))

    @service(SYNCHRONOUS_RAMP, limits={"current": ("min", "max"), "seconds": (0.001, None)}, stall=_STALL)
    def ramp_in_time(self, current: float, seconds: float) -> Iterator[float]:
        """Ramp to a current in a given time. A synchronous ramp sends this to each of its supplies."""
        self.__require_within_limits(current)
        self.__require_on()
        origin = at = self.__origin()
        rate = abs(current - origin) / seconds
        if rate > self.slew * (1 + 1e-6):
            raise RefusedError(f"that takes {rate:g} A/s, and the slew rate is {self.slew:g} A/s")
        if self.__needs_switch(current):
            raise RefusedError("the polarity cannot change within a synchronous ramp; send POLA first")
        # In steps, so that the supply stays where it is if this DEVIL dies; and on a grid that all DEVILs share.
        command, pace = self.__dante__.command, min(max(seconds / _SYNCHRONOUS_STEPS, 0.005), 0.05)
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
                at = _toward(at, wanted, stride)
                self.__step(at)
        command.next_step = 0.0
        yield from (1.0 for _ in self.__arrive(current))

    @service("RSET")
    def reset(self) -> Iterator[None]:
        """Clear a fault. The supply is then off."""
        self.__supply.reset()
        yield from self.__await(lambda: self.state != "fault", lambda: f"the fault is still there{self.__cause()}")

    def __require_within_limits(self, current: float) -> None:
        """Whatever a subclass has made of SETT. Only a ramp's end counts, as it may start outside the limits."""
        low, high = -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max
        if is_switching_off(self):
            low, high = min(low, 0), max(high, 0)
        if not (math.isfinite(current) and low <= current <= high):
            detail = f"{current:.15g} A is outside the supply's limits, {low:g} to {high:g} A"
            raise RefusedError(detail, code=Code.OUT_OF_LIMITS)

    def __require_no_fault(self) -> None:
        self.control()
        if self.state == "fault":
            raise RefusedError(f"the supply is in fault{self.__cause()}; find the cause and send RSET")

    def __cause(self) -> str:
        return f" ({self.supply_status})" if self.__found.status else ""

    def __require_on(self) -> None:
        self.__require_no_fault()
        if self.state != "on":
            raise RefusedError(f"the supply's state is {self.state}; send POWR on first")
        if math.isnan(self.setpoint):
            raise RefusedError(f"the supply does not regulate its current: {self.supply_status}")

    def __await(self, reached: Callable[[], bool], otherwise: Callable[[], str]) -> Iterator[None]:
        self.control()
        deadline = self.clock.monotonic() + _SETTLING
        while not reached():
            if self.clock.monotonic() > deadline:
                raise DeviceError(otherwise())
            yield

    def __switch(self, state: Power) -> Iterator[None]:
        self.__supply.switch(state)
        yield from self.__await(lambda: self.state == state, lambda: f"the supply is {self.state}, not {state}")

    @contextlib.contextmanager
    def __despite_failed_reads(self) -> Iterator[None]:
        """A DEVIL halts a command when `control` fails. Within this, a failure only makes the record invalid."""

        def control() -> None:
            if not self.__failure:  # asking again would cost each step its time-outs
                try:
                    type(self).control(self)
                except Exception as error:  # a subclass's own mistake too
                    self.__failure = str(error) or type(error).__name__
            if self.__failure:
                self.mark_invalid(self.__failure)

        self.__failure, vars(self)["control"] = "", control
        try:
            yield
        finally:
            self.__failure = ""
            del vars(self)["control"]

    def __switch_off(self, state: Power) -> Iterator[float]:
        """Ramp to zero as well as the supply allows, and then switch off whatever became of that."""
        self.control()
        before = self.state
        if before == "fault" and not self.__failure and not self.__supply.is_on():
            self.__require_no_fault()
        with contextlib.suppress(ClassError):
            if before == "on" and not self.__failure:
                yield from self.__ramp_down()
        with contextlib.suppress(ClassError):
            if self.__failure or abs(self.current) > self.tolerance:
                yield from self.__step_down()
        self.__supply.switch(state)
        deadline = self.clock.monotonic() + _SETTLING
        while self.__is_still_on():
            if self.clock.monotonic() > deadline:
                raise DeviceError(f"the supply is on, not {state}")
            yield 1.0
        if self.state == "fault" and before != "fault":
            raise DeviceError(f"the supply went to fault{self.__cause()} on its way to {state}")

    def __ramp_down(self) -> Iterator[float]:
        """The ordinary ramp to zero, for as long as it can be read and makes progress."""
        ramp, best, deadline = self.__travel(0.0), -math.inf, math.inf
        try:
            for share in ramp:
                if share > best:
                    best, deadline = share, self.clock.monotonic() + _STALL
                if self.__failure or self.clock.monotonic() > deadline:
                    return
                yield share
        finally:
            # A failure here must not take the place of a STOP, which halts the supply once more and reports that.
            with contextlib.suppress(ClassError):
                ramp.close()

    def __step_down(self) -> Iterator[float]:
        """Ramp to zero in steps, with no help from the control routine."""
        with contextlib.suppress(DeviceError):
            if not self.__supply.is_on():
                return
        origin = self.__supply.present()
        for at in self.__steps(origin, 0.0, min(self.__supply.slew or self.max_slew, self.max_slew)):
            self.__supply.step(at)
            yield 1 - at / origin if origin else 1.0

    def __is_still_on(self) -> bool:
        try:
            return self.__supply.is_on()
        except DeviceError as error:
            raise DeviceError(f"it was told to switch off, but does not confirm it: {error}", code=error.code) from None

    def __throw_switch(self) -> Iterator[None]:
        """At zero current. It moves only once the supply is seen to be in standby and without load."""
        was_on, wanted = self.state == "on", not self.__found.inverted
        if was_on:
            yield from self.__switch("standby")
        yield from self.__await(
            lambda: self.state != "on" and abs(self.current) <= self.tolerance,
            lambda: f"the polarity was not changed: the supply is {self.state} and {self.current:g} A flow",
        )
        self.__supply.invert(wanted)
        yield from self.__await(lambda: self.__found.inverted == wanted, lambda: "the polarity switch did not move")
        if was_on:
            yield from self.__switch("on")

    def __needs_switch(self, target: float) -> bool:
        return self.unipolar and target != 0 and (target < 0) != self.__found.inverted

    def __travel(self, *targets: float) -> Generator[float, None, None]:
        """Ramp to each current in turn, yielding the fraction of the whole way."""
        whole, behind = sum(abs(end - start) for start, end in pairwise((self.current, *targets))), 0.0
        for target in targets:
            for leg, end in enumerate((0.0, target) if self.__needs_switch(target) else (target,)):
                if leg:
                    for _ in self.__throw_switch():
                        yield behind / whole if whole else 0.0
                start = self.current
                # Left to the garbage collector, a halt that fails would go untold.
                with contextlib.closing(self.__ramp(end, self.slew)) as ramp:
                    for _ in ramp:
                        yield (behind + abs(self.current - start)) / whole if whole else 0.0
                behind += abs(end - start)

    def __ramp(self, target: float, rate: float) -> Generator[None, None, None]:
        """One leg, on one side of the polarity switch. Closing it leaves the current where it is."""
        # Noise on the current would hide a stuck ramp from the check for stalls.
        deadline = self.clock.monotonic() + 2 * abs(target - self.current) / rate + _STALL
        may_move = True
        try:
            if self.stepwise or not self.__supply.move(self.__before_switch(target), rate):
                may_move = False
                yield from self.__ramp_in_steps(target, rate)
            else:
                self.control()
                while self.__found.moving and self.clock.monotonic() < deadline:
                    yield
        finally:
            if may_move:
                self.__supply.halt()
        yield from self.__arrive(target)

    def __ramp_in_steps(self, target: float, rate: float) -> Iterator[None]:
        last = self.__origin()
        for turn, at in enumerate(self.__steps(last, target, rate)):
            if self.state != "on":
                return
            # A supply that ignores steps in silence would make a jump when it takes one again.
            if turn and abs(self.setpoint - last) > self.tolerance + rate * _MOST_LAG:
                raise DeviceError(f"the supply does not take its settings: it has {self.setpoint:g} A, not {last:g} A")
            self.__step(last := at)
            if at != target:
                yield

    def __steps(self, at: float, target: float, rate: float) -> Iterator[float]:
        """The currents of a ramp in steps, each for the moment at which it is asked for. The last is `target`."""
        then = self.clock.monotonic()
        while True:
            now = self.clock.monotonic()
            stride, then = rate * min(now - then, _LONGEST_STEP), now
            yield (at := _toward(at, target, stride))
            if at == target:
                return

    def __origin(self) -> float:
        """The current from which steps start without a jump."""
        found = self.__found
        is_doubtful = found.target_is_inferred and not abs(self.current - self.setpoint) <= self.tolerance
        return self.current if found.moving or is_doubtful else self.setpoint

    def __step(self, current: float) -> None:
        """Go at once to a signed current on this side of the polarity switch."""
        self.__supply.step(self.__before_switch(current))

    def __before_switch(self, current: float) -> float:
        return -current if self.__found.inverted else current

    def __arrive(self, target: float) -> Iterator[None]:
        yield from self.__await(
            lambda: self.state != "on" or abs(self.current - target) <= self.tolerance,
            lambda: f"the ramp to {target:g} A ended at {self.current:g} A",
        )
        if self.state != "on":
            raise DeviceError(f"the supply went to {self.state} during the ramp")
