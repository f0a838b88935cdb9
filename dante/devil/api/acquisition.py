"""`on_demand`: an acquisition that runs only while somebody has asked for it."""

import inspect
import math
from collections.abc import Callable, Generator
from types import GeneratorType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from dante.devil.api.fields import Reading
from dante.errors import Code, DeviceError
from dante.mailbox.records import blank_value, value_encoder

if TYPE_CHECKING:
    from dante.devil.api.element import Element

Method = TypeVar("Method", bound=Callable[..., Any])


class OnDemandMethod(NamedTuple):
    method: str
    readings: tuple[str, ...]
    stall: float


def on_demand(*readings: str, stall: float | None = 60.0) -> Callable[[Method], Method]:
    """Mark the method that measures these readings. It runs after `control`, once a period, while it is asked for.

    It may be a generator, which takes one step a period and fails if it has not ended after `stall` seconds.
    """
    if not readings or not all(isinstance(each, str) for each in readings):
        raise TypeError('on_demand takes the names of the readings that it measures, as in @on_demand("trace")')
    if stall is not None and not stall > 0:
        raise ValueError("stall should be seconds above zero, or None")

    def declare(method: Method) -> Method:
        if inspect.iscoroutinefunction(method) or inspect.isasyncgenfunction(method):
            raise TypeError(f"{method.__name__} is async; an acquisition is a plain method or a generator")
        if len(inspect.signature(method).parameters) != 1:
            raise TypeError(f"{method.__name__} should take no parameters: several consoles share one acquisition")
        method.__dict__["__dante_on_demand__"] = OnDemandMethod(
            method.__name__, readings, math.inf if stall is None else stall
        )
        return method

    return declare


def declared_acquisition(cls: type) -> OnDemandMethod | None:
    """Also gives a class that has one the readings that tell of it."""
    members = (member for base in reversed(cls.__mro__) for member in vars(base).values())
    marks = (getattr(member, "__dante_on_demand__", None) for member in members if inspect.isfunction(member))
    found: list[OnDemandMethod] = list({mark.method: mark for mark in marks if mark}.values())
    if len(found) > 1:
        raise ValueError(f"a class has one acquisition on demand, not both {found[0].method} and {found[1].method}")
    if not found:
        return None
    if found[0].method == "control":
        raise ValueError("control runs every period; put what is measured on demand in a method of its own")
    for name in found[0].readings:
        if not isinstance(getattr(cls, name, None), Reading):
            raise ValueError(f"{found[0].method} measures {name!r}, which is no reading of this class")
    for name, reading in STATUS_READINGS.items():
        if getattr(cls, name, reading) is not reading:
            raise ValueError(f"a class that measures on demand gets the reading {name}, and cannot have its own")
        setattr(cls, name, reading)
    return found[0]


class _Status:
    measuring = Reading(bool, description="Somebody is asking for measurements")
    measurements = Reading(int, description="How many have been made since the DEVIL started")
    measured_at = Reading(float, unit="s", description="When the last one ended, in seconds since 1970")


STATUS_READINGS: dict[str, Reading[Any]] = {
    name: each for name, each in vars(_Status).items() if isinstance(each, Reading)
}


class Acquisition:
    """One element's. The main loop sets `wanted` and reads the counts; `turn` runs with the class's code."""

    def __init__(self, declared: OnDemandMethod, element: "Element") -> None:
        self.wanted = False
        self.begun = 0
        self.finished = 0  # the `begun` of the last that succeeded
        self._declared = declared
        self._element: Any = element
        self._clock = element.clock
        self._steps: Generator[Any, None, Any] | None = None
        self._deadline = 0.0

    def step(self) -> None:
        element = self._element
        element.measuring = wanted = self.wanted
        if not wanted:
            self.abandon()
        elif self._advance():
            if element.__dante__.invalid:
                self._forget()
            else:
                element.measurements, element.measured_at = element.measurements + 1, self._clock.time()
                self.finished = self.begun

    def abandon(self) -> None:
        """Close a generator that is under way, which runs its `finally`."""
        steps, self._steps = self._steps, None
        if steps is not None:
            steps.close()

    def _advance(self) -> bool:
        """True when a measurement has ended."""
        clock = self._clock
        try:
            if self._steps is None:
                self.begun += 1
                result = getattr(self._element, self._declared.method)()
                if not isinstance(result, GeneratorType):
                    return True
                self._steps, self._deadline = result, clock.monotonic() + self._declared.stall
            if clock.monotonic() > self._deadline:
                raise DeviceError(f"no measurement in {self._declared.stall:g} s", code=Code.COMMAND_STALLED)
            if next(self._steps, self) is not self:
                return False
        except BaseException:
            self._forget()
            self.abandon()
            raise
        self._steps = None
        return True

    def _forget(self) -> None:
        """What a failed measurement left must not look good once the control routine has succeeded again."""
        element = self._element
        for field in (getattr(type(element), name).field for name in (*self._declared.readings, "measured_at")):
            vars(element)[field.name] = blank_value(field)
            element.__dante__.encoded[field.name] = value_encoder(field)(blank_value(field))
