"""What the clients of all protocols share: listeners, reads and writes under way, and the check on servers.

Two rules keep the threads apart. A library is called only on the source's own thread, with no lock held. What a library
reports is passed, on any thread, to a method that takes the lock and tells the listeners. The methods that follow,
read and write take no lock, so a listener may call them, and so may a thread that holds a listener's lock.
"""

import atexit
import contextlib
import logging
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from dante.errors import ClassError, Code, DeviceError, RefusedError
from dante.foreign.source import ChannelInfo, ChannelListener, ChannelValue
from dante.foreign.values import one_line

_log = logging.getLogger(__name__)
# A server's silence is counted in ticks, not in seconds, so a pause of this process is not blamed on the server.
TICKS_PER_TIMEOUT, PROBE_TICKS, _LOST_TICKS = 10, 3, 9
CONNECTION_IS_LOST = "the connection to its server is lost"
_CLOSE_TIMEOUT = 2.0
# A library's thread waits with its updates while the source's thread has more jobs than this.
_MAX_JOBS = 10_000


class ForeignServer:
    """A server that has connected channels. `silence` is the number of ticks since it was last heard."""

    def __init__(self, address: str, key: str) -> None:
        self.address, self.key = address, key
        self.channels: dict[FollowedChannel, None] = {}
        self.silence = 0


class FollowedChannel:
    """One monitored channel.

    Attributes:
        server: Its server, while it is connected.
        is_live: Whether its listeners have its present value.
        loss: What its listeners were told when it was lost: the server's address and the reason.
        requests: Its reads and writes that have not ended.
        link: What the protocol's client keeps for it.
    """

    __slots__ = ("info", "is_live", "link", "listeners", "loss", "name", "requests", "server", "value")

    def __init__(self, name: str) -> None:
        self.name = name
        self.listeners: list[ChannelListener] = []
        self.server: ForeignServer | None = None
        self.info: ChannelInfo | None = None
        self.value: ChannelValue | None = None
        self.is_live = False
        self.loss: tuple[str, str] | None = None
        self.requests: list[ChannelRequest] = []
        self.link: Any = None


class ChannelRequest:
    """One read or write.

    Attributes:
        done: Takes its result. It is None once the request has ended or has been given up.
        waits: Whether a write ends only when the server has completed it.
        is_wanted, is_stop: See `ChannelSource.write`.
        is_sent: Whether a write's value has left for the server.
        release: Frees what the library holds for it. It runs on the source's thread, after the end.
    """

    def __init__(
        self, channel: FollowedChannel, done: Callable[[Any], None], is_write: bool, waits: bool = True
    ) -> None:
        self.channel, self.is_write, self.waits = channel, is_write, waits
        self.done: Callable[[Any], None] | None = done
        self.is_wanted: Callable[[], bool] | None = None
        self.is_sent = self.is_stop = False
        self.release: Callable[[], object] | None = None

    def error(self, reason: object) -> ClassError:
        """Return the error with which it ends because the server or the library has refused it."""
        kind = RefusedError if self.is_write and not self.is_sent else DeviceError
        return kind(f"{self.channel.name}: {one_line(reason)}.")

    def loss_error(self, reason: str = "") -> ClassError:
        """Return the error with which it ends because its channel is lost. By default the reason is the channel's."""
        name, code = self.channel.name, Code.CONNECTION_LOST
        if not reason and self.channel.loss:
            server, reason = self.channel.loss
            code = code if server else Code.DEVICE_ERROR
        reason = reason or "it has not connected"
        if self.is_sent:
            return DeviceError(f"The write to {name} may or may not be done: {reason}.", code=Code.OUTCOME_UNKNOWN)
        if self.is_write:
            return RefusedError(f"{name} was not written: {reason}.", code=code)
        return DeviceError(f"{name} cannot be read: {reason}.", code=code)


