"""Follows Tango attributes.

An attribute is polled until a change event shows that its events arrive, and again after an event that is an error. One
asynchronous call polls all such attributes of a device, so a frozen device delays no other.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import tango

from dante.foreign.base import CONNECTION_IS_LOST, PROBE_TICKS, BaseSource, ChannelRequest, FollowedChannel
from dante.foreign.source import ChannelInfo, ChannelValue
from dante.foreign.tango.attributes import AttributeFormat, describe_errors, split_name
from dante.foreign.tango.connections import CONNECTION_ERRORS, TangoConnection, TangoThreads
from dante.foreign.values import is_same_value
from dante.system.backoff import Backoff

# The shortest and the longest wait before looking again for the reply to an asynchronous call.
_FIRST_CHECK, _LONGEST_CHECK = 0.001, 0.1
_CLOSE_TIMEOUT = 1.5


class _TangoDevice:
    """One device.

    Attributes:
        connection: Its connection, while that works.
        is_preparing: Whether a thread is connecting to it, or is setting up its attributes.
    """

    def __init__(self, address: str, timeout: float) -> None:
        self.address = address
        self.name = address.removeprefix("tango://").partition("#")[0]
        self.channels: list[FollowedChannel] = []
        self.connection: TangoConnection | None = None
        self.backoff = Backoff(first=timeout / 10, longest=timeout)
        self.is_preparing = self.is_polling = self.is_pinging = False


@dataclass(slots=True)
class _TangoLink:
    """One attribute. It has a format while it is set up on its device's present connection."""

    device: _TangoDevice
    attribute: str
    format: AttributeFormat | None = None
    has_events: bool = False


@dataclass(slots=True, eq=False)
class _TangoCall:
    """An asynchronous call. `fetch` returns its reply or raises, and `on_reply` takes the reply or the error."""

    device: _TangoDevice
    connection: TangoConnection
    fetch: Callable[[], Any]
    on_reply: Callable[[Any], None]
    sent_at: float
    check_at: float


