"""The PVs. One exists only while a client is connected to it, so a large plant costs what is looked at."""

import asyncio
import contextlib
import re
import time
from collections.abc import Callable, Sequence
from typing import Any

from p4p.server.raw import SharedPV

from dante.errors import Code, DanteError, UnknownNameError
from dante.gateways.channels import ChannelSample, GatewayChannel, is_same_sample
from dante.gateways.epics import normative_types
from dante.gateways.epics.alarms import PvAlarms
from dante.gateways.epics.puts import PutHandler
from dante.gateways.gateway import Gateway
from dante.gateways.writers import refusal
from dante.mailbox.descriptions import NUMERIC, Field
from dante.mailbox.watch_options import WatchOptions

_POLL_INTERVAL = 0.05
_PVS_PER_TURN = 200
_CLOCK_STEP_NS = 10**9


def is_listed_writer(account: str, host: str, writers: Sequence[str]) -> bool:
    """An entry is an account, or an account and the one address that it may write from: anna@192.0.2.7."""
    entries = (re.fullmatch(r"(.*?)(?:@([0-9.]+))?", each, re.DOTALL) for each in writers)
    return any(entry and entry[1] == account and entry[2] in (None, host) for entry in entries)


class _Pv:
    """p4p calls `put` and `onLastDisconnect` on its own thread."""

    def __init__(self, name: str, channel: GatewayChannel, owner: "PvProvider") -> None:
        self.name = name
        self.channel = channel
        self._provider = owner
        self._seen: tuple[object, ...] = (None,)
        self._sample: ChannelSample | None = None
        self._measured_at: float | None = None
        self._alarm = normative_types.EpicsAlarm()
        self._watch: WatchOptions | None = None
        self._precision: int | None = None
        self._time_ns = 0
        self.shared_pv = SharedPV(handler=self, initial=self._changes(normative_types.initial_value(channel)))

    def _changes(self, into: Any = None) -> Any:
        """What has changed since the last call, or None."""
        channel, record = self.channel, self._provider.channels.cached_record(self.channel.element)
        alarms, failure = self._provider.alarms, self._provider.puts.failures.get(channel.name)
        if record is self._seen[0] and (alarms.version, failure) == self._seen[1:]:
            return None
        self._seen = (record, alarms.version, failure)
        sample = channel.sample(record | {channel.field.name: 0} if channel.kind == "service" else record)
        raised, watch = (
            max(filter(None, (alarms.alarm_of(channel, sample), failure)), default=None),
            alarms.options_of(channel),
        )
        alarm = normative_types.alarm_of(channel.field, sample, raised)
        is_reading = channel.kind == "reading" and sample.quality == "good"
        # Two measurements are two samples, even if they are equal.
        measured_at = channel.time_of(record) if is_reading and channel.is_on_demand else None
        has_changed = not is_same_sample(self._sample, sample) or measured_at != self._measured_at
        if not has_changed and (alarm, watch) == (self._alarm, self._watch):
            return None
        value = normative_types.empty_value(channel.field) if into is None else into
        self._stamp(int(channel.time_of(record) * 1e9) if is_reading and has_changed else time.time_ns())
        normative_types.write_sample(value, channel.field, sample, alarm, self._time_ns)
        if channel.field.type in NUMERIC:
            if into is not None or watch != self._watch:
                normative_types.write_alarm_limits(value, watch)
            if (precision := normative_types.precision_of(channel, sample.value)) != self._precision:
                normative_types.write_precision(value, precision)
                self._precision = precision
        self._sample, self._measured_at, self._alarm, self._watch = sample, measured_at, alarm, watch
        return value

    def _stamp(self, time_ns: int) -> None:
        """Archivers drop a sample that is not newer than the last. A clock that was set back is followed, though."""
        was_ahead = self._time_ns > time.time_ns() + _CLOCK_STEP_NS
        self._time_ns = time_ns if was_ahead else max(time_ns, self._time_ns + 1000)

    def post_changes(self) -> None:
        if (news := self._changes()) is not None:
            self.shared_pv.post(news)

    def put(self, _: object, operation: Any) -> None:
        self._provider.call_in_loop(lambda: self._provider.put(self, operation))

    def onLastDisconnect(self, _: object) -> None:
        self._provider.forget(self)


