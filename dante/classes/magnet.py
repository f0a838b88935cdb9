"""The magnet supply."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

from dante.classes.simulators import Power, SimulatedOnly, SimulatedSupply
from dante.devil import Reading, Static, service
from dante.errors import DeviceError, RefusedError

KINDS = ("QUA", "QSK", "SXP", "OCT", "CHH", "CVV", "DHP", "DHR", "DHS", "DVR", "SOL", "WGL")
_STALL = 10.0


class MagnetSupply(SimulatedOnly, code="MG1", kinds=KINDS):
    """A magnet's power supply. It ramps at its slew rate, and is never switched under load."""

    current = Reading(float, unit="A", description="The measured current, signed")
    setpoint = Reading(float, unit="A", description="The current that the supply is set to, signed")
    state = Reading(("on", "standby", "off", "fault"))
    slew = Reading(float, unit="A/s", description="The rate of the next ramp")

    max_slew = Static(float, default=10.0, unit="A/s", positive=True, column="slew", description="The fastest ramp")
    tolerance = Static(float, default=0.01, unit="A", positive=True, description="How near a ramp must end")
    unipolar = Static(bool, default=False, description="A switch gives the current its sign")

    def __init__(self) -> None:
        self._supply = SimulatedSupply(self.port)
        self._moving = False

    def control(self) -> None:
        self.state, self.current, self.setpoint, self._moving = self._supply.read()
        self.slew = min(self._supply.settings.slew or self.max_slew, self.max_slew)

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
        self._supply.switch(state)

    @service("POLA", stall=_STALL)
    def set_polarity(self, polarity: Literal["+", "-"]) -> Iterator[float]:
        """Ramp to zero and move a unipolar supply's polarity switch."""
        if not self.unipolar:
            raise RefusedError("the supply is bipolar and has no polarity switch; send SETT with a signed current")
        self._require_no_fault()
        if self._is_inverted() != (polarity == "-"):
            if self.state == "on":
                yield from self._travel(0.0)
            self._throw_switch()

    @service("SLEW", sets="slew", limits=(1e-6, "max_slew"))
    def set_slew(self, rate: float) -> None:
        """Set the rate of later ramps, up to the slew in the element list."""
        self._supply.change(slew=rate)

    @service("CYCL", limits=(1, 20), stall=_STALL)
    def cycle(self, cycles: int = 1) -> Iterator[float]:
        """Standardise the iron: ramp to max and to min, and then back to the present setpoint."""
        if self.min is None or self.max is None:
            raise RefusedError("a cycle goes from max to min, and the element list does not give both")
        self._require_on()
        yield from self._travel(*[self.max, self.min] * cycles, min(max(self.setpoint, self.min), self.max))

    @service("RSET")
    def reset(self) -> None:
        """Clear a fault. The supply is then off."""
        self._supply.reset()

    def _require_no_fault(self) -> None:
        self.control()
        if self.state == "fault":
            raise RefusedError("the supply is in fault; find the cause and send RSET")

    def _require_on(self) -> None:
        self._require_no_fault()
        if self.state != "on":
            raise RefusedError(f"the supply's state is {self.state}; send POWR on first")

    def _is_inverted(self) -> bool:
        return bool(self._supply.settings.inverted)

    def _throw_switch(self) -> None:
        was_on = self.state == "on"
        if was_on:
            self._supply.switch("standby")
        self._supply.invert(not self._is_inverted())
        if was_on:
            self._supply.switch("on")

    def _travel(self, *targets: float) -> Iterator[float]:
        """Ramp to each current in turn, yielding the fraction of the whole way."""
        whole, behind = sum(abs(end - start) for start, end in pairwise((self.current, *targets))), 0.0
        for target in targets:
            must_switch = self.unipolar and target != 0 and (target < 0) != self._is_inverted()
            for leg, end in enumerate((0.0, target) if must_switch else (target,)):
                if leg:
                    self._throw_switch()
                start = self.current
                for _ in self._ramp(end):
                    yield (behind + abs(self.current - start)) / whole if whole else 0.0
                behind += abs(end - start)

    def _ramp(self, target: float) -> Iterator[None]:
        self._supply.move(-target if self._is_inverted() else target, self.slew)
        try:
            self.control()
            while self._moving:
                yield
        finally:
            self._supply.halt()
        if self.state != "on":
            raise DeviceError(f"the supply went to {self.state} during the ramp")
        if abs(self.current - target) > self.tolerance:
            raise DeviceError(f"the ramp to {target:g} A ended at {self.current:g} A")
