"""Running an element's `on_demand` method while measurements are requested."""

from collections.abc import Generator
from types import GeneratorType
from typing import Any

from dante.devil.api.on_demand import OnDemandMethod
from dante.errors import Code, DeviceError
from dante.mailbox.records import blank_value, value_encoder

_ENDED = object()


class Acquisition:
    """The measurements on demand of one element.

    The main loop sets `wanted` and reads the two counters. `step` runs wherever the class's code runs.

    Attributes:
        wanted: Whether any console is asking for measurements.
        begun: The number of the last measurement that has begun.
        finished: The number of the last measurement that has succeeded.
    """

    def __init__(self, declared: OnDemandMethod, element: Any) -> None:
        self.wanted = False
        self.begun = 0
        self.finished = 0
        self._declared = declared
        self._element = element
        self._clock = element.clock
        self._generator: Generator[Any, None, Any] | None = None
        self._deadline = 0.0

    def step(self) -> None:
        """Do one period's work: begin or continue a measurement if one is wanted, and otherwise abandon it."""
        element = self._element
        element.measuring = wanted = self.wanted
        if not wanted:
            self.abandon()
        elif self._advance():
            if element.__dante__.invalid:
                self._clear_readings()
            else:
                element.measurements, element.measured_at = element.measurements + 1, self._clock.time()
                self.finished = self.begun

    def abandon(self) -> None:
        """Close the generator of an unfinished measurement, which runs its `finally`."""
        generator, self._generator = self._generator, None
        if generator is not None:
            generator.close()

    def _advance(self) -> bool:
        """Call the method, or take its generator's next step. Return True if the measurement has ended."""
        try:
            if self._generator is None:
                self.begun += 1
                result = getattr(self._element, self._declared.method)()
                if not isinstance(result, GeneratorType):
                    return True
                self._generator, self._deadline = result, self._clock.monotonic() + self._declared.stall
            if self._clock.monotonic() > self._deadline:
                raise DeviceError(f"no measurement in {self._declared.stall:g} s", code=Code.COMMAND_STALLED)
            if next(self._generator, _ENDED) is not _ENDED:
                return False
        except BaseException:
            self._clear_readings()
            self.abandon()
            raise
        self._generator = None
        return True

    def _clear_readings(self) -> None:
        """Empty the readings of a failed measurement. Otherwise they would look good after the next `control`."""
        for name in (*self._declared.readings, "measured_at"):
            field = getattr(type(self._element), name).field
            vars(self._element)[field.name] = blank_value(field)
            self._element.__dante__.encoded[field.name] = value_encoder(field)(blank_value(field))
