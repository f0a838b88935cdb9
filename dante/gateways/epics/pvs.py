"""The PVs. A PV exists only while a client is connected to it, so a large plant costs only what is watched."""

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
from dante.gateways.gateway import Gateway, visit_in_turns
from dante.gateways.refusals import refusal
from dante.mailbox.descriptions import NUMERIC, Field
from dante.mailbox.watch_options import WatchOptions

_POLL_INTERVAL = 0.05
_PVS_PER_TURN = 200
_CLOCK_STEP_NS = 10**9
_MIN_SPACING_NS = 1000


def is_listed_writer(account: str, host: str, writers: Sequence[str]) -> bool:
    """Whether an account at a host may write.

    An entry of `writers` is an account, or an account with the one address that it may write from: anna@192.0.2.7.
    """
    entries = (re.fullmatch(r"(.*?)(?:@([0-9.]+))?", writer, re.DOTALL) for writer in writers)
    return any(entry and entry[1] == account and entry[2] in (None, host) for entry in entries)


class _Pv:
    """One PV, with what it last posted.

    It is also p4p's handler: p4p calls `put` and `onLastDisconnect` on its thread.
    """

    def __init__(self, name: str, channel: GatewayChannel, provider: "PvProvider") -> None:
        self.name = name
        self.channel = channel
        self._provider = provider
        self._record: object = None
        self._alarm_inputs: object = None
        self._sample: ChannelSample | None = None
        self._measured_at: float | None = None
        self._alarm = normative_types.EpicsAlarm()
        self._options: WatchOptions | None = None
        self._precision: int | None = None
        self._time_ns = 0
        self.shared_pv = SharedPV(handler=self, initial=self.changes(normative_types.initial_value(channel)))

    def changes(self, into: Any = None) -> Any:
        """Return a value with what has changed since the last call, or None. The first call fills the value `into`."""
        channel, record = self.channel, self._provider.channels.cached_record(self.channel.element)
        alarms, failure = self._provider.alarms, self._provider.puts.failures.get(channel.name)
        if record is self._record and (alarms.version, failure) == self._alarm_inputs:
            return None
        self._record, self._alarm_inputs = record, (alarms.version, failure)
        sample = channel.sample(record | {channel.field.name: 0} if channel.kind == "service" else record)
        raised = max(filter(None, (alarms.alarm_of(channel, sample), failure)), default=None)
        alarm, options = normative_types.alarm_of(channel.field, sample, raised), alarms.options_of(channel)
        is_reading = channel.kind == "reading" and sample.quality == "good"
        # Two measurements are two samples, even if they are equal.
        measured_at = channel.time_of(record) if is_reading and channel.is_on_demand else None
        has_changed = not is_same_sample(self._sample, sample) or measured_at != self._measured_at
        if not has_changed and (alarm, options) == (self._alarm, self._options):
            return None
        value = normative_types.empty_value(channel.field) if into is None else into
        self._stamp(int(channel.time_of(record) * 1e9) if is_reading and has_changed else time.time_ns())
        normative_types.write_sample(value, channel.field, sample, alarm, self._time_ns)
        if channel.field.type in NUMERIC:
            if into is not None or options != self._options:
                normative_types.write_alarm_limits(value, options)
            if (precision := normative_types.precision_of(channel, sample.value)) != self._precision:
                normative_types.write_precision(value, precision)
                self._precision = precision
        self._sample, self._measured_at, self._alarm, self._options = sample, measured_at, alarm, options
        return value

    def _stamp(self, time_ns: int) -> None:
        """Set the time stamp, later than the last one, because EPICS archivers drop a sample that is not newer.

        A clock that was set back is followed, though.
        """
        was_ahead = self._time_ns > time.time_ns() + _CLOCK_STEP_NS
        self._time_ns = time_ns if was_ahead else max(time_ns, self._time_ns + _MIN_SPACING_NS)

    def put(self, _: object, operation: Any) -> None:
        self._provider.call_in_loop(lambda: self._provider.put(self, operation))

    def onLastDisconnect(self, _: object) -> None:
        self._provider.forget(self)


class PvProvider:
    """Makes a PV when a client connects to it, keeps it up to date, and passes its puts on.

    It is the handler of p4p's DynamicProvider. p4p makes and drops all channels on one thread, so that needs no lock.
    """

    def __init__(self, gateway: Gateway) -> None:
        self.channels = gateway.channels
        self.alarms = PvAlarms(gateway)
        self.puts = PutHandler(gateway, self._refresh_element)
        self._gateway = gateway
        self._prefix: str = gateway.settings["prefix"]
        self._loop = asyncio.get_running_loop()
        self._pvs: dict[str, _Pv] = {}

    def _channel(self, name: str) -> GatewayChannel:
        """Return the channel that a PV's name stands for. Raises UnknownNameError or StaleError."""
        element, _, field = name.removeprefix(self._prefix).partition(":")
        if not name.startswith(self._prefix) or element not in self._gateway.reader.directory().elements:
            raise UnknownNameError(name)  # most searches are for other servers, and need no suggestion
        if channel := self.channels.of_element(element).get(field):
            return channel
        service = self.channels.service(element, field)
        if service is None or any(parameter.required for parameter in service.parameters):
            raise UnknownNameError(name)
        takes_float = any(parameter.type == "float" for parameter in service.parameters[:1])
        described = Field(field, "float" if takes_float else "int", description=service.description)
        return GatewayChannel(element, described, "service", service)

    def testChannel(self, name: str) -> bool:
        """Answer a client's search: whether this server has the PV."""
        try:
            return bool(self._channel(name))
        except DanteError:
            return False

    def makeChannel(self, name: str, peer: str) -> SharedPV | None:
        """Return the PV for a client that connects, and make it if this is the first client."""
        with contextlib.suppress(DanteError):
            if (pv := self._pvs.get(name)) is None:
                pv = self._pvs[name] = _Pv(name, self._channel(name), self)
            return pv.shared_pv
        return None

    def forget(self, pv: _Pv) -> None:
        if self._pvs.get(pv.name) is pv:
            self._pvs.pop(pv.name, None)
        self.call_in_loop(lambda: pv)  # keeps it alive until p4p's callback has returned

    def call_in_loop(self, work: Callable[[], object]) -> None:
        """Run work in the gateway's event loop. It may be called from any thread."""
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(work)

    async def post_changes_forever(self) -> None:
        while True:
            self.alarms.refresh()
            self.puts.forget_old_failures()
            await visit_in_turns(list(self._pvs.values()), self._refresh, _PVS_PER_TURN)
            await asyncio.sleep(_POLL_INTERVAL)

    def _refresh(self, pv: _Pv) -> None:
        """Post a PV's changes, or close it if a reload has changed its channel.

        Its clients then search again, and get the new PV if there is one.
        """
        if self._pvs.get(pv.name) is not pv:
            return
        try:
            is_current = self._channel(pv.name) == pv.channel
        except DanteError as error:
            is_current = not isinstance(error, UnknownNameError)
        if not is_current:
            self.forget(pv)
            pv.shared_pv.close()
        elif (changes := pv.changes()) is not None:
            pv.shared_pv.post(changes)

    def put(self, pv: _Pv, operation: Any) -> None:
        """Serve a put if its sender is among the writers, and refuse it otherwise."""
        channel, account, host = pv.channel, operation.account(), operation.peer().rpartition(":")[0]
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
                if pv := self._pvs.get(f"{self._prefix}{element}:{field}"):
                    self._refresh(pv)
