"""What the magnet class needs of a supply. The simulated, FAST-PS and SCPI drivers each meet it."""

import math
from typing import Literal, NamedTuple, Protocol

from dante.devil import Element
from dante.devil.api.limit_guard import check_limits
from dante.errors import DeviceError, RefusedError

Power = Literal["on", "standby", "off"]


class Output(NamedTuple):
    """One reading of a supply. `value` and `target` are the magnet's currents, with the polarity switch's sign."""

    state: str  # a Power, or fault
    value: float
    target: float
    moving: bool = False  # in a ramp of its own
    inverted: bool = False
    voltage: float = 0.0
    target_is_inferred: bool = False  # so another may be in force
    remote: bool | None = None  # None if the supply does not tell
    status: str = ""


class Supply(Protocol):
    """A supply's driver. Currents that are written are the supply's own, before the polarity switch. A refusal raises.

    `halt`, `is_on`, `present` and switching off must work while `read` fails.
    """

    slew: float  # what SLEW last set, or 0

    def read(self) -> Output: ...
    def is_on(self) -> bool:
        """Whether the output is on, in fault or not."""

    def present(self) -> float:
        """The supply's own current, from which steps can start without a jump."""

    def step(self, target: float) -> None:
        """Go to a current at once."""

    def move(self, target: float, rate: float) -> bool:
        """Start a ramp. False if the supply cannot ramp by itself, and then nothing has moved."""

    def halt(self) -> None:
        """End a ramp of its own where it is. Raises unless the supply is known to stand still."""

    def switch(self, power: Power) -> None: ...
    def invert(self, inverted: bool) -> None: ...
    def reset(self) -> None: ...


def check_setpoint_before_on(element: Element, setpoint: float) -> None:
    """For a device that goes to its stored setpoint when it is switched on: refuse one that SETT would not take."""
    try:
        check_limits(element, setpoint)
    except RefusedError as error:
        detail = f"it would come on at a setpoint outside its limits; send SETT first. {error}"
        raise RefusedError(detail, code=error.code) from None


def number_in(reply: str, question: str) -> float:
    try:
        if math.isfinite(number := float(reply)):
            return number
    except ValueError:
        pass
    raise DeviceError(f"the answer to {question} is {reply[:60]!r}, which is no number")
