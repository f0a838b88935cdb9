"""Logical elements: those with no hardware of their own, made of others."""

import contextlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from dante.client import Console
from dante.client.exchange import Parent
from dante.client.ramps import Reservation
from dante.client.reader import Reader
from dante.client.vector import Vector
from dante.devil import Element, Reading, Static, service
from dante.errors import CommandError, DanteError, DeviceError, RefusedError
from dante.operations.members import MOST_MONITORS, parse_monitors, parse_weights

KNOB_FORMAT = 1


@cache
def _reader() -> Reader:
    """A DEVIL runs in its plant's folder."""
    return Reader(Path.cwd())


@cache
def _console() -> Console:
    """One for the whole DEVIL, and only once a knob has been turned."""
    return Console(_reader())


class Knob(Element, code="KNB", blocking=True, period=0.2):
    """Moves several supplies by given weights, in one synchronous ramp: an orbit bump, a tune knob."""

    setpoint = Reading(float, description="How far it has been turned since it was last zeroed")

    members = Static(str, description="The supplies, each with its amperes for one unit of the knob")

    def __init__(self) -> None:
        self._weights = parse_weights(self.members)
        self._file = Path("data", "knobs", f"{self.name}.json")
        self._value, self._origins = 0.0, {}
        if self._file.exists():
            stored = json.loads(self._file.read_text())
            if stored["format"] != KNOB_FORMAT:
                raise DeviceError(f"{self._file} has format {stored['format']}; this DANTE reads format {KNOB_FORMAT}")
            self._value, self._origins = stored["value"], stored["origins"]
        self._turning = False

    def _store(self, value: float, origins: Mapping[str, float]) -> None:
        """`origins` has the members' setpoints at the start of a turn whose end is not known yet."""
        self._file.parent.mkdir(parents=True, exist_ok=True)
        draft = self._file.with_suffix(".new")
        with draft.open("w") as file:
            json.dump({"format": KNOB_FORMAT, "value": value, "origins": origins}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._file)
        self._value, self._origins = value, dict(origins)

    def _member_setpoints(self) -> dict[str, float]:
        return {name: _reader().get(f"{name}.setpoint") for name in self._weights}

    def control(self) -> None:
        try:
            now = self._member_setpoints()
        except DanteError as error:
            self.mark_invalid(str(error).rstrip("."))
            return
        moved = sum(weight * (now[name] - self._origins.get(name, now[name])) for name, weight in self._weights.items())
        self.setpoint = self._value + moved / sum(weight**2 for weight in self._weights.values())
        if self._origins and not self._turning and not any(_reader().read(name).busy for name in self._weights):
            self._store(self.setpoint, {})  # the turn was cut short, and the members show how far it came

    @service("SETT", sets="setpoint", saved=False)
    def turn(self, value: float) -> Iterator[float]:
        """Move each member by its weight times the change."""
        console = _console()._lend(parent=Parent(self._command.number, self._command.sender.console))
        try:
            for member in map(console.read, self._weights):
                if member.busy and member.owner == console._principal:  # its reservation would wait in the queue
                    raise RefusedError(f"{member.name} is still moving")
            reservation = Reservation(console, self._weights)
        except DanteError as error:
            raise RefusedError(str(error)) from None
        try:
            for refusal in reservation.wait().values():
                raise RefusedError(refusal.detail, code=refusal.code)
            yield from self._ramp(console, value)
        finally:
            self._turning = False
            reservation.release()

    def _ramp(self, console: Console, value: float) -> Iterator[float]:
        self.control()
        if self._invalid:
            raise RefusedError(self._invalid)
        start, origins = self.setpoint, self._member_setpoints()
        self._store(start, origins)
        self._turning = True
        # Rounded, so that turning back to a limit does not miss it by the last digit.
        ramp = console.ramp(
            {name: round(origins[name] + weight * (value - start), 12) for name, weight in self._weights.items()}
        )
        if refusal := ramp.error:
            raise RefusedError(refusal.detail, code=refusal.code)
        try:
            while not ramp.done:
                yield (self.setpoint - start) / (value - start) if value != start else 0.0
        finally:
            with contextlib.suppress(CommandError):
                ramp.stop().wait()
            with contextlib.suppress(CommandError):
                ramp.wait()
        if failure := ramp.error:
            raise DeviceError(failure.detail, code=failure.code)
        self._store(value, {})

    @service("ZERO")
    def zero(self) -> None:
        """Call the present position zero. Nothing moves."""
        self._store(0.0, {})


class Orbit(Element, code="ORB", period=0.1):
    """The global orbit: the positions of many monitors as two arrays. One that is not good shows as NaN."""

    x = Reading(float, unit="mm", length=MOST_MONITORS)
    y = Reading(float, unit="mm", length=MOST_MONITORS)
    rms_x = Reading(float, unit="mm")
    rms_y = Reading(float, unit="mm")
    good = Reading(int, description="How many of the monitors are good")

    members = Static(str, description="The monitors: names, patterns, ranges or groups")

    _planes: tuple[Vector, ...] = ()

    def control(self) -> None:
        import numpy

        try:
            self._planes = self._planes or tuple(
                Vector(_reader(), parse_monitors(self.members), plane) for plane in "xy"
            )
            self.x, self.y = x, y = [plane.get() for plane in self._planes]
        except DanteError as error:
            self._planes = ()
            self.mark_invalid(str(error).rstrip("."))
            return
        good = numpy.isfinite(x) & numpy.isfinite(y)
        self.good = int(good.sum())
        self.rms_x, self.rms_y = (math.sqrt(numpy.mean(each[good] ** 2)) if self.good else math.nan for each in (x, y))
        if not self.good:
            self.mark_invalid(next(iter(self._planes[0].not_good().values()), "no monitor is good"))