class TangoSource(BaseSource):
    """The attributes of Tango devices. Each device counts as a server."""

    def __init__(self, timeout: float, folder: Path | None) -> None:
        self._devices: dict[str, _TangoDevice] = {}
        self._unprepared: set[_TangoDevice] = set()
        self._calls: list[_TangoCall] = []
        self._threads = TangoThreads()
        super().__init__(timeout, folder)

    def _open(self, channel: FollowedChannel) -> None:
        try:
            address, attribute = split_name(channel.name)
        except ValueError as error:
            self._failed(channel, str(error))
            return
        device = self._devices.setdefault(address.lower(), _TangoDevice(address, self._timeout))
        channel.link = _TangoLink(device, attribute)
        device.channels.append(channel)
        self._unprepared.add(device)

    def _shut_down(self) -> None:
        for device in self._devices.values():
            if device.connection is not None:
                self._threads.submit(device.connection.close)
        self._threads.close(_CLOSE_TIMEOUT)

    def _tick(self) -> None:
        super()._tick()
        for number, device in enumerate(self._devices.values()):
            if (number + self._ticks) % PROBE_TICKS == 0:
                self._poll(device)

    def _flush(self) -> float:
        now = time.monotonic()
        for device in [device for device in self._unprepared if device.backoff.retry_at <= now]:
            if not device.is_preparing:
                self._unprepared.remove(device)
                device.is_preparing = True
                channels = [channel for channel in device.channels if channel.link.format is None]
                self._threads.submit(partial(self._prepare, device, device.connection, channels))
        for call in [call for call in self._calls if call.check_at <= now]:
            self._check(call, now)
        return max(0.0, min((call.check_at - now for call in self._calls), default=self._timeout))

    # Connecting.

    def _prepare(self, device: _TangoDevice, known: TangoConnection | None, channels: list[FollowedChannel]) -> None:
        """Connect to a device and set up some of its attributes. This runs on one of the threads for blocking calls."""
        connection, problem = known, ""
        try:
            if self._is_closed:
                return
            if connection is None:
                connection = TangoConnection(device.address, self._timeout)
                self._post(setattr, device, "connection", connection)
            found = [channel for channel in channels if self._fetch_config(connection, channel)]
            self._post(self._poll, device)
            for channel in found:
                if not self._is_closed:
                    self._subscribe(connection, channel)
        except tango.DevFailed as error:
            problem = _reason(error)
        finally:
            self._post(self._on_prepared, device, connection, problem)

    def _fetch_config(self, connection: TangoConnection, channel: FollowedChannel) -> bool:
        try:
            config = connection.proxy.get_attribute_config(channel.link.attribute)
        except CONNECTION_ERRORS:
            raise
        except tango.DevFailed as error:
            self._failed(channel, _reason(error))
            return False
        self._post(self._on_config, connection, channel, config)
        return bool(tango.CmdArgType(config.data_type) != tango.CmdArgType.DevEncoded)

    def _subscribe(self, connection: TangoConnection, channel: FollowedChannel) -> None:
        def on_config(event: Any) -> None:
            if not event.err:
                self._post(self._on_config, connection, channel, event.attr_conf)

        def on_change(event: Any) -> None:
            if is_subscribed:  # the first value is only read, and does not show that events arrive
                self._post_update(self._on_change, connection, channel, None if event.err else event.attr_value)

        is_subscribed = False
        connection.subscribe(channel.link.attribute, tango.EventType.CHANGE_EVENT, on_change)
        is_subscribed = True
        connection.subscribe(channel.link.attribute, tango.EventType.ATTR_CONF_EVENT, on_config)

    def _on_prepared(self, device: _TangoDevice, connection: TangoConnection | None, problem: str) -> None:
        device.is_preparing = False
        if connection is not None and connection is not device.connection:  # it was dropped meanwhile
            self._threads.submit(connection.close)
        elif problem:
            self._drop(device, connection, problem)
        elif all(channel.link.format for channel in device.channels):
            device.backoff.reset()
        else:  # a device can add attributes while it runs
            device.backoff.fail(time.monotonic())
            self._unprepared.add(device)

    def _drop(self, device: _TangoDevice, connection: TangoConnection | None, reason: str) -> None:
        """Give up a device's connection, unless that has been done, and try again later."""
        if connection is not device.connection:
            return
        if connection is not None:
            self._threads.submit(connection.close)
        device.connection, device.is_polling = None, False
        device.backoff.fail(time.monotonic())
        self._unprepared.add(device)
        for channel in device.channels:
            channel.link.format, channel.link.has_events = None, False
            if connection is not None or channel.loss is None:  # a failed retry is no news
                self._disconnected(channel, device.name, reason)

    # Values.

    def _on_config(self, connection: TangoConnection, channel: FollowedChannel, config: Any) -> None:
        link = channel.link
        if connection is link.device.connection:
            try:
                link.format = AttributeFormat(config)
            except ValueError as error:
                self._failed(channel, str(error))
                return
            if channel.server is None:
                self._connected(channel, link.device.name)
            self._set_info(channel, link.format.info)

    def _on_change(self, connection: TangoConnection, channel: FollowedChannel, reading: Any) -> None:
        link = channel.link
        if connection is link.device.connection and link.format is not None:
            link.has_events = reading is not None
            if reading is not None and (value := self._decode(channel, reading)):
                self._set_value(channel, value)

    def _decode(self, channel: FollowedChannel, reading: Any) -> ChannelValue | None:
        """Return a value, or None if it does not fit the configuration. That is then fetched again."""
        link = channel.link
        try:
            value: ChannelValue = link.format.value(reading, channel.value)
        except (TypeError, ValueError, AttributeError):
            self._drop(link.device, link.device.connection, f"the type of {link.attribute} has changed")
            return None
        return value

    def _poll(self, device: _TangoDevice) -> None:
        channels = [channel for channel in device.channels if channel.link.format and not channel.link.has_events]

        def on_reply(readings: Any) -> None:
            device.is_polling = False
            if isinstance(readings, Exception):
                self._drop(device, device.connection, _reason(readings))
                return
            for channel, reading in zip(channels, readings, strict=True):
                if channel.link.format and not channel.link.has_events:  # an event may have overtaken the reply
                    self._on_polled(channel, reading)

        if channels and not device.is_polling:
            device.is_polling = True
            self._start_read(channels, on_reply)

    def _on_polled(self, channel: FollowedChannel, reading: Any) -> None:
        if reading.has_failed:
            self._failed(channel, describe_errors(reading.get_err_stack()))
            return
        last, value = channel.value, self._decode(channel, reading)
        if value is None:
            return
        if last and last.severity == value.severity and is_same_value(last.value, value.value):
            self._heard(channel)
        else:
            self._set_value(channel, value)

    def _check_server(self, channel: FollowedChannel) -> None:
        """Ping a quiet device. It answers that also while it is busy with a slow read or write."""
        device, connection = channel.link.device, channel.link.device.connection
        if connection is None:
            return

        def ping() -> None:
            try:
                connection.proxy.ping()
                self._heard(channel)
            except tango.DevFailed as error:
                self._post(self._drop, device, connection, _reason(error))
            finally:
                device.is_pinging = False

        # A ping may have to wait for a thread, behind frozen devices. A read does not, and any reply to it will do.
        if not device.is_polling and channel.server and channel.server.silence == 2 * PROBE_TICKS:
            self._probe(channel, partial(self._heard, channel))
        if not device.is_pinging:
            device.is_pinging = True
            self._threads.submit(ping)

    # Asynchronous calls.

    def _start(self, device: _TangoDevice, send: Callable[[Any], Any], on_reply: Callable[[Any], None]) -> None:
        """Start a call. `send` takes the device's proxy, and returns the function that fetches the reply."""
        assert device.connection is not None
        now = time.monotonic()
        try:
            fetch = send(device.connection.proxy)
        except tango.DevFailed as error:
            self._drop(device, device.connection, _reason(error))
        else:
            self._calls.append(_TangoCall(device, device.connection, fetch, on_reply, now, now + _FIRST_CHECK))

    def _start_read(self, channels: list[FollowedChannel], on_reply: Callable[[Any], None]) -> None:
        # Tango refuses a list that has a name twice, in any letter case.
        names = [channel.link.attribute.lower() for channel in channels]
        unique = list(dict.fromkeys(names))

        def send(proxy: Any) -> Callable[[], Any]:
            call = proxy.read_attributes_asynch(unique)
            return lambda: list(map(dict(zip(unique, proxy.read_attributes_reply(call), strict=True)).get, names))

        self._start(channels[0].link.device, send, on_reply)

    def _check(self, call: _TangoCall, now: float) -> None:
        try:
            reply = call.fetch()
        except tango.AsynReplyNotArrived:
            call.check_at = now + min(max((now - call.sent_at) / 2, _FIRST_CHECK), _LONGEST_CHECK)
            return
        except Exception as error:
            reply = error
        self._calls.remove(call)
        if isinstance(reply, CONNECTION_ERRORS):
            self._drop(call.device, call.connection, _reason(reply))
        elif call.connection is call.device.connection:
            call.on_reply(reply)

    def _probe(self, channel: FollowedChannel, answered: Callable[[], None]) -> None:
        self._start_read([channel], lambda _: answered())

    def _read(self, request: ChannelRequest) -> None:
        channel = request.channel

        def on_reply(reply: Any) -> None:
            if isinstance(reply, Exception):
                self._end(request, request.error(_reason(reply)))
            elif reply[0].has_failed:
                self._end(request, request.error(describe_errors(reply[0].get_err_stack())))
            elif value := self._decode(channel, reply[0]):
                self._end(request, value)

        self._start_read([channel], on_reply)

    def _encode(self, channel: FollowedChannel, info: ChannelInfo, value: Any) -> Any:
        return channel.link.format.encode(channel.name, value)

    def _write(self, request: ChannelRequest, data: Any) -> None:
        link = request.channel.link

        def send(proxy: Any) -> Callable[[], Any]:
            return partial(proxy.write_attribute_reply, proxy.write_attribute_asynch(link.format.config, data))

        def on_reply(reply: Any) -> None:
            self._end(request, request.error(_reason(reply)) if isinstance(reply, Exception) else None)
            self._poll(link.device)

        if self._may_send(request):
            self._start(link.device, send, on_reply)


def _reason(error: Exception) -> str:
    """Return the cause of a failed call. For a lost connection, Tango's own words are those of CORBA."""
    if not isinstance(error, tango.DevFailed):
        return str(error)
    reasons = {part.reason for part in error.args}
    if "API_DeviceTimedOut" in reasons:
        return "its server does not answer"
    if "API_DeviceNotExported" in reasons or "request was delayed" in error.args[0].desc:
        return "its server is not running, or cannot be reached"
    return CONNECTION_IS_LOST if "API_CorbaException" in reasons else describe_errors(error.args)