class PvProvider:
    """The handler of a DynamicProvider. p4p makes and drops all channels on one thread, so those cannot cross."""

    def __init__(self, gateway: Gateway) -> None:
        self.channels = gateway.channels
        self.alarms = PvAlarms(gateway)
        self.puts = PutHandler(gateway, self._refresh_element)
        self._gateway = gateway
        self._prefix: str = gateway.settings["prefix"]
        self._loop = asyncio.get_running_loop()
        self._pvs: dict[str, _Pv] = {}

    def _channel(self, name: str) -> GatewayChannel:
        """Raises UnknownNameError or StaleError."""
        element, _, field = name.removeprefix(self._prefix).partition(":")
        if not name.startswith(self._prefix) or element not in self._gateway.reader.directory().elements:
            raise UnknownNameError(name)  # most searches are for other servers, and need no suggestion
        if channel := self.channels.of_element(element).get(field):
            return channel
        service = self.channels.view(element).element_class.service(field)
        if service is None or any(each.required for each in service.parameters):
            raise UnknownNameError(name)
        takes_float = any(parameter.type == "float" for parameter in service.parameters[:1])
        described = Field(field, "float" if takes_float else "int", description=service.description)
        return GatewayChannel(element, described, "service", service)

    def testChannel(self, name: str) -> bool:
        try:
            return bool(self._channel(name))
        except DanteError:
            return False

    def makeChannel(self, name: str, peer: str) -> SharedPV | None:
        variable = self._pvs.get(name)
        if variable is None:
            try:
                variable = self._pvs[name] = _Pv(name, self._channel(name), self)
            except DanteError:
                return None
        return variable.shared_pv

    def forget(self, variable: _Pv) -> None:
        if self._pvs.get(variable.name) is variable:
            self._pvs.pop(variable.name, None)
        self.call_in_loop(lambda: variable)  # it must outlive the callback that p4p is in

    def call_in_loop(self, work: Callable[[], object]) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(work)

    async def post_changes_forever(self) -> None:
        while True:
            self.alarms.refresh()
            self.puts.forget_old_failures()
            variables = list(self._pvs.values())
            for at in range(0, len(variables), _PVS_PER_TURN):
                began = time.monotonic()
                for variable in variables[at : at + _PVS_PER_TURN]:
                    self._refresh(variable)
                await asyncio.sleep(time.monotonic() - began)  # puts and searches keep half of the time
            await asyncio.sleep(_POLL_INTERVAL)

    def _refresh(self, variable: _Pv) -> None:
        """One that a reload has changed is closed. Its clients search again, and get the new one if there is one."""
        if self._pvs.get(variable.name) is not variable:
            return
        try:
            is_current = self._channel(variable.name) == variable.channel
        except DanteError as error:
            is_current = not isinstance(error, UnknownNameError)
        if is_current:
            variable.post_changes()
        else:
            self.forget(variable)
            variable.shared_pv.close()

    def put(self, variable: _Pv, operation: Any) -> None:
        channel, account, host = variable.channel, operation.account(), operation.peer().rpartition(":")[0]
        writers = self._gateway.settings["writers"]
        if is_listed_writer(account, host, writers):
            self._gateway.spawn(self.puts.serve(channel, operation, account, host))
            return
        why = f"{account[:64]} at {host} is not among the writers under [epics]."
        if not writers:
            why = "This gateway is read-only: it has no writers under [epics] in plant.toml."
        operation.done(error=str(refusal(Code.ACCESS_DENIED, why)))

    def _refresh_element(self, element: str) -> None:
        with contextlib.suppress(DanteError):
            services = (service.code for service in self.channels.view(element).element_class.services)
            for field in (*self.channels.of_element(element), *services):
                if variable := self._pvs.get(f"{self._prefix}{element}:{field}"):
                    self._refresh(variable)
