"""The services of a bound element: checking a value, writing it, and reading it back.

Each is a generator that yields while it waits. Closing it gives up the write that is under way.
"""

import math
import struct
from collections.abc import Callable, Generator, Mapping
from typing import Any, TypeVar

from dante.devil.api.limits import Bounds
from dante.devil.bound.channels import BoundChannel
from dante.devil.bound.conversion import channel_value, constant_value
from dante.devil.bound.readings import BoundReading, BoundReadings, explain_invalid
from dante.devil.clock import Clock
from dante.devil.commands.queues import Command
from dante.errors import ClassError, Code, DeviceError, RefusedError
from dante.foreign.source import DISABLED, INVALID, ChannelValue
from dante.mailbox.descriptions import NUMERIC, ElementClass, Service
from dante.mailbox.messages import format_parameter
from dante.mailbox.watch_options import watch_options_of
from dante.plant.bindings import pv_key

T = TypeVar("T")
Steps = Generator[float | None, None, T]

# A reading that should follow a write may take this many seconds to come closer, unless the row gives a `timeout`.
_SETTLING_TIMEOUT = 10.0
# It is read at this interval meanwhile, because a monitor may leave out small changes.
_READ_INTERVAL = 0.5
# The relative error that a server's arithmetic may leave in a value, as in converting it to other units and back.
_ROUNDING = 1e-12
_EPICS_SCHEMES = ("ca", "pva")


class ChannelReply:
    """The result of one read or write. `take` runs on the protocol's thread, and then calls `wake` if there is one."""

    def __init__(self, wake: Callable[[], None] | None) -> None:
        self.is_done = False
        self.result: Any = None
        self.give_up: Callable[[], None] = lambda: None
        self._wake = wake

    def take(self, result: Any) -> None:
        self.result, self.is_done = result, True
        if self._wake is not None:
            self._wake()


