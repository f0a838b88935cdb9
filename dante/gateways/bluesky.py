"""Any element as a bluesky device. This module is public, and needs no bluesky itself: it only meets its protocols."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from typing import Any

from dante.client import Console
from dante.client.stopping import stop_own
from dante.devil.commands.parameters import ParameterParser
from dante.errors import CommandError, DanteError, StaleError
from dante.gateways.bluesky_status import DeviceMove, DeviceStatus, failed_status
from dante.gateways.channels import ChannelDirectory, ChannelSample, GatewayChannel, is_same_sample
from dante.mailbox.descriptions import Service
from dante.mailbox.messages import RELEASE, format_parameter

__all__ = ["Device"]

_log = logging.getLogger(__name__)
_DTYPES = {"float": "number", "int": "integer", "bool": "boolean", "str": "string", "enum": "string"}
_INVALID = -1  # as an alarm_severity

Readings = dict[str, dict[str, Any]]


class _AliasedReadings(Readings):
    """Readings for a subscriber. A suspender looks for the device's own name, which stands for its main reading."""

    def __init__(self, readings: Readings, name: str, main_key: str) -> None:
        super().__init__(readings)
        self._aliases = {name: main_key}

    def __missing__(self, key: str) -> dict[str, Any]:
        return self[self._aliases[key]]


