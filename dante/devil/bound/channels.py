"""A channel as the main loop sees it, and the queue that takes its events there from the protocol's thread."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from dante.errors import Code, RefusedError
from dante.foreign.source import ChannelInfo, ChannelSource, ChannelValue

# While updates keep coming, the main loop takes them at this interval in seconds, and is not woken for each.
_BATCH_INTERVAL = 0.01
# The main loop takes the updates of at most this many channels before it looks for commands again.
_BATCH_CHANNELS = 500


class ChannelLoss(NamedTuple):
    """Why a channel cannot be read. `server` is shared by all the channels that were lost together, or is ""."""

    server: str
    reason: str


NOT_YET = ChannelLoss("", "it has not answered yet")
NOT_FOUND = ChannelLoss("", "no server has answered for it")


class BoundChannel:
    """One channel of one element. The three `on_` methods run on the protocol's thread, and only queue their event.

    At most `depth` events wait. Then the oldest gives way, so the newest state is never lost.

    Attributes:
        address: Its full address. `name` is that without the scheme.
        info: What its server last said about it, or None.
        loss: Why it cannot be read, or None.
        on_event: Is called with each new value, and with None when `info` or `loss` has changed.
    """

    def __init__(self, address: str, source: ChannelSource | None, queue: "ChannelQueue", depth: int) -> None:
        self.address = address
        self.scheme, _, self.name = address.partition("://")
        self.source = source
        self.info: ChannelInfo | None = None
        self.loss: ChannelLoss | None = NOT_YET
        self.on_event: Callable[[ChannelValue | None], None] = _ignore
        self._queue = queue
        self._depth = depth
        self._events: deque[tuple[ChannelInfo | None, ChannelValue | ChannelLoss | None]] = deque(maxlen=depth)
        self._is_queued = False
        # These two are the protocol's thread's own.
        self._newest_info: ChannelInfo | None = None
        self._is_live = False

    def on_info(self, info: ChannelInfo) -> None:
        self._newest_info = info
        if self._is_live:  # otherwise a value follows
            self._put(None)

    def on_value(self, value: ChannelValue) -> None:
        self._is_live = True
        self._put(value)

    def on_lost(self, server: str, reason: str) -> None:
        self._is_live = False
        self._put(ChannelLoss(server and f"{server} ({self.scheme})", reason))

    def _put(self, event: ChannelValue | ChannelLoss | None) -> None:
        info = self._newest_info
        if len(self._events) == self._depth and not (info and info.count):  # of an array, only the newest is wanted
            self._queue.dropped += 1
        self._events.append((info, event))
        if not self._is_queued:
            self._is_queued = True
            self._queue.put(self)

    def take_events(self) -> None:
        """Pass the waiting events to `on_event`."""
        self._is_queued = False
        for _ in range(len(self._events)):
            info, event = self._events.popleft()
            if isinstance(event, ChannelLoss):
                self.lose(event)
                continue
            self.info = info
            if self.loss is not None and event is not None:
                self._queue.is_back[self.loss.server] = True
                self.loss = None
            self.on_event(event)

    def lose(self, loss: ChannelLoss) -> None:
        self.loss = loss
        if loss.server:
            self._queue.is_back[loss.server] = False
        self.on_event(None)

    def connected_info(self) -> ChannelInfo:
        """Return `info`. Raises RefusedError if the channel cannot be reached."""
        if self.loss is not None or self.info is None:
            raise RefusedError(self.explain_loss(), code=Code.CONNECTION_LOST)
        return self.info

    def explain_loss(self) -> str:
        return f"{self.address} is disconnected: {(self.loss or NOT_YET).reason}"


def _ignore(_: ChannelValue | None) -> None:
    """Take the event of a channel whose values are not used."""


class ChannelQueue:
    """The channels that have events for the main loop. Each is here at most once. `wake` wakes the main loop.

    Attributes:
        dropped: How many updates have given way to newer ones, because the main loop did not keep up.
        is_back: By server: whether its latest change was a channel's return and not a loss. "" is for first answers.
    """

    def __init__(self, wake: Callable[[], None]) -> None:
        self.dropped = 0
        self.is_back: dict[str, bool] = {}
        self._wake = wake
        self._channels: deque[BoundChannel] = deque()
        self._is_idle = True
        self._next_batch = 0.0

    @property
    def due(self) -> float:
        """The monotonic time at which to call `deliver`, unless the main loop is woken earlier."""
        return math.inf if self._is_idle else self._next_batch

    def put(self, channel: BoundChannel) -> None:
        """Add a channel, from any thread."""
        self._channels.append(channel)
        if self._is_idle:
            self._is_idle = False
            self._wake()

    def deliver(self, now: float, at_once: bool = False) -> None:
        """Have the channels pass their events on, if a batch is due or they are wanted `at_once`."""
        channels = self._channels
        if now < self._next_batch and not at_once:
            return
        self._is_idle = True  # before the look at the queue, so that `put` wakes the loop for anything later
        if count := len(channels):
            self._is_idle = False
            self._next_batch = now if count > _BATCH_CHANNELS else now + _BATCH_INTERVAL
            for _ in range(min(count, _BATCH_CHANNELS)):
                channels.popleft().take_events()