class BoundServices:
    """Runs the commands of one bound element.

    `wake` asks for the running command's next step at once. `is_beating` is the last check before a value is sent.

    Attributes:
        service_channels: The channel of each service without parameters, by the service's code in lower case.
        has_written: Whether the running command has changed a channel.
    """

    def __init__(
        self,
        described: ElementClass,
        readings: BoundReadings,
        service_channels: Mapping[str, BoundChannel],
        clock: Clock,
        wake: Callable[[], None],
        is_beating: Callable[[], bool],
    ) -> None:
        self._described, self._readings, self._clock, self._wake = described, readings, clock, wake
        self._columns, self._is_beating = readings.static, is_beating
        self.service_channels = service_channels
        self.has_written = False
        self._has_started_motion = False

    def run(self, command: Command) -> Steps[None]:
        """Run a command. Raises RefusedError or DeviceError."""
        self._command, self.has_written, self._has_started_motion = command, False, False
        service = self._described.service(command.service)
        assert service is not None
        yield from self._serve(service, *command.arguments)

    def may_still_move(self) -> bool:
        """Whether the hardware may go on moving although the running command is given up."""
        return self._has_started_motion

    def why_not_at_rest(self) -> str:
        """Say how the readings show that the hardware may be moving with no command, or return ""."""
        return ""

    def stop(self) -> Steps[None]:
        """Write the stop channel. Raises RefusedError or DeviceError."""
        channel, value, reply = self.service_channels["stop"], self._constant("stop"), ChannelReply(self._wake)
        assert channel.source is not None  # it has connected
        # An IOC would hold a write with completion back until the record's running write has completed.
        record, dot, _ = channel.name.partition(".")
        written = (reading.write_channel.name.partition(".")[0] for reading in self._readings.by_name.values())
        may_be_held_back = channel.scheme in _EPICS_SCHEMES and (bool(dot) or record in written)
        reply.give_up = channel.source.write(channel.name, value, reply.take, wait=not may_be_held_back, is_stop=True)
        yield from self._result_of(reply)
        yield from self._check_record(channel)

    def _serve(self, service: Service, *arguments: Any) -> Steps[None]:
        if not service.parameters:
            code = service.code.lower()
            yield from self._write(self.service_channels[code], self._constant(code))
            yield from self._check_record(self.service_channels[code])
            return
        reading = self._readings.by_name[service.sets]
        self._check_limits(service, arguments[0])
        value = self._as_value_of(reading, arguments[0])
        if reading.field.name == "state" and value == "on" and self._good_value("state") != "on":
            self._check_setpoint_before_on()
        yield from self._set(reading, value)

    def _constant(self, code: str) -> Any:
        channel = self.service_channels[code]
        try:
            return constant_value(channel.connected_info(), self._columns.get(f"{code}.value", "1"))
        except ValueError as error:
            raise RefusedError(f"{channel.address} {error}; correct {code}.value") from None

    def _good_value(self, name: str) -> Any:
        """A reading's value, or None if it is not bound or not good."""
        reading = self._readings.by_name.get(name)
        return None if reading is None or reading.problem else self._readings.value(reading)

    def _check_limits(self, service: Service, value: Any) -> None:
        """Raise RefusedError unless a value is within the service's limits, with the server's among them."""
        parameter, static = service.parameters[0], self._readings.static
        if parameter.type in NUMERIC:
            with_unit = parameter._replace(unit=static.get(f"{service.sets}.unit", parameter.unit))
            if violation := Bounds(service.code, with_unit, *service.limits(parameter, static)).violation(value):
                raise RefusedError(violation, code=Code.OUT_OF_LIMITS)

    def _check_setpoint_before_on(self) -> None:
        """Refuse to switch on a device that would then go to a setpoint outside its limits."""
        setting = self._described.service("SETT")
        if setting is None or setting.bounded is None or setting.sets == "state":
            return
        setpoint = self._readings.by_name[setting.sets]
        setpoint.channel.connected_info()
        try:
            if value := self._readings.value(setpoint):
                self._check_limits(setting, value)
        except RefusedError as error:
            detail = f"it would come on at a setpoint outside its limits; send SETT first. {error}"
            raise RefusedError(detail, code=error.code) from None

    def _as_value_of(self, reading: BoundReading, argument: Any) -> Any:
        """Convert a service's argument to its reading's type, which may be another, and to its spelling of a word."""
        field = reading.field
        if field.type == "str":
            return str(argument)
        if field.is_array and isinstance(argument, list):
            return argument
        if field.type == "enum" and not field.choices:
            reading.channel.connected_info()
            field = field._replace(choices=list(filter(None, self._readings.static.get(f"{field.name}.words", ()))))
        text = ("on" if argument else "off") if isinstance(argument, bool) and field.type == "enum" else argument
        if isinstance(text, bool):
            text = int(text)
        try:
            return field.parse(text if isinstance(text, str) else format_parameter(text))
        except ValueError as error:
            raise RefusedError(f"{field.name} {error}", code=Code.BAD_PARAMETER) from None

    def _channel_value(self, reading: BoundReading, value: Any) -> Any:
        """What to write for a reading's value. Raises RefusedError if the reading's channels cannot take it."""
        name, channel = reading.field.name, reading.write_channel
        read_info, info = reading.channel.connected_info(), channel.connected_info()
        # The column `words` is about the reading's own channel. Another one may number its states differently.
        is_numbered_alike = not info.words or tuple(info.words) == tuple(read_info.words)
        words = self._columns.get(f"{name}.write_words") or (reading.words if is_numbered_alike else ())
        try:
            return channel_value(reading.field, info, words, value)
        except ValueError as error:
            is_about_words = channel is not reading.channel and reading.field.type == "enum"
            hint = f". The column {name}.write_words names its values" if is_about_words else ""
            raise RefusedError(f"{channel.address} {error}{hint}") from None

    def _set(self, reading: BoundReading, value: Any) -> Steps[None]:
        """Write a reading's value, and make sure that the reading shows it."""
        yield from self._write(reading.write_channel, self._channel_value(reading, value))
        yield from self._read_back(reading, value)
        if reading.write_channel is not reading.channel:
            yield from self._wait_for(reading, value, self._tolerance(reading))

    def _start_write(self, channel: BoundChannel, value: Any, wake: Callable[[], None] | None) -> ChannelReply:
        assert channel.source is not None  # it has connected
        reply = ChannelReply(wake)
        reply.give_up = channel.source.write(channel.name, value, reply.take, is_wanted=self._is_beating)
        return reply

    def _write(self, channel: BoundChannel, value: Any) -> Steps[None]:
        """Write to a channel, and wait for the completion."""
        self._has_started_motion = True
        yield from self._result_of(self._start_write(channel, value, self._wake))
        self.has_written = True

    def _result_of(self, reply: ChannelReply) -> Steps[Any]:
        try:
            while not reply.is_done:
                yield None
        finally:
            reply.give_up()
        if isinstance(reply.result, ClassError):
            raise reply.result
        return reply.result

    def _read(self, channel: BoundChannel) -> Steps[ChannelValue]:
        assert channel.source is not None
        reply = ChannelReply(self._wake)
        channel.source.read(channel.name, reply.take)
        update: ChannelValue = yield from self._result_of(reply)
        return update

    def _refresh(self, reading: BoundReading) -> Steps[ChannelValue]:
        """Read a reading from its server, and put the value into the record."""
        before = reading.update
        update = yield from self._read(reading.channel)
        self._readings.take_read(reading, update, before)
        return update

    def _check_record(self, channel: BoundChannel) -> Steps[None]:
        """Raise DeviceError if an IOC has completed the write of a service's channel, but has not acted on it."""
        if channel.scheme in _EPICS_SCHEMES:
            update = yield from self._read(channel)
            _require_enabled(channel, update)
            if update.severity == INVALID and update.status != "UDF":  # a record that only acts may never have a value
                raise DeviceError(f"after the write, {explain_invalid(channel, update)}")

    def _read_back(self, reading: BoundReading, wanted: Any) -> Steps[None]:
        """Raise DeviceError unless the channel that was written has kept the value."""
        channel, field = reading.write_channel, reading.field
        update = yield from self._refresh(reading) if channel is reading.channel else self._read(channel)
        if "." not in pv_key(channel.address):  # the other fields of a disabled record can be set
            _require_enabled(channel, update)
        if channel is reading.channel:
            problem, found = reading.problem.reason if reading.problem else "", self._readings.value(reading)
        elif channel.address != reading.channel.address:
            problem = explain_invalid(channel, update) if update.severity == INVALID else ""
            # A command's channel may spring back from a word by itself, so only a number is compared.
            found = update.value if field.type in NUMERIC and not isinstance(update.value, str) else wanted
        else:
            return
        if problem:
            raise DeviceError(f"after the write, {problem}")
        if _distance(wanted, found) > self._tolerance(reading):
            raise DeviceError(
                f"{channel.address} was set to {_shown(wanted)}, but {_difference(reading, wanted, found)}"
            )

    def _wait_for(self, reading: BoundReading, wanted: Any, tolerance: float) -> Steps[None]:
        """Wait until a reading has a value, for as long as it keeps coming closer. Raises DeviceError."""
        timeout, closest = self._columns.get("timeout", _SETTLING_TIMEOUT), math.inf
        deadline = self._clock.monotonic() + timeout

        def distance() -> float:
            return math.inf if reading.problem else _distance(wanted, self._readings.value(reading))

        while True:
            yield from self._refresh(reading)
            now = self._clock.monotonic()
            if distance() <= tolerance:
                return
            self._check_while_waiting()
            if distance() < closest - tolerance:
                closest, deadline = distance(), now + timeout
            elif now >= deadline:
                found = _difference(reading, wanted, self._readings.value(reading))
                cause = reading.problem.reason if reading.problem else f"{reading.channel.address} {found}"
                raise DeviceError(f"{reading.field.name} has not come to {_shown(wanted)} in {timeout:g} s: {cause}")
            next_read = min(now + _READ_INTERVAL, deadline)
            while distance() > tolerance and self._clock.monotonic() < next_read:
                self._command.progress_mark = None  # not a stall: this wait has its own time-out, and a better message
                yield None

    def _check_while_waiting(self) -> None:
        """Raise DeviceError if there is no point in waiting for a reading any longer."""

    def _tolerance(self, reading: BoundReading) -> float:
        """How far a reading may be from what was written, beyond rounding: the column `READING.tolerance`."""
        column = f"{reading.field.name}.tolerance"
        own = {"tolerance": self._columns[column]} if column in self._columns else {}
        return watch_options_of(reading.field, self._columns, own).tolerance


