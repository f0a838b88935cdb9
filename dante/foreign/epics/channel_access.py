"""The client of Channel Access. It calls EPICS's own library, libca, through the declarations of epicscorelibs."""

import contextlib
import ctypes
import functools
import logging
import os
import socket
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from epicscorelibs.ca import cadef

from dante.foreign.base import CONNECTION_IS_LOST, ChannelRequest, FollowedChannel
from dante.foreign.epics.dbr import STRING, WITH_PROPERTIES, WITH_TIME, DbrFormat
from dante.foreign.epics.search import SearchingSource
from dante.foreign.source import ChannelInfo
from dante.foreign.values import decode_text, one_line

_log = logging.getLogger(__name__)
_ECA_DBLCHNL, _ECA_NOSEARCHADDR, _ECA_NORDACCESS = 200, 392, 368
_CA_OP_PUT = 1
_REPEATER_PORT = 5065
_MAX_WARNINGS = 10
_format_for = functools.cache(DbrFormat)


class _AccessRightsArguments(ctypes.Structure):
    """What libca passes to a handler of access rights."""

    _fields_ = (("chid", ctypes.c_void_p), ("rights", ctypes.c_uint))


_RightsHandler = ctypes.CFUNCTYPE(None, _AccessRightsArguments)
_PrintHandler = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p)
_replace_rights_handler = cadef.libca["ca_replace_access_rights_event"]
_replace_print_handler = cadef.libca["ca_replace_printf_handler"]
_get_host_name = cadef.libca["ca_get_host_name"]


class _CaLink:
    """One of libca's channels.

    Attributes:
        on_connection: Is told of the link, and whether it is connected.
        replies: The functions that wait for the reply to a request. libca has only borrowed pointers to them.
        is_writing: Whether the server has a write that it has not completed.
        writer: A second link to the same channel, which is kept for the next write.
    """

    __slots__ = ("channel", "follows_rights", "format", "id", "is_writing", "on_connection", "replies", "writer")
    format: DbrFormat

    def __init__(self, channel: FollowedChannel, on_connection: Callable[["_CaLink", bool], None]) -> None:
        self.channel, self.on_connection = channel, on_connection
        self.id = ctypes.c_void_p()
        self.replies: set[Callable[[Any], None]] = set()
        self.is_writing = self.follows_rights = False
        self.writer: _CaLink | None = None
        cadef.ca_create_channel(channel.name, _on_connection, self, 0, ctypes.byref(self.id))

    def clear(self) -> None:
        """Free it. This waits for a callback that is running, and none comes afterwards."""
        cadef.ca_clear_channel(self.id)
        if self.writer is not None:
            self.writer.clear()

    def is_connected(self) -> bool:
        return bool(cadef.ca_state(self.id) == cadef.cs_conn)

    def server_address(self) -> str:
        buffer = ctypes.create_string_buffer(256)
        _get_host_name(self.id, buffer, len(buffer))
        return decode_text(buffer.value)

    def subscribe(self, type: int, count: int, events: int, handler: Any) -> None:
        cadef.ca_create_subscription(type, count, self.id, events, handler, self, ctypes.byref(ctypes.c_void_p()))

    def request(self, function: Any, type: int, count: int, on_reply: Callable[[Any], None], *data: bytes) -> None:
        """Call one of libca's functions that read or write with a callback."""

        def reply(arguments: Any) -> None:
            self.replies.discard(reply)
            on_reply(arguments)

        self.replies.add(reply)
        try:
            function(type, count, self.id, *data, _on_reply, reply)
        except cadef.CAException:
            self.replies.discard(reply)
            raise


@cadef.connection_handler  # type: ignore[untyped-decorator]
def _on_connection(arguments: Any) -> None:
    link = cadef.ca_puser(arguments.chid)
    link.on_connection(link, arguments.op == cadef.CA_OP_CONN_UP)


@cadef.event_handler  # type: ignore[untyped-decorator]
def _on_reply(arguments: Any) -> None:
    arguments.usr(arguments)


@_PrintHandler  # type: ignore[untyped-decorator]
def _on_print(text: bytes, _: object) -> int:
    _log.debug("libca: %r", text)
    return 0


