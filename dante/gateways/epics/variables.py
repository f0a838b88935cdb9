"""The PVs. One exists only while a client is connected to it, so a large plant costs what is looked at."""

import asyncio
import contextlib
import re
import time
from collections.abc import Callable, Sequence
from typing import Any

from p4p.server.raw import SharedPV

from dante.client.alarms import AlarmList
from dante.errors import Code, DanteError, StaleError, UnknownNameError
from dante.gateways.channels import Channel, Sample, same
from dante.gateways.epics import types
from dante.gateways.process import Gateway
from dante.gateways.writers import refusal
from dante.mailbox.alarm_board import AlarmState
from dante.mailbox.descriptions import NUMERIC, Field

_LOOK_EVERY = 0.05
_IN_A_TURN = 200


def is_listed(account: str, host: str, writers: Sequence[str]) -> bool:
    """An entry is an account, or an account and the one address that it may write from: anna@192.0.2.7."""
    entries = (re.fullmatch(r"(.*?)(?:@([0-9.]+))?", each, re.DOTALL) for each in writers)
    return any(entry and entry[1] == account and entry[2] in (None, host) for entry in entries)


class _Variable:
    """p4p calls `put` and `onLastDisconnect` on its own thread."""

    def __init__(self, name: str, channel: Channel, owner: "Variables") -> None:
        self.name = name
        self.channel = channel
        self._owner = owner
        self._seen: tuple[object, object] = (None, None)
        self._sample: Sample | None = None
        self._alarm = types.Alarm()
        self._time_ns = 0
        self.pv = SharedPV(handler=self, initial=self._news(types.described(channel)))

    def _news(self, into: Any = None) -> Any:
        channel, record = self.channel, self._owner.channels.record(self.channel.element)
        raised = self._owner.alarms.get(channel.name)
        if record is self._seen[0] and raised == self._seen[1]:
            return None
        self._seen = (record, raised)
        sample = channel.sample(record | {channel.field.name: 0} if channel.kind == "service" else record)
        alarm = types.alarm_of(channel.field, sample, raised)
        if same(self._sample, sample) and alarm == self._alarm:
            return None
        was_read = channel.kind == "reading" and sample.quality == "good" and not same(self._sample, sample)
        # Archivers drop a sample that is not newer than the last.
        self._time_ns = max(int(record["time"] * 1e9) if was_read else time.time_ns(), self._time_ns + 1000)
        self._sample, self._alarm = sample, alarm
        return types.reading(channel.field, sample, alarm, self._time_ns, into)

    def look(self) -> None:
        if (news := self._news()) is not None:
            self.pv.post(news)

    def put(self, _: object, operation: Any) -> None:
        self._owner.on_the_loop(lambda: self._owner.put(self, operation))

    def onLastDisconnect(self, _: object) -> None:
        self._owner.forget(self)