class Device:
    """An element, or one of its fields, as a bluesky device.

    The data keys of `Device(console, "CHHTM001")` are its name, an underscore and each reading. `set` sends SETT, and
    ends `settle` seconds after that has. `Device(console, "KCKTM001.delay")` has one key, its name, and `set` sends the
    service that sets that reading.
    """

    parent = None

    def __init__(self, console: Console, element: str, *, name: str | None = None, settle: float = 0.0) -> None:
        element, dot, self._field = element.partition(".")
        self._console = console
        self._channels = ChannelDirectory(console._reader)
        self._element = console.read(element).name
        self._address = f"{self._element}{dot}{self._field}"
        self._settle = settle
        self._moves: list[DeviceMove] = []
        self._must_release = False
        self._subscriptions: dict[object, Callable[[], None]] = {}  # for each function, what ends its subscription
        self.name = name or self._address.replace("*", "_").replace(".", "_")
        if dot:
            with contextlib.suppress(StaleError):
                self._channels.find(self._element, self._field)  # a wrong field is refused here

    def _reading_channels(self) -> list[GatewayChannel]:
        return [channel for channel in self._channels.of_element(self._element).values() if channel.kind == "reading"]

    def _own_channels(self) -> list[GatewayChannel]:
        """What `read` returns."""
        return [self._channels.find(self._element, self._field)] if self._field else self._reading_channels()

    def _data_key(self, channel: GatewayChannel) -> str:
        return self.name if self._field else f"{self.name}_{channel.field.name}"

    def _good_record(self) -> dict[str, Any]:
        record = vars(self._console.read(self._element))
        _, quality, reason = self._own_channels()[0].sample(record) if self._field else _quality_of(record)
        if quality != "good":
            raise StaleError(f"{self._address} is {quality}: {reason}.")
        return record

    def read(self) -> Readings:
        """Raises StaleError unless the record is good, so that no run stores a dead value."""
        record = self._good_record()
        return {self._data_key(channel): _bluesky_reading(channel, record) for channel in self._own_channels()}

    def describe(self) -> dict[str, dict[str, Any]]:
        record = vars(self._console.read(self._element)) if self._field else self._good_record()
        return {
            self._data_key(channel): {
                "source": f"dante:{channel.name}",
                "dtype": "array" if channel.field.is_array else _DTYPES[channel.field.type],
                "shape": [len(record[channel.field.name])] if channel.field.is_array else [],
                **({"units": channel.field.unit} if channel.field.unit else {}),
                **({"precision": channel.precision} if channel.field.type == "float" and channel.precision else {}),
            }
            for channel in self._own_channels()
        }

    def _setter(self) -> Service | None:
        """The service that `set` sends."""
        if not self._field:
            setters = [channel.setter for channel in self._reading_channels() if channel.setter]
            return self._sett_service() or (setters[0] if len(setters) == 1 else None)
        (channel,) = self._own_channels()
        return channel.setter or (self._sett_service() if channel == self._readback() else None)

    def _sett_service(self) -> Service | None:
        return self._channels.view(self._element).element_class.service("SETT")

    def _required_setter(self) -> Service:
        if setter := self._setter():
            return setter
        settable = ", ".join(channel.name for channel in self._reading_channels() if channel.setter)
        advice = f" Make a Device of one of these: {settable}." if settable else ""
        raise DanteError(f"{self._address} has no service for `set` to send.{advice}")

    def _setpoint_of(self, setter: Service | None) -> GatewayChannel | None:
        return next(
            (channel for channel in self._reading_channels() if setter and channel.field.name == setter.sets), None
        )

    def _readback(self) -> GatewayChannel | None:
        """Of SETT: the first reading of its setpoint's type and unit that is no setting, or else the setpoint."""
        setpoint = self._setpoint_of(self._sett_service())
        if setpoint is None or setpoint.field.name == "value":  # an output's `value` is read from the device
            return setpoint
        alike = (
            channel
            for channel in self._reading_channels()
            if (channel.field.type, channel.field.unit) == (setpoint.field.type, setpoint.field.unit)
            and not (channel.field.length or channel.setter or channel.field.name in ("measured_at", "measurements"))
        )
        return next(alike, setpoint)

    def _main_channel(self) -> GatewayChannel:
        """The one reading that stands for the device."""
        readback = None if self._field else self._readback()
        if main := readback or next(iter(self._own_channels()), None):
            return main
        raise DanteError(f"{self._element} has no readings.")

    @property
    def hints(self) -> dict[str, list[str]]:
        """What plots and tables show: the readback of something that moves, else the plain numbers."""
        if self._field or self._readback():
            return {"fields": [] if self._main_channel().field.is_array else [self._data_key(self._main_channel())]}
        plain = (
            channel for channel in self._own_channels() if channel.field.type == "float" and not channel.field.length
        )
        return {"fields": [self._data_key(channel) for channel in plain]}

    def locate(self) -> dict[str, Any]:
        """For something that cannot be set, both are its first reading. That is what bluesky's `rd` returns."""
        record, readback = self._good_record(), self._main_channel()
        value, quality, reason = readback.sample(record)
        if quality != "good":
            raise StaleError(f"{readback.name} is {quality}: {reason}.")
        setpoint = self._setpoint_of(self._setter())
        return {"setpoint": record[setpoint.field.name] if setpoint else value, "readback": value}

    def check_value(self, value: object) -> None:
        """Raises the CommandError with which `set` would be refused for the value's type or limits. Sends nothing."""
        ParameterParser(self._required_setter(), self._channels.view(self._element).static).parse(
            format_parameter(value)
        )

    def set(self, value: object) -> DeviceStatus:
        try:
            service = self._required_setter().code
        except DanteError as error:
            return failed_status(error)
        self._must_release |= self._console.read(self._element).owner != self._console.number
        move = DeviceMove(self._console.send(service, self._element, value), self._settle)
        self._moves = [*(earlier for earlier in self._moves if not earlier.status.done), move]
        return move.status

    def trigger(self) -> DeviceStatus:
        """Makes a new measurement of what is measured on demand. Otherwise it ends at the element's next reading."""
        with contextlib.suppress(StaleError):
            if any(channel.is_on_demand for channel in self._own_channels()):
                return DeviceStatus(self._console.measure(self._element).wait)
        since = self._console.read(self._element).time

        def next_reading() -> None:
            with self._console.subscribe(f"{self._element}.time") as readings:
                update = next(update for update in readings if update.value != since)
            if update.quality != "good" and self._field not in ("quality", "quality_reason"):
                raise StaleError(f"{self._element} is {update.quality}: {update.reason}.")

        return DeviceStatus(next_reading)

    def stop(self, success: bool = False) -> None:
        """Halt this device's own move, if there is one, and release the element. Raises CommandError if STOP fails.

        bluesky passes `success` at a pause, at a suspension and after every plan. The halted move then counts as
        done, and bluesky sets it again when it resumes.
        """
        moves, self._moves, failure = self._moves, [], None
        for move in moves:
            move.begin_stop(success)
        try:
            if stop := stop_own(self._console, self._element, [move.ticket for move in moves]):
                stop.wait()
        except BaseException as error:
            failure = error
            raise
        finally:
            for move in moves:
                move.end_stop(failure)
            self._release()

    def _release(self) -> None:
        must_release, self._must_release = self._must_release, False
        if must_release and (record := self._console.read(self._element)).owner == self._console.number:
            release = self._console.send(RELEASE, self._element)
            if not record.busy:  # another Device of this element may be moving, and is about to be stopped too
                with contextlib.suppress(CommandError):
                    release.wait()

    def subscribe_reading(self, function: Callable[[Readings], object]) -> None:
        """Call `function` with what `read` returns: at once, and at each change. It gets no value that is not good.

        If this is called in an event loop, as bluesky does, the function is called in that loop.
        """
        self.clear_sub(function)
        try:
            call: Callable[[Callable[[], None]], object] = asyncio.get_running_loop().call_soon_threadsafe
        except RuntimeError:
            call = _at_once
        last: list[ChannelSample] | None = []  # None while the values are not good
        is_open, is_due = True, False
        watched = self._own_channels()
        if self._field and watched[0].is_on_demand:  # two measurements are two updates, even if they are equal
            watched.append(self._channels.find(self._element, "measured_at"))

        def deliver() -> None:
            nonlocal last, is_due
            is_due = False
            try:
                record = self._good_record()
            except DanteError as error:
                if last and is_open:
                    _log.warning("%s gets no updates: %s", self.name, error)
                last = None
                return
            samples = [channel.sample(record) for channel in watched]
            if is_open and not (last and all(map(is_same_sample, last, samples))):
                last = samples
                if self._field or all(sample.quality == "good" for sample in samples):
                    readings = {
                        self._data_key(channel): _bluesky_reading(channel, record) for channel in self._own_channels()
                    }
                    function(_AliasedReadings(readings, self.name, self._data_key(self._main_channel())))

        def notice(_: object) -> None:
            nonlocal is_due
            if not is_due:  # a busy loop gets the newest value once, and no backlog
                is_due = True
                call(deliver)

        def close() -> None:
            nonlocal is_open
            is_open = False
            subscription.close()

        deliver()
        subscription = self._console.subscribe([channel.name for channel in watched], notice)
        self._subscriptions[function] = close

    subscribe = subscribe_reading  # bluesky calls it by this name when it resumes

    def clear_sub(self, function: Callable[[Readings], object]) -> None:
        """End a function's subscription, if it has one."""
        if close := self._subscriptions.pop(function, None):
            close()

    def __repr__(self) -> str:
        return f"Device({self._address!r})"


def _quality_of(record: dict[str, Any]) -> ChannelSample:
    return ChannelSample(None, record["quality"], record["quality_reason"])


def _bluesky_reading(channel: GatewayChannel, record: dict[str, Any]) -> dict[str, Any]:
    """A reading that is measured on demand has the time of its measurement, and is marked if there has been none."""
    value, time = channel.sample(record).value, channel.time_of(record)
    if math.isnan(time):
        return {"value": value, "timestamp": 0.0, "alarm_severity": _INVALID}
    return {"value": value, "timestamp": time}


def _at_once(function: Callable[[], None]) -> None:
    function()
