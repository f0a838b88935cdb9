"""The services of a magnet supply that is bound to channels: its ramps, and switching it at zero current."""

import contextlib
import math
from typing import Any

from dante.devil.api.ramps import SynchronousRamp, step_currents
from dante.devil.bound.readings import BoundReading
from dante.devil.bound.services import BoundServices, ChannelReply, Steps
from dante.errors import ClassError, DeviceError, RefusedError
from dante.mailbox.descriptions import Service
from dante.mailbox.messages import SYNCHRONOUS_RAMP
from dante.plant.bindings import slew_rate

# The seconds by which the measured current may be behind the steps. A server may read it only once a second.
_MAX_LAG = 2.5


class BoundSupply(BoundServices):
    """Runs the commands of one bound magnet supply.

    The server ramps, unless the row gives `slew` or `stepwise`. A synchronous ramp is always made in steps. The
    readings `current` and `state` are checked if they are bound.
    """

    _last_step: float | None = None  # of the last command, until the current has arrived
    _must_stay_on = False

    def _serve(self, service: Service, *arguments: Any) -> Steps[None]:
        self._last_step, self._must_stay_on = None, False
        if service.code == "POWR":
            yield from self._power(self._as_value_of(self._readings.by_name["state"], arguments[0]))
        elif service.code == "CYCL":
            yield from self._cycle(*arguments)
        elif service.code == SYNCHRONOUS_RAMP or service.sets == "setpoint":
            self._check_limits(service, arguments[0])
            self._require_on()
            ramp = self._ramp_in_time if service.code == SYNCHRONOUS_RAMP else self._ramp_through
            yield from ramp(*arguments)
        else:
            yield from super()._serve(service, *arguments)

    def may_still_move(self) -> bool:
        """After a ramp in steps it may only if it is far behind the last step."""
        if self._last_step is None or super().may_still_move():
            return super().may_still_move()
        return self._is_far_behind(self._measured(), self._last_step)

    def why_not_at_rest(self) -> str:
        """The server may be ramping if the current is not at the setpoint, whoever has written that."""
        if "current" not in self._readings.by_name or self._good_value("state") not in (None, "on"):
            return ""
        if problem := self._readings.by_name["current"].problem:
            return f"its current is not known: {problem.reason}"
        current, setpoint = self._measured(), self._good_value("setpoint")
        if setpoint is None or abs(current - setpoint) <= self._columns["tolerance"]:
            return ""
        step = self._last_step
        if step is not None and not (self._is_far_behind(current, step) or self._is_far_behind(setpoint, step)):
            return ""
        return f"its current is {current:g} and its setpoint {setpoint:g}"

    def _is_far_behind(self, value: float, step: float) -> bool:
        return not abs(value - step) <= self._columns["tolerance"] + self._slew() * _MAX_LAG

    @property
    def _setpoint(self) -> BoundReading:
        return self._readings.by_name["setpoint"]

    def _measured(self) -> float:
        """The last known current, or the setpoint if the current is not bound."""
        return float(self._readings.value(self._readings.by_name.get("current", self._setpoint)))

    def _slew(self) -> float:
        return slew_rate(self._good_value("slew"), self._columns["max_slew"])

    def _tolerance(self, reading: BoundReading) -> float:
        return max(super()._tolerance(reading), self._columns["tolerance"] if reading is self._setpoint else 0.0)

    def _why_unfit(self) -> str:
        """Say why the supply cannot ramp now, or return ""."""
        for name in ("state", "current"):
            if (reading := self._readings.by_name.get(name)) and reading.problem:
                return f"its {name} is not known: {reading.problem.reason}"
        state = self._good_value("state")
        return "" if state in (None, "on") else f"the supply's state is {state}"

    def _require_on(self) -> None:
        if problem := self._why_unfit():
            remedies = {"fault": "; find the cause and reset it", None: ""}
            state = self._good_value("state")
            raise RefusedError(problem + ("" if state == "on" else remedies.get(state, "; send POWR on first")))
        self._must_stay_on = True

    def _check_while_waiting(self) -> None:
        if self._must_stay_on and (problem := self._why_unfit()):
            raise DeviceError(f"during the ramp, {problem}")

    def _power(self, state: str) -> Steps[None]:
        """Switch at the current nearest to zero that the server takes."""
        reading = self._readings.by_name["state"]
        self._channel_value(reading, state)  # so that nothing moves if the state cannot be written
        info = self._setpoint.write_channel.connected_info()
        zero = float(min(max(0.0, info.low or 0.0), math.inf if info.high is None else info.high))
        yield from self._refresh(reading)  # another client may have switched it just now
        present, is_loaded = self._good_value("state"), self._is_loaded(zero)
        if state == "on" and reading.problem:
            raise RefusedError(self._why_unfit())
        if state == "on" and present == "fault":
            raise RefusedError("the supply is in fault; find the cause and reset it")
        if state == "on" and present != "on" and is_loaded:
            raise RefusedError(
                f"its state is {present}, but its current is {self._measured():g}; "
                "wait until that has decayed, or correct state.words"
            )
        if state == "on" and present != "on":
            yield from self._write(self._setpoint.write_channel, self._channel_value(self._setpoint, zero))
            yield from self._read_back(self._setpoint, zero)
        elif state != "on" and (present in (None, "on") or is_loaded):
            try:
                yield from self._ramp_through(zero)
            except ClassError as error:
                error.args = (f"it was not switched under load: {error}",)
                raise
        yield from self._set(reading, state)

    def _is_loaded(self, zero: float) -> bool:
        """Whether the current is nearer to the setpoint than to zero. An offset in its measurement is not a load."""
        current, setpoint = self._good_value("current"), self._good_value("setpoint")
        if current is None or setpoint is None:
            return False
        return bool(abs(current - zero) > max(abs(current - setpoint), self._columns["tolerance"]))

    def _cycle(self, cycles: int) -> Steps[None]:
        low, high = self._columns["min"], self._columns["max"]
        if low is None or high is None:
            raise RefusedError("a cycle goes from max to min, and the element list does not give both")
        self._require_on()
        yield from self._ramp_through(*[high, low] * cycles, min(max(self._start_current(), low), high))

    def _start_current(self) -> float:
        """The current from which steps start without a jump. Raises RefusedError if it is not known."""
        for name in ("setpoint", "current"):
            if (value := self._good_value(name)) is not None and math.isfinite(value):
                return float(value)
        problem = self._setpoint.problem
        raise RefusedError(f"a ramp has no place to start from: {problem.reason if problem else 'the setpoint is NaN'}")

    def _ramp_through(self, *targets: float) -> Steps[None]:
        """Ramp to each current in turn, and yield the fraction done."""
        for leg, target in enumerate(targets):
            start = self._measured()
            with contextlib.closing(self._ramp_to(target)) as steps:
                for _ in steps:
                    covered = (self._measured() - start) / (target - start) if target != start else 1.0
                    yield (leg + min(max(covered, 0), 1)) / len(targets)

    def _ramp_to(self, target: float) -> Steps[None]:
        final = self._channel_value(self._setpoint, target)
        if self._columns["stepwise"]:
            taken = self._start_current()
            for current in step_currents(self._clock, taken, target, self._slew()):
                self._check_while_waiting()
                # A supply that misses its steps would jump when it takes one again.
                taken = taken if self._setpoint.problem else self._readings.value(self._setpoint)
                if self._is_far_behind(taken, current):
                    cause = self._setpoint.problem.reason if self._setpoint.problem else f"it shows {taken:g}"
                    raise DeviceError(f"the setpoint does not follow the ramp, which is at {current:g}: {cause}")
                reply = self._start_step(current, is_last=current == target)
                try:
                    yield None
                    yield from self._finish_step(reply)
                finally:
                    reply.give_up()
        else:
            yield from self._write(self._setpoint.write_channel, final)
        yield from self._arrive(target)

    def _ramp_in_time(self, target: float, seconds: float) -> Steps[None]:
        """Take the steps of a synchronous ramp. A step is left out while the last one has not completed."""
        ramp = SynchronousRamp(self._command, self._clock, self._start_current(), target, seconds, self._slew())
        reply = None
        try:
            for fraction in ramp.waits():
                yield fraction
                self._check_while_waiting()
                ramp.follow(self._measured(), self._columns["tolerance"], _MAX_LAG)
                if reply is not None and reply.is_done:
                    yield from self._finish_step(reply)
                    reply = None
                if reply is None and (current := ramp.step(self._slew())) is not None:
                    reply = self._start_step(current, is_last=current == target)
            if reply is not None:
                yield from self._finish_step(reply)
        finally:
            if reply is not None:
                reply.give_up()
        with contextlib.closing(self._arrive(target)) as steps:
            yield from (1.0 for _ in steps)

    def _start_step(self, current: float, is_last: bool) -> ChannelReply:
        """Write one step. Only the last one's completion wakes the command, so that the steps keep their pace."""
        channel = self._setpoint.write_channel
        if not is_last and channel.connected_info().type == "int" and channel.scheme != "stars":  # that has no types
            current = round(current)
        self._last_step = current
        return self._start_write(channel, self._channel_value(self._setpoint, current), self._wake if is_last else None)

    def _finish_step(self, reply: ChannelReply) -> Steps[None]:
        yield from self._result_of(reply)
        self.has_written = True

    def _arrive(self, target: float) -> Steps[None]:
        """Make sure that the setpoint is the target, and wait until the current is within `tolerance` of it."""
        setpoint, current = self._setpoint, self._readings.by_name.get("current")
        yield from self._read_back(setpoint, target)
        if setpoint.write_channel is not setpoint.channel:
            yield from self._wait_for(setpoint, target, self._tolerance(setpoint))
        if current is not None:
            yield from self._wait_for(current, target, self._columns["tolerance"])
        self._check_while_waiting()
        self._last_step = None
