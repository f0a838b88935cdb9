"""What the magnet class needs of a supply. The simulated, FAST-PS and SCPI drivers each meet it."""

import math
from typing import Literal, NamedTuple, Protocol

from dante.errors import DeviceError

Power = Literal["on", "standby", "off"]


class Output(NamedTuple):
    """`value` and `target` are the magnet's currents: they have the polarity switch's sign."""

    state: str  # a Power, or fault
    value: float
    target: float
    moving: bool = False  # in a ramp of its own
    inverted: bool = False
    voltage: float = 0.0


class Supply(Protocol):
    """Currents that are written are the supply's own, before the polarity switch. A refusal raises."""

    slew: float  # what SLEW last set, or 0

    def read(self) -> Output: ...
    def step(self, target: float) -> None:
        """Go to a current at once."""

    def move(self, target: float, rate: float) -> bool:
        """Start a ramp. False if the supply cannot ramp by itself, and then nothing has moved."""

    def halt(self) -> None:
        """End a ramp of its own where it is."""

    def switch(self, power: Power) -> None: ...
    def invert(self, inverted: bool) -> None: ...
    def reset(self) -> None: ...


def number_in(reply: str, question: str) -> float:
    try:
        if math.isfinite(number := float(reply)):
            return number
    except ValueError:
        pass
    raise DeviceError(f"the answer to {question} is {reply[:60]!r}, which is no number")