class BaseSource(ABC):
    """A `ChannelSource` without its protocol. A subclass sets up its own state, and then calls this `__init__`."""

    def __init__(self, timeout: float, folder: Path | None) -> None:
        self._timeout, self._folder = timeout, folder
        self._channels: dict[str, FollowedChannel] = {}
        self._servers: dict[str, ForeignServer] = {}
        self._ticks = 0
        self._is_closed = self._is_stuck = False
        self._checked_at, self._busy_seconds = time.monotonic(), 0.0  # the latter since the last tick
        self._lock = threading.RLock()
        self._jobs: queue.SimpleQueue[tuple[Callable[..., object], tuple[Any, ...]]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)
        self._thread.start()
        atexit.register(self.close)  # a library's thread that calls Python during its exit would crash the process

    def monitor(self, name: str, listener: ChannelListener) -> None:
        self._post(self._add_listener, self._channel(name), listener)

    def read(self, name: str, done: Callable[[ChannelValue | ClassError], None]) -> None:
        request = ChannelRequest(self._channel(name), done, is_write=False)
        self._post(self._attempt, request, self._read)

    def write(
        self,
        name: str,
        value: Any,
        done: Callable[[ClassError | None], None],
        wait: bool = True,
        is_wanted: Callable[[], bool] | None = None,
        is_stop: bool = False,
    ) -> Callable[[], None]:
        request = ChannelRequest(self._channel(name), done, is_write=True, waits=wait)
        request.is_wanted, request.is_stop = is_wanted, is_stop
        self._post(self._attempt, request, self._begin_write, value)

        def give_up() -> None:
            request.done = None
            self._post(self._release, request)

        return give_up

    def check(self) -> None:
        now, before = time.monotonic(), self._checked_at
        self._checked_at = now
        self._busy_seconds += min(now - before, self._timeout / 4)  # a pause of the whole process counts little
        if self._busy_seconds >= self._timeout:
            with self._lock:
                self._is_stuck = True
                for channel in [channel for channel in list(self._channels.values()) if channel.is_live]:
                    self._lose(channel, "DANTE's own client", "DANTE's client is stuck in a call to its library")

    def close(self) -> None:
        atexit.unregister(self.close)
        with self._lock:
            self._is_closed = True
        self._post(int)  # wakes the thread
        if threading.current_thread() is not self._thread:
            self._thread.join(_CLOSE_TIMEOUT)  # a library may wait much longer for a frozen server

    # What a protocol does. All of these run on the source's thread.

    @abstractmethod
    def _open(self, channel: FollowedChannel) -> None:
        """Start to connect to a channel, and to follow it."""

    @abstractmethod
    def _read(self, request: ChannelRequest) -> None:
        """Ask for the value, and pass the result to `_end`."""

    @abstractmethod
    def _encode(self, channel: FollowedChannel, info: ChannelInfo, value: Any) -> Any:
        """Return a value as `_write` takes it. Raises RefusedError if it does not fit."""

    @abstractmethod
    def _write(self, request: ChannelRequest, data: Any) -> None:
        """Send a value if `_may_send` allows it, and pass the result to `_end`."""

    @abstractmethod
    def _probe(self, channel: FollowedChannel, answered: Callable[[], None]) -> None:
        """Send a harmless request to a channel's server, and call `answered` if that replies."""

    @abstractmethod
    def _shut_down(self) -> None:
        """Free all that the library holds."""

    def _flush(self) -> float:
        """Finish a batch of jobs. Returns the most seconds for which the thread may sleep."""
        return self._timeout

    def _server_key(self, channel: FollowedChannel, address: str) -> str:
        """Return a text that is the same for the channels for which one probe stands."""
        return address

    def _tick(self) -> None:
        """Probe the servers that are quiet, and give up on those that stay silent."""
        with self._lock:
            quiet = [channel for server in list(self._servers.values()) if (channel := self._count_silence(server))]
        for channel in quiet:
            self._check_server(channel)

    def _check_server(self, channel: FollowedChannel) -> None:
        """Have a channel's server show that it works, with a call of `_heard` or a value."""
        self._probe(channel, partial(self._heard, channel))

    # The source's thread.

    def _post(self, job: Callable[..., object], *arguments: Any) -> None:
        """Have the source's thread run a function."""
        self._jobs.put((job, arguments))

    def _post_update(self, job: Callable[..., object], *arguments: Any) -> None:
        """Post a job from a library's thread. That is held up if a server sends faster than the jobs are done."""
        while self._jobs.qsize() > _MAX_JOBS and not self._is_closed:
            time.sleep(0.001)
        self._jobs.put((job, arguments))

    def _run(self) -> None:
        next_tick = 0.0
        while not self._is_closed:
            try:
                if (now := time.monotonic()) >= next_tick:
                    next_tick = now + self._timeout / TICKS_PER_TIMEOUT
                    self._ticks, self._busy_seconds = self._ticks + 1, 0.0
                    if self._is_stuck:
                        self._post(self._recover)  # after the news that have come meanwhile
                    self._tick()
                    self._flush()
                sleep = min(next_tick - now, self._flush()) if self._jobs.empty() else 0
                job, arguments = self._jobs.get(timeout=sleep)
                job(*arguments)
            except queue.Empty:
                pass
            except Exception:
                _log.exception("%s has met an unexpected error, and goes on.", type(self).__name__)
        self._shut_down()

    def _recover(self) -> None:
        with self._lock:
            self._is_stuck = False
            for channel in list(self._channels.values()):
                self._announce(channel)

    def _channel(self, name: str) -> FollowedChannel:
        return self._channels.get(name) or self._channels.setdefault(name, FollowedChannel(name))

    def _add_listener(self, channel: FollowedChannel, listener: ChannelListener) -> None:
        with self._lock:
            channel.listeners.append(listener)
            if channel.is_live:
                self._call(listener.on_info, channel.info)
                self._call(listener.on_value, channel.value)
            elif channel.loss:
                self._call(listener.on_lost, *channel.loss)
        if len(channel.listeners) == 1:
            self._open(channel)

    def _count_silence(self, server: ForeignServer) -> FollowedChannel | None:
        """Count one more tick of a server's silence. Returns a channel to probe, if it is time for that."""
        readable = next((channel for channel in server.channels if channel.value is not None), None)
        if readable is None:
            return None
        server.silence += 1
        if server.silence == _LOST_TICKS:
            for channel in list(server.channels):
                self._lose(channel, server.address, "its server does not answer")
        return readable if server.silence % PROBE_TICKS == 0 else None

    def _attempt(self, request: ChannelRequest, step: Callable[..., None], *arguments: Any) -> None:
        """Take a request one step further, unless it has ended or its channel is lost."""
        with self._lock:
            if not request.channel.is_live:
                self._end(request, request.loss_error())
            if request.done is None:
                return
            if request not in request.channel.requests:
                request.channel.requests.append(request)
        try:
            step(request, *arguments)
        except ClassError as error:
            self._end(request, error)
        except Exception as error:  # each library has many of its own
            self._end(request, request.error(error))

    def _begin_write(self, request: ChannelRequest, value: Any) -> None:
        """Check a value, and send it once the server has answered a probe.

        Without the probe, a value could wait in the socket of a server that has just frozen, and take effect long after
        the write was given up.
        """
        channel, info = request.channel, request.channel.info
        if info is None:
            raise request.loss_error()
        if not info.is_writable:
            raise RefusedError(f"{channel.name} was not written: its server allows this client only to read it.")
        data = self._encode(channel, info, value)
        self._probe(channel, partial(self._post, self._attempt, request, self._write, data))

    def _release(self, request: ChannelRequest) -> None:
        with self._lock, contextlib.suppress(ValueError):
            request.channel.requests.remove(request)
        release, request.release = request.release, None
        if release is not None:
            release()

    # What a protocol reports, on any thread.

    def _connected(self, channel: FollowedChannel, address: str) -> None:
        """Note which server has a channel."""
        with self._lock:
            self._leave_server(channel)
            key = self._server_key(channel, address)
            channel.server = self._servers.get(key) or self._servers.setdefault(key, ForeignServer(address, key))
            channel.server.channels[channel] = None

    def _disconnected(self, channel: FollowedChannel, address: str, reason: str) -> None:
        """Note that a channel has no connection. It needs `_connected`, a description and a value to come back."""
        with self._lock:
            self._leave_server(channel)
            channel.info = channel.value = None
            self._lose(channel, address, reason)

    def _failed(self, channel: FollowedChannel, reason: str) -> None:
        """Note that a channel has no value, for a reason of its own. Its next value brings it back."""
        with self._lock:
            channel.value = None
            self._heard(channel)
            self._lose(channel, "", reason)

    def _set_info(self, channel: FollowedChannel, info: ChannelInfo) -> None:
        with self._lock:
            if info == channel.info:
                return
            channel.info = info
            if channel.is_live:
                for listener in channel.listeners:
                    self._call(listener.on_info, info)
            else:
                self._announce(channel)

    def _set_value(self, channel: FollowedChannel, value: ChannelValue) -> None:
        with self._lock:
            channel.value = value
            if channel.is_live and channel.server is not None:
                channel.server.silence = 0
                for listener in channel.listeners:
                    self._call(listener.on_value, value)
            else:
                self._heard(channel)
                self._announce(channel)

    def _heard(self, channel: FollowedChannel) -> None:
        """Note that a channel's server works. If it was lost for its silence, its channels come back."""
        with self._lock:
            if (server := channel.server) is not None:
                silence, server.silence = server.silence, 0
                if silence >= _LOST_TICKS:
                    for other in list(server.channels):
                        self._announce(other)

    def _may_send(self, request: ChannelRequest) -> bool:
        """Whether a write's value may leave now. This is true once at most, and never after the write has ended."""
        with self._lock:
            if request.done is None or request.is_sent:
                return False
            if request.is_wanted is not None and not request.is_wanted():
                detail = f"{request.channel.name} was not written: DANTE was held up for too long before it could send."
                self._end(request, RefusedError(detail, code=Code.COMMAND_EXPIRED))
                return False
            request.is_sent = True
            return True

    def _end(self, request: ChannelRequest, result: ChannelValue | ClassError | None) -> None:
        with self._lock:
            done, request.done = request.done, None
            if done is not None:
                self._post(self._release, request)
                self._call(done, result)

    # These need the lock.

    def _leave_server(self, channel: FollowedChannel) -> None:
        server, channel.server = channel.server, None
        if server is not None:
            del server.channels[channel]
            if not server.channels:
                del self._servers[server.key]

    def _announce(self, channel: FollowedChannel) -> None:
        """Give a channel's description and value to its listeners, if it has both and they wait for them."""
        is_answering = channel.server is not None and channel.server.silence < _LOST_TICKS and not self._is_stuck
        if is_answering and not channel.is_live and channel.info is not None and channel.value is not None:
            channel.is_live, channel.loss = True, None
            for listener in channel.listeners:
                self._call(listener.on_info, channel.info)
                self._call(listener.on_value, channel.value)

    def _lose(self, channel: FollowedChannel, address: str, reason: str) -> None:
        if channel.loss != (address, reason):
            channel.is_live, channel.loss = False, (address, reason)
            for listener in channel.listeners:
                self._call(listener.on_lost, address, reason)
            for request in list(channel.requests):
                self._end(request, request.loss_error())

    def _call(self, callback: Callable[..., None], *arguments: Any) -> None:
        try:
            if not self._is_closed:
                callback(*arguments)
        except Exception:  # the other listeners must still be told
            _log.exception("A listener of %s has failed.", type(self).__name__)
