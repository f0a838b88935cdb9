"""The interface between the magnet class and a supply's driver, and two checks that several classes share."""

import math
from typing import Literal, NamedTuple, Protocol

from dante.devil import Element
from dante.devil.api.limit_guard import check_limits
from dante.errors import DeviceError, RefusedError

Power = Literal["on", "standby", "off"]


class Output(NamedTuple):
    """One reading of a supply. Its currents are those in the magnet, so they have the polarity switch's sign.

    Attributes:
        state: "on", "standby", "off" or "fault".
        value: The measured current.
        target: The current that the supply is set to.
        moving: Whether the supply is in a ramp of its own.
        inverted: Whether the polarity switch reverses the current.
        voltage: The measured voltage.
        target_is_inferred: True if the driver had to work `target` out, so that another may be in force.
        remote: Whether the supply is under remote control, or None if it does not say.
        status: What the supply reports beside its state.
    """

    state: str
    value: float
    target: float
    moving: bool = False
    inverted: bool = False
    voltage: float = 0.0
    target_is_inferred: bool = False
    remote: bool | None = None
    status: str = ""


class Supply(Protocol):
    """The driver of one kind of power supply. A method raises DeviceError or RefusedError if it fails.

    Apart from those in an `Output`, currents are the supply's own, before the polarity switch. `halt`, `is_on`,
    `present` and switching off must work even while `read` fails.

    Attributes:
        slew: The rate that SLEW last set, or 0.
    """

    slew: float

    def read(self) -> Output:
        """Read the supply's state and output."""

    def is_on(self) -> bool:
        """Whether the output is on, even if the supply is in fault."""

    def present(self) -> float:
        """The present current, from which a ramp in steps can start without a jump."""

    def step(self, target: float) -> None:
        """Go to a current at once."""

    def move(self, target: float, rate: float) -> bool:
        """Start a ramp at `rate` A/s. Return False, with nothing moved, if the supply cannot ramp by itself."""

    def halt(self) -> None:
        """End the supply's own ramp where it is. Raises an error unless the supply is known to stand still."""

    def switch(self, power: Power) -> None:
        """Switch to on, standby or off."""

    def invert(self, inverted: bool) -> None:
        """Move the polarity switch."""

    def reset(self) -> None:
        """Clear a fault."""


def check_setpoint_before_on(element: Element, setpoint: float) -> None:
    """Raise RefusedError if SETT would not take this setpoint.

    Call it before switching on a device that then goes to its stored setpoint.
    """
    try:
        check_limits(element, setpoint)
    except RefusedError as error:
        detail = f"it would come on at a setpoint outside its limits; send SETT first. {error}"
        raise RefusedError(detail, code=error.code) from None


def number_in(reply: str, question: str) -> float:
    """The finite number that a reply consists of. Raises DeviceError if it is anything else."""
    try:
        if math.isfinite(number := float(reply)):
            return number
    except ValueError:
        pass
    raise DeviceError(f"the answer to {question} is {reply[:60]!r}, which is no number")
