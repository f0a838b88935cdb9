"""One client's connection, which Channel Access calls a circuit: its channels, reads, puts and subscriptions."""

import asyncio
import contextlib
import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import caproto
from caproto import AccessRights, CAStatus, ChannelType, SubscriptionType

from dante.errors import Code, CommandError, DanteError
from dante.gateways.epics.ca import dbr
from dante.gateways.epics.ca.values import RecordField, alarm_status
from dante.gateways.epics.puts import Put
from dante.gateways.epics.pvs import Pv, PvState, PvTable
from dante.gateways.epics.rights import Account
from dante.gateways.refusals import refusal
from dante.mailbox.messages import STOP, clip_utf8
from dante.plant.pv_names import split_pv_name

VERSION = caproto.DEFAULT_PROTOCOL_VERSION
_READ_SIZE = 4096
_MAX_REQUEST_BYTES = 1 << 20
# Events wait while a client has this many bytes to read. Its requests are still served, up to the second limit.
_EVENT_BACKLOG, _REPLY_BACKLOG = 1 << 16, 1 << 22
_MAX_CHANNELS = _MAX_SUBSCRIPTIONS = 200_000
_MAX_OPEN_PUTS = _MAX_HELD_READS = 10_000
# A read waits this long for an earlier plain put to be accepted. `caput` gives up after a second.
_READ_AFTER_PUT_TIMEOUT = 0.8
_MAX_ERROR_BYTES = 400
_VALUE_EVENTS = SubscriptionType.DBE_VALUE | SubscriptionType.DBE_LOG


def find_name(table: PvTable, name: str) -> tuple[str, RecordField] | None:
    """Return the PV and the field that a channel's name stands for, or None if the gateway does not serve it."""
    suffix = split_pv_name(name, table.prefix)[2]
    pv_name, field = name.removesuffix(suffix), RecordField.from_suffix(suffix)
    return (pv_name, field) if field and table.has(pv_name) else None


@dataclass(eq=False, slots=True)
class _EventSubscription:
    """A client's request for the events of a channel."""

    channel: "_ClientChannel"
    request: Any


class _ClientChannel:
    """One client's connection to one field of a PV."""

    def __init__(self, circuit: "Circuit", cid: int, sid: int, field: RecordField, pv: Pv) -> None:
        self.circuit, self.cid, self.sid, self.field, self.pv = circuit, cid, sid, field, pv
        self.state = pv.state
        self.value = field.value(pv.name, self.state)
        self.subscriptions: set[_EventSubscription] = set()
        self.rights = AccessRights.NO_ACCESS

    def show(self, state: PvState) -> None:
        if state is self.state:
            return
        value = self.field.value(self.pv.name, state)
        if (value.type, value.capacity) != (self.value.type, self.value.capacity):
            self.disconnect()  # the client searches again, and gets the channel with its new type
            return
        earlier, events = self.state, 0
        if self.field.name == "VAL":
            is_new = (
                state.sample_number != earlier.sample_number or value.properties.words != self.value.properties.words
            )
        else:
            is_new = repr(value.items) != repr(self.value.items)
        if is_new:
            events |= _VALUE_EVENTS
        if (state.alarm.severity, alarm_status(state)) != (earlier.alarm.severity, alarm_status(earlier)):
            events |= SubscriptionType.DBE_ALARM
        if value.properties != self.value.properties:
            events |= SubscriptionType.DBE_PROPERTY
        self.state, self.value = state, value
        if state.channel != earlier.channel:
            self.circuit.show_rights(self)
        for subscription in self.subscriptions:
            if subscription.request.mask & events:
                self.circuit.queue_event(subscription)

    def disconnect(self) -> None:
        self.circuit.remove(self, caproto.ServerDisconnResponse(self.cid))

    def reading(self, request: Any) -> dict[str, Any]:
        """Return the arguments of the response to a read or of an event, with the present value."""
        data_type, count, status = request.data_type, request.data_count, CAStatus.ECA_NORMAL
        try:
            data, count = dbr.encode(self.value, self.state, data_type, count)
        except ValueError:
            data, status = dbr.empty_payload(data_type, count), CAStatus.ECA_GETFAIL
        return {"data": data, "data_type": data_type, "data_count": count, "status": status}