class ChannelAccessSource(SearchingSource):
    """The channels of Channel Access. They share one context of libca, which belongs to the source's thread."""

    def __init__(self, timeout: float, folder: Path | None) -> None:
        self._value_handler = cadef.event_handler(self._on_value)
        self._properties_handler = cadef.event_handler(self._on_properties)
        self._rights_handler = _RightsHandler(self._on_rights)
        self._exception_handler = cadef.exception_handler(self._on_exception)
        self._warnings: set[str] = set()
        self._has_context = False
        os.environ.setdefault("EPICS_CA_MAX_SEARCH_PERIOD", "60")  # the least that libca allows; its default is 300
        super().__init__(timeout, folder)

    def _create(self, channel: FollowedChannel) -> None:
        if self._has_context:
            channel.link = _CaLink(channel, self._on_connection)
            return
        cadef.ca_context_create(True)
        cadef.ca_add_exception_event(self._exception_handler, None)
        _replace_print_handler(_on_print)
        self._has_context = True
        with _holding_repeater_port():
            self._create(channel)

    def _destroy(self, channel: FollowedChannel) -> None:
        if channel.link is not None:
            channel.link.clear()
            channel.link = None

    def _flush(self) -> float:
        if self._has_context:
            cadef.ca_flush_io()
        return self._timeout

    def _shut_down(self) -> None:
        if self._has_context:
            for channel in list(self._channels.values()):
                for request in list(channel.requests):
                    self._release(request)
                self._destroy(channel)
            cadef.ca_add_exception_event(cadef.exception_handler(), None)
            _replace_print_handler(None)
            cadef.ca_context_destroy()

    def _tick(self) -> None:
        with self._lock:
            servers = [(server, next(iter(server.channels))) for server in self._servers.values()]
        for server, first in servers:  # libca gives a server's number at first, and its name once it has found that
            if (address := first.link.server_address()) != server.address and first.link.is_connected():
                with self._lock:
                    for channel in [channel for channel in server.channels if channel.is_live]:
                        self._connected(channel, address)
        super()._tick()

    def _on_exception(self, arguments: Any) -> None:
        """End a write that has no callback and has failed. Log the few other complaints that matter, each once."""
        if arguments.op == _CA_OP_PUT and arguments.chid:
            for request in list(cadef.ca_puser(arguments.chid).channel.requests):
                if request.is_sent and not request.waits:
                    self._end_with_status(request, arguments.stat)
        text = one_line(f"{cadef.ca_message(arguments.stat)}: {decode_text(arguments.ctx or b'')}").rstrip(":")
        is_new = text not in self._warnings and len(self._warnings) < _MAX_WARNINGS
        if is_new and arguments.stat in (_ECA_DBLCHNL, _ECA_NOSEARCHADDR):
            self._warnings.add(text)
            _log.warning("Channel Access: %s.", text)

    def _on_connection(self, link: _CaLink, is_connected: bool) -> None:
        if is_connected:
            self._post(self._subscribe, link)
        elif (server := link.channel.server) is not None:
            had_value = link.channel.value is not None
            self._disconnected(link.channel, server.address, CONNECTION_IS_LOST)
            if had_value:  # libca would wait up to 10 s before its first search
                self._post(self._search_again, link.channel)

    def _subscribe(self, link: _CaLink) -> None:
        channel = link.channel
        if channel.link is not link or channel not in self._missing:
            return
        if hasattr(link, "format"):  # libca has reconnected it, but the new server's channel may be of another type
            self._search_again(channel)
            return
        with contextlib.suppress(cadef.Disconnected):
            type, capacity = cadef.ca_field_type(link.id), cadef.ca_element_count(link.id)
            link.format = _format_for(type, capacity, channel.name.endswith("$"))
            self._connected(channel, address := link.server_address())
            if not link.is_connected():  # `_on_connection` may have come before it had a server
                self._disconnected(channel, address, CONNECTION_IS_LOST)
                return
            if type == STRING:
                self._describe(link, link.format.plain_info)
            else:
                link.subscribe(type + WITH_PROPERTIES, 1, cadef.DBE_PROPERTY, self._properties_handler)
            events = cadef.DBE_VALUE | cadef.DBE_ALARM
            link.subscribe(type + WITH_TIME, link.format.request_count, events, self._value_handler)

    def _on_value(self, arguments: Any) -> None:
        link = arguments.usr
        if arguments.status == cadef.ECA_NORMAL:
            self._set_value(link.channel, link.format.value(arguments.raw_dbr, arguments.count))
        elif arguments.status != cadef.ECA_DISCONN:
            self._failed(link.channel, cadef.ca_message(arguments.status))

    def _on_properties(self, arguments: Any) -> None:
        link = arguments.usr
        if arguments.status == cadef.ECA_NORMAL:
            self._describe(link, link.format.info(arguments.raw_dbr))
        elif arguments.status not in (cadef.ECA_DISCONN, _ECA_NORDACCESS):  # an old server knows no such events
            self._describe(link, link.format.plain_info)

    def _on_rights(self, arguments: Any) -> None:
        link = cadef.ca_puser(arguments.chid)
        if link.channel.info is not None and link.is_connected():
            self._describe(link, link.channel.info._replace(is_writable=True))

    def _describe(self, link: _CaLink, info: ChannelInfo) -> None:
        """Pass on a description. Only a missing right to write is followed: the loss of one shows at the next write."""
        is_writable = cadef.ca_write_access(link.id)
        self._set_info(link.channel, info if is_writable else info._replace(is_writable=False))
        if not (is_writable or link.follows_rights):
            link.follows_rights = True
            _replace_rights_handler(link.id, self._rights_handler)

    def _probe(self, channel: FollowedChannel, answered: Callable[[], None]) -> None:
        def on_reply(arguments: Any) -> None:
            if arguments.status != cadef.ECA_DISCONN:
                answered()

        with contextlib.suppress(cadef.CAException):  # its loss is being reported
            channel.link.request(cadef.ca_array_get_callback, channel.link.format.type, 1, on_reply)

    def _read(self, request: ChannelRequest) -> None:
        link = request.channel.link

        def on_reply(arguments: Any) -> None:
            if arguments.status == cadef.ECA_NORMAL:
                self._end(request, link.format.value(arguments.raw_dbr, arguments.count))
            else:
                self._end_with_status(request, arguments.status)

        try:
            link.request(cadef.ca_array_get_callback, link.format.type + WITH_TIME, link.format.request_count, on_reply)
        except cadef.CAException as error:
            self._end_with_status(request, error.status)

    def _encode(self, channel: FollowedChannel, info: ChannelInfo, value: Any) -> Any:
        return channel.link.format.encode(channel.name, info, value)

    def _write(self, request: ChannelRequest, data: tuple[int, bytes]) -> None:
        """Write with a callback, on a link of its own.

        An IOC holds such a write back while its record is busy, and drops it only if its link is freed. An IOC that
        gets a second write on one link waits for the first, and serves no other request meanwhile.
        """
        link = request.channel.link
        if not request.waits or (request.is_stop and not link.is_writing):  # a new link would need a search
            self._put(request, link, data)
            return

        def on_connection(writer: _CaLink, is_connected: bool) -> None:
            if is_connected:
                self._post(self._attempt, request, self._put, writer, data)

        def release() -> None:
            if writer.is_writing or link.writer or link is not request.channel.link or not writer.is_connected():
                writer.clear()
            else:
                link.writer = writer

        kept, link.writer = link.writer, None
        writer, request.release = kept or _CaLink(request.channel, on_connection), release
        if kept is not None:
            self._put(request, kept, data)

    def _put(self, request: ChannelRequest, link: _CaLink, data: tuple[int, bytes]) -> None:
        def on_reply(arguments: Any) -> None:
            link.is_writing = False
            self._end_with_status(request, arguments.status)

        if not self._may_send(request):
            return
        type, (count, items) = request.channel.link.format.type, data
        try:
            if request.waits:
                link.is_writing = True
                link.request(cadef.ca_array_put_callback, type, count, on_reply, items)
            else:
                cadef.ca_array_put(type, count, link.id, items)
                self._probe(request.channel, partial(self._end, request, None))
            cadef.ca_flush_io()  # now, and not after the other jobs
        except cadef.CAException as error:
            link.is_writing &= not request.waits
            request.is_sent = False
            self._end_with_status(request, error.status)

    def _end_with_status(self, request: ChannelRequest, status: int) -> None:
        if status == cadef.ECA_NORMAL:
            self._end(request, None)
        elif status == cadef.ECA_DISCONN:
            self._end(request, request.loss_error(CONNECTION_IS_LOST))
        else:
            self._end(request, request.error(cadef.ca_message(status)))


@contextlib.contextmanager
def _holding_repeater_port() -> Iterator[None]:
    """Keep libca from starting a caRepeater, which would outlive this process and listen on every address.

    It starts one with its first channel, if the repeater's port is free. A repeater that is running is still used.
    """
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)  # another DEVIL may be doing the same
        port = os.environ.get("EPICS_CA_REPEATER_PORT", "").strip()
        with contextlib.suppress(OSError, OverflowError):
            holder.bind(("127.0.0.1", int(port) if port.isdecimal() else _REPEATER_PORT))
        yield