def _require_enabled(channel: BoundChannel, update: ChannelValue) -> None:
    if update.status == DISABLED:
        raise DeviceError(f"{channel.address} has kept the value, but has not acted on it: its record is disabled")


def _distance(wanted: Any, found: Any) -> float:
    """How far a value is from the wanted one, not counting the rounding to a 32-bit float."""
    if isinstance(wanted, list):
        items = list(found) if hasattr(found, "__len__") else [found]
        if len(items) < len(wanted) or any(items[len(wanted) :]):  # some servers fill an array up with zeros
            return math.inf
        return max(map(_distance, wanted, items), default=0.0)
    if isinstance(wanted, str | bool) or hasattr(found, "__len__"):
        return 0.0 if isinstance(found, str | bool) and wanted == found else math.inf
    found = found.item() if hasattr(found, "item") else found
    # Only that very rounding counts. As a general margin it would be 60 Hz for a frequency of 500 MHz.
    if isinstance(wanted, float) and (math.isclose(wanted, found, rel_tol=_ROUNDING) or found == _as_float32(wanted)):
        return 0.0
    return math.inf if math.isnan(found) else float(abs(found - wanted))


def _as_float32(value: float) -> float:
    return struct.unpack("f", struct.pack("f", value))[0] if abs(value) < 3e38 else value


def _shown(value: Any) -> str:
    text = f"{value:.12g}" if isinstance(value, float) else format_parameter(value)
    return text if len(text) <= 60 else f"{text[:59]}…"


def _difference(reading: BoundReading, wanted: Any, found: Any) -> str:
    """Say what a reading shows in place of the wanted value."""
    is_close = isinstance(wanted, float) and isinstance(found, float) and math.isclose(wanted, found, rel_tol=0.01)
    hint = f". If the device rounds, give it a {reading.field.name}.tolerance" if is_close else ""
    return f"shows {_shown(found)}{hint}"