class Variables:
    """The handler of a DynamicProvider. p4p makes and drops all channels on one thread, so those cannot cross."""

    def __init__(self, gateway: Gateway) -> None:
        self.channels = gateway.channels
        self.alarms: dict[str, types.Alarm] = {}
        self._gateway = gateway
        self._prefix: str = gateway.settings["prefix"]
        self._alarm_list = AlarmList(gateway.reader)
        self._listed: list[AlarmState] = []
        self._loop = asyncio.get_running_loop()
        self._open: dict[str, _Variable] = {}

    def _channel(self, name: str) -> Channel:
        """Raises UnknownNameError or StaleError."""
        element, _, field = name.removeprefix(self._prefix).partition(":")
        if not name.startswith(self._prefix) or element not in self._gateway.reader.directory().elements:
            raise UnknownNameError(name)  # most searches are for other servers, and need no suggestion
        if channel := self.channels.of(element).get(field):
            return channel
        service = self.channels.view(element).element_class.service(field)
        if service is None or any(each.required for each in service.parameters):
            raise UnknownNameError(name)
        return Channel(element, Field(field, "int", description=service.description), "service", service)

    def testChannel(self, name: str) -> bool:
        try:
            return bool(self._channel(name))
        except DanteError:
            return False

    def makeChannel(self, name: str, peer: str) -> SharedPV | None:
        variable = self._open.get(name)
        if variable is None:
            try:
                variable = self._open[name] = _Variable(name, self._channel(name), self)
            except DanteError:
                return None
        return variable.pv

    def forget(self, variable: _Variable) -> None:
        if self._open.get(variable.name) is variable:
            self._open.pop(variable.name, None)
        self.on_the_loop(lambda: variable)  # it must outlive the callback that p4p is in

    def on_the_loop(self, work: Callable[[], object]) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(work)

    async def attend(self) -> None:
        while True:
            self._read_alarms()
            variables = list(self._open.values())
            for at in range(0, len(variables), _IN_A_TURN):
                began = time.monotonic()
                for variable in variables[at : at + _IN_A_TURN]:
                    self._look(variable)
                await asyncio.sleep(time.monotonic() - began)  # puts and searches keep half of the time
            await asyncio.sleep(_LOOK_EVERY)

    def _look(self, variable: _Variable) -> None:
        """One that a reload has changed is closed. Its clients search again, and get the new one if there is one."""
        if self._open.get(variable.name) is not variable:
            return
        try:
            is_current = self._channel(variable.name) == variable.channel
        except DanteError as error:
            is_current = not isinstance(error, UnknownNameError)
        if is_current:
            variable.look()
        else:
            self.forget(variable)
            variable.pv.close()

    def _read_alarms(self) -> None:
        try:
            listed = self._alarm_list.read()
        except StaleError:  # the last that are known stay: an alarm must not clear because the Logger has died
            return
        if listed is not self._listed:
            self._listed = listed
            self.alarms = {
                each.name.partition(":")[0]: types.Alarm(
                    types.MAJOR if each.severity == "alarm" else types.MINOR, types.RECORD, each.message
                )
                for each in reversed(listed)
                if each.active and each.severity and not each.shelved_until
            }

    def put(self, variable: _Variable, operation: Any) -> None:
        self._gateway.spawn(self._put(variable, operation))

    async def _put(self, variable: _Variable, operation: Any) -> None:
        outcome: str | None = "The gateway stopped before the end of this command."
        try:
            await self._command(variable.channel, operation)
            outcome = None
        except DanteError as error:
            outcome = str(error)
        finally:
            try:
                self._look_at(variable.channel.element)  # so that a get after the put is new
            finally:
                operation.done(error=outcome)

    def _look_at(self, element: str) -> None:
        with contextlib.suppress(DanteError):
            for field in self.channels.of(element):
                if variable := self._open.get(f"{self._prefix}{element}:{field}"):
                    self._look(variable)

    async def _command(self, channel: Channel, operation: Any) -> None:
        account, host, writers = (
            operation.account(),
            operation.peer().rpartition(":")[0],
            self._gateway.settings["writers"],
        )
        if not writers:
            raise refusal(
                Code.ACCESS_DENIED, "This gateway is read-only: it has no writers under [epics] in plant.toml."
            )
        if not is_listed(account, host, writers):
            raise refusal(Code.ACCESS_DENIED, f"{account[:64]} at {host} is not among the writers under [epics].")
        if channel.setter is None:
            raise refusal(Code.SERVICE_NOT_FOUND, f"No service sets {channel.name}.")
        try:
            parameters = [types.put_value(channel.field, operation.value())]
        except ValueError as error:
            raise refusal(Code.BAD_PARAMETER, f"{channel.name}: {error}.") from None
        if channel.kind == "service":
            if not parameters[0]:  # a screen's button writes 0 as it comes up again
                return
            parameters = parameters[: any(each.type in NUMERIC for each in channel.setter.parameters[:1])]
        # Not the connection, or the second of two runs of pvput would find the element held by the first.
        with self._gateway.writers.writer((account, host), account) as writer:
            await (
                await writer.send(channel.setter.code, channel.element, *parameters, latest=channel.kind == "reading")
            )
