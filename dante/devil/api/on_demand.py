"""The `on_demand` decorator, for a measurement that runs only while somebody asks for it.

`dante.devil.runtime.acquisition` runs the marked method.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from dante.devil.api.fields import Reading
from dante.devil.api.services import Method, is_async, stall_seconds


class OnDemandMethod(NamedTuple):
    """What `on_demand` records: the method's name, the readings that it measures, and its stall time in seconds."""

    method: str
    readings: tuple[str, ...]
    stall: float


class _StatusReadings:
    """The readings that DANTE adds to every class that measures on demand."""

    measuring = Reading(bool, description="Somebody is asking for measurements")
    measurements = Reading(int, description="How many have been made since the DEVIL started")
    measured_at = Reading(float, unit="s", description="When the last one ended, in seconds since 1970")


STATUS_READINGS: dict[str, Reading[Any]] = {
    name: member for name, member in vars(_StatusReadings).items() if isinstance(member, Reading)
}


def on_demand(*readings: str, stall: float | None = 60.0) -> Callable[[Method], Method]:
    """Mark a method that makes an expensive measurement, so that it runs only while somebody asks for it.

    The method runs once a period, after `control`. It takes no parameters, and a class can have only one such method.
    If a measurement takes longer than a period, write it as a generator. A generator takes one step a period, and is
    closed when nobody asks any more.

    The class gets three more readings: `measuring`, `measurements` (a count) and `measured_at`. If the method raises
    or calls `mark_invalid`, the readings that it measures are emptied.

    Args:
        *readings: The names of the readings that the method assigns, as in `@on_demand("trace")`.
        stall: A generator fails if it has not ended after this many seconds. With None it may take any time.

    Returns:
        The decorator, which returns the method unchanged.

    Raises:
        TypeError: No reading is named, or the method is async or has parameters.
        ValueError: `stall` is not above zero.
    """
    if not readings or not all(isinstance(name, str) for name in readings):
        raise TypeError('on_demand takes the names of the readings that it measures, as in @on_demand("trace")')
    seconds = stall_seconds(stall)

    def declare(method: Method) -> Method:
        if is_async(method):
            raise TypeError(f"{method.__name__} is async; an acquisition is a plain method or a generator")
        if len(inspect.signature(method).parameters) != 1:
            raise TypeError(f"{method.__name__} should take no parameters: several consoles share one acquisition")
        method.__dict__["__dante_on_demand__"] = OnDemandMethod(method.__name__, readings, seconds)
        return method

    return declare


def set_up_on_demand(cls: type) -> OnDemandMethod | None:
    """Find and check a class's `on_demand` method. If it has one, add the `STATUS_READINGS` to the class."""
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