class Circuit:
    """Serves one client. It never waits for that client in a way that delays another.

    A subscription has at most one event waiting, which carries the value at the time when it is sent. So a client that
    does not keep up skips values, and always gets the last one.
    """

    def __init__(self, table: PvTable, incoming: asyncio.StreamReader, outgoing: asyncio.StreamWriter) -> None:
        self._table = table
        self._incoming, self._outgoing = incoming, outgoing
        self._account = Account("", outgoing.get_extra_info("peername", ("",))[0])
        self._unsent = bytearray()
        self._sids = itertools.count(1)
        self._channels: dict[int, _ClientChannel] = {}  # by the server's id
        self._subscriptions: dict[int, _EventSubscription] = {}  # by the client's id
        self._due: dict[_EventSubscription, None] = {}  # those with an event to send, in order
        self._has_due = asyncio.Event()
        self._wants_events = True
        self._open_puts = self._held_reads = 0
        self._last_puts: dict[Pv, asyncio.Event] = {}  # each is set when its plain put is accepted or refused
        outgoing.transport.set_write_buffer_limits(_EVENT_BACKLOG)

    async def serve(self, warn: Callable[[str], None]) -> None:
        """Answer the client's requests until it disconnects, or breaks the protocol, which `warn` is told."""
        sender = asyncio.create_task(self._send_events())
        try:
            with contextlib.suppress(OSError):
                await self._read_requests()
        except (caproto.CaprotoError, ValueError, KeyError) as error:
            cause = str(error).partition("\n")[0][:200]
            warn(f"The client at {self._account.host} is dropped, because it does not speak Channel Access: {cause}")
        finally:
            sender.cancel()
            self._flush()
            self._outgoing.transport.abort()
            for channel in list(self._channels.values()):
                self.remove(channel)

    async def _read_requests(self) -> None:
        parser = caproto.VirtualCircuit(caproto.SERVER, (self._account.host, 0), None)
        while data := await self._incoming.read(_READ_SIZE):
            requests, missing = parser.recv(data)
            for request in requests:
                self._handle(request)
                if len(self._unsent) + self._outgoing.transport.get_write_buffer_size() > _REPLY_BACKLOG:
                    await self._drain()
            if missing > _MAX_REQUEST_BYTES:
                raise ValueError(f"a request has more than {_MAX_REQUEST_BYTES} bytes")
            await asyncio.sleep(0)  # `read` does not let others run while it has data

    def _handle(self, request: Any) -> None:
        match request:
            case caproto.VersionRequest():
                self._send(caproto.VersionResponse(VERSION))
            case caproto.EchoRequest():
                self._send(caproto.EchoResponse())
            case caproto.ClientNameRequest() if not self._channels:  # as in an IOC, the name cannot change later
                name = bytes(request.buffers[1]).partition(b"\0")[0].decode(errors="replace")
                self._account = self._account._replace(name=name)
            case caproto.SearchRequest() if find_name(self._table, request.name):
                port = self._outgoing.get_extra_info("sockname")[1]
                self._send(caproto.SearchResponse(port, None, request.cid, VERSION))
            case caproto.CreateChanRequest():
                self._create_channel(request)
            case caproto.EventsOffRequest() | caproto.EventsOnRequest():
                self._wants_events = isinstance(request, caproto.EventsOnRequest)
                self._has_due.set()
            # A request can cross the notice that its channel is gone. The client then ends that request itself.
            case _ if channel := self._channels.get(getattr(request, "sid", 0)):
                self._handle_for_channel(request, channel)

    def _handle_for_channel(self, request: Any, channel: _ClientChannel) -> None:
        match request:
            case caproto.WriteRequest() | caproto.WriteNotifyRequest():
                self._put(request, channel)
            case caproto.ClearChannelRequest():
                self.remove(channel, caproto.ClearChannelResponse(channel.sid, channel.cid))
            case caproto.EventCancelRequest():
                if subscription := self._subscriptions.get(request.subscriptionid):
                    self._unsubscribe(subscription)
                    asked = subscription.request
                    self._send(
                        caproto.EventCancelResponse(asked.data_type, asked.sid, asked.subscriptionid, asked.data_count)
                    )
            case _ if request.header.data_type > ChannelType.CLASS_NAME:
                raise ValueError(f"{request.header.data_type} is no data type")
            case _ if request.data_count > channel.value.capacity:
                detail = f"{channel.pv.name} has at most {channel.value.capacity} items."
                self._send_error(request, channel, CAStatus.ECA_BADCOUNT, detail)
            case caproto.EventAddRequest():
                self._subscribe(request, channel)
            case _ if channel.pv in self._last_puts and self._held_reads < _MAX_HELD_READS:
                self._held_reads += 1
                self._table.gateway.spawn(self._read_after(self._last_puts[channel.pv], request, channel))
            case _:
                self._read(request, channel)

    def _create_channel(self, request: Any) -> None:
        found = find_name(self._table, request.name) if len(self._channels) < _MAX_CHANNELS else None
        with contextlib.suppress(DanteError):
            if found:
                pv_name, field = found
                make_channel = partial(_ClientChannel, self, request.cid, next(self._sids), field)
                channel = self._table.attach(pv_name, make_channel)
                self._channels[channel.sid] = channel
                self.show_rights(channel)
                value = channel.value
                self._send(caproto.CreateChanResponse(value.type, value.capacity, channel.cid, channel.sid))
                return
        self._send(caproto.CreateChFailResponse(request.cid))

    def remove(self, channel: _ClientChannel, notice: Any = None) -> None:
        """Forget a channel and its subscriptions, and tell the client so with `notice`."""
        self._table.detach(channel.pv, channel)
        for subscription in list(channel.subscriptions):
            self._unsubscribe(subscription)
        if self._channels.pop(channel.sid, None) and notice is not None:
            self._send(notice)

    def channels(self) -> list[_ClientChannel]:
        return list(self._channels.values())

    def show_rights(self, channel: _ClientChannel) -> None:
        """Tell the client whether it may write a channel, if that has changed."""
        may_put = channel.field.name == "VAL" and self._table.puts.rights.may_put(self._account, channel.state.channel)
        rights = AccessRights.READ | AccessRights.WRITE if may_put else AccessRights.READ
        if rights != channel.rights and channel.sid in self._channels:
            channel.rights = rights
            self._send(caproto.AccessRightsResponse(channel.cid, rights))

    def _read(self, request: Any, channel: _ClientChannel) -> None:
        self._table.refresh(channel.pv)
        if channel.sid not in self._channels:
            return
        reading = channel.reading(request)
        if isinstance(request, caproto.ReadNotifyRequest):
            self._send(caproto.ReadNotifyResponse(**reading, ioid=request.ioid))
        elif (status := reading.pop("status")) != CAStatus.ECA_NORMAL:
            self._send_error(request, channel, status, f"{channel.pv.name} cannot be converted to this type.")
        else:
            with warnings.catch_warnings(action="ignore"):  # this request is deprecated, but `caproto-get` sends it
                self._send(caproto.ReadResponse(**reading, sid=channel.cid, ioid=request.ioid))

    async def _read_after(self, put_answered: asyncio.Event, request: Any, channel: _ClientChannel) -> None:
        """Answer a read when the client's earlier put has taken effect, as it would have in an IOC."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_READ_AFTER_PUT_TIMEOUT):
                await put_answered.wait()
        self._held_reads -= 1
        self._read(request, channel)

    def _put(self, request: Any, channel: _ClientChannel) -> None:
        waits, target = isinstance(request, caproto.WriteNotifyRequest), channel.state.channel
        answered = asyncio.Event()

        def answer(error: DanteError | None) -> None:
            self._open_puts -= 1
            answered.set()
            if self._last_puts.get(channel.pv) is answered:
                del self._last_puts[channel.pv]
            if channel.sid in self._channels:
                self._answer_put(request, channel, error)

        self._open_puts += 1
        if channel.field.name != "VAL":
            answer(refusal(Code.ACCESS_DENIED, f"The field {channel.field.name} can only be read."))
        elif request.header.data_type > ChannelType.DOUBLE:  # such as an alarm handler's acknowledgement
            answer(refusal(Code.BAD_PARAMETER, f"{channel.pv.name}: only its value can be put."))
        elif self._open_puts > _MAX_OPEN_PUTS * (2 if target.field.name == STOP else 1):
            answer(refusal(Code.QUEUE_FULL, f"This client has {_MAX_OPEN_PUTS} puts under way."))
        else:
            if not (waits or target.field.is_array):
                self._last_puts[channel.pv] = answered
            value: Callable[[], Any] = partial(dbr.put_value, target.field, request, channel.field.is_long_text)
            self._table.puts.submit(Put(target, self._account, value, waits, answer, can_show_error=False))

    def _answer_put(self, request: Any, channel: _ClientChannel, error: DanteError | None) -> None:
        status = CAStatus.ECA_NORMAL if error is None else CAStatus.ECA_PUTFAIL
        if isinstance(error, CommandError) and (
            error.code == Code.ACCESS_DENIED or AccessRights.WRITE not in channel.rights
        ):
            status = CAStatus.ECA_NOWTACCESS
        if isinstance(request, caproto.WriteNotifyRequest):
            self._send(caproto.WriteNotifyResponse(request.data_type, request.data_count, status, request.ioid))
        elif error is not None:
            self._send_error(request, channel, status, str(error))

    def _subscribe(self, request: Any, channel: _ClientChannel) -> None:
        if earlier := self._subscriptions.get(request.subscriptionid):
            self._unsubscribe(earlier)
        if len(self._subscriptions) >= _MAX_SUBSCRIPTIONS:
            detail = f"This client has {_MAX_SUBSCRIPTIONS} subscriptions."
            self._send_error(request, channel, CAStatus.ECA_ADDFAIL, detail)
            return
        subscription = self._subscriptions[request.subscriptionid] = _EventSubscription(channel, request)
        channel.subscriptions.add(subscription)
        self.queue_event(subscription)

    def _unsubscribe(self, subscription: _EventSubscription) -> None:
        del self._subscriptions[subscription.request.subscriptionid]
        subscription.channel.subscriptions.discard(subscription)
        self._due.pop(subscription, None)

    def queue_event(self, subscription: _EventSubscription) -> None:
        self._due[subscription] = None
        self._has_due.set()

    async def _send_events(self) -> None:
        with contextlib.suppress(OSError):
            while await self._has_due.wait():
                self._has_due.clear()
                for subscription in list(self._due):
                    if self._wants_events and subscription in self._due:
                        del self._due[subscription]
                        request = subscription.request
                        reading = subscription.channel.reading(request)
                        self._send(caproto.EventAddResponse(**reading, subscriptionid=request.subscriptionid))
                        if len(self._unsent) > _READ_SIZE:
                            await self._drain()
                await self._drain()

    def _send_error(self, request: Any, channel: _ClientChannel, status: CAStatus, detail: str) -> None:
        self._send(caproto.ErrorResponse(request, channel.cid, status, clip_utf8(detail, _MAX_ERROR_BYTES) + b"\0"))

    def _send(self, response: Any) -> None:
        """Send a response, in one packet with the others that are ready."""
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent += bytes(response)

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, bytearray()
        if unsent and not self._outgoing.is_closing():
            self._outgoing.write(unsent)

    async def _drain(self) -> None:
        """Let other clients be served, and wait if this one has much to read."""
        self._flush()
        await self._outgoing.drain()
        await asyncio.sleep(0)
