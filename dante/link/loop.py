"""The link's main loop: it passes packets, bells and ticks to this host's side of the link, and sends the results."""

import asyncio
import signal
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import monotonic_ns, time_ns

from dante.link.centre.requests import CentreRequests
from dante.link.centre.side import CentreSide
from dante.link.plan import LinkPlan
from dante.link.remote.requests import obey_order, open_socket
from dante.link.remote.side import RemoteSide
from dante.link.side import LinkSide
from dante.link.transport.connection import NatsConnection, Outage
from dante.link.transport.wire import HEADER_SIZE, PACKET_BYTES
from dante.mailbox._core import Bell
from dante.mailbox.central import beat_interval
from dante.mailbox.hosts import CENTRE
from dante.mailbox.mapfile import MapFile

# A DEVIL rings no bell when it writes a record, so the windows are checked this often, in seconds.
_TICK = 0.02
# After SIGTERM, the link goes on for this many ticks, to send what is left and to take back the leases.
_LEAST_CLOSING_TICKS, _MOST_CLOSING_TICKS = 2, 50


def watch_bell(bell: Bell, on_ring: Callable[[], None]) -> None:
    """Have the running event loop call `on_ring` after the bell has rung. Rings during a stall give only one call."""
    loop, is_queued = asyncio.get_running_loop(), threading.Lock()

    def call() -> None:
        is_queued.release()
        on_ring()

    def watch(seen: int) -> None:  # only a thread can wait for a bell
        while not loop.is_closed():
            bell.wait(seen, 1.0)
            if bell.count() != seen:
                seen = bell.count()
                if is_queued.acquire(blocking=False):
                    loop.call_soon_threadsafe(call)

    threading.Thread(target=watch, args=(bell.count(),), daemon=True).start()


class LinkProcess:
    """Runs the link of one host.

    Any exception ends the process, and the supervisor starts a new one. So a link never goes on with half-done work.
    """

    def __init__(self, plan: LinkPlan, file: MapFile) -> None:
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        # A desk has no DEVIL to check, and everything else in a tick happens once a beat.
        is_desk = plan.host != CENTRE and not plan.devils[plan.host]
        self._tick_interval = max(beat_interval(plan.timeout) / 3, _TICK) if is_desk else _TICK
        self._folder = Path(plan.folder)
        self._side: LinkSide
        if plan.host == CENTRE:
            self._side = CentreSide(plan, file, CentreRequests(plan, self._do_and_send).serve, monotonic_ns())
        else:
            self._side = RemoteSide(plan, file, partial(obey_order, self._folder), monotonic_ns())
        self._connection = NatsConnection(plan, self._side.subscriptions(), self._receive, self._note_outage)

    async def run(self) -> None:
        """Run until SIGTERM, or raise what has failed."""
        # Not through the event loop: it drops a signal when the bells have filled its wake-up pipe.
        signal.signal(signal.SIGTERM, lambda *_: setattr(self._side, "is_closing", True))
        if isinstance(self._side, RemoteSide):
            self._request_server = await open_socket(self._folder, self._side.ask, self._do_and_send)
        for bell, pump in self._side.bells():
            watch_bell(bell, partial(self._do_and_send, pump))
        tasks = [asyncio.create_task(self._connection.run()), asyncio.create_task(self._tick_until_closed())]
        ended, _ = await asyncio.wait([*tasks, self._failure], return_when=asyncio.FIRST_COMPLETED)
        ended.pop().result()

    def _note_outage(self, outage: Outage | None) -> None:
        self._side.outage = outage
        self._side.piece_bytes = min(PACKET_BYTES, self._connection.max_payload - HEADER_SIZE)

    def _receive(self, subject: str, packet: bytes) -> None:
        self._do_and_send(lambda: self._side.receive(subject, packet, monotonic_ns(), time_ns()))

    def _do_and_send(self, work: Callable[[], None] = lambda: None) -> None:
        """Do some work on the side, and send the packets that are then ready. An exception in either ends `run`."""
        try:
            work()
            self._send()
        except Exception as error:  # asyncio would only log it
            if not self._failure.done():
                self._failure.set_exception(error)

    def _send(self, is_tick: bool = False) -> None:
        for subject, packet in self._side.packets(monotonic_ns(), time_ns(), is_tick):
            self._connection.publish(subject, packet)

    async def _tick(self) -> None:
        await asyncio.sleep(self._tick_interval)
        self._side.tick(monotonic_ns())
        self._send(is_tick=True)

    async def _tick_until_closed(self) -> None:
        while not self._side.is_closing:
            await self._tick()
        for ticks in range(1, _MOST_CLOSING_TICKS):  # the tick above was the first
            if ticks >= _LEAST_CLOSING_TICKS and self._side.may_close():
                break
            await self._tick()
        self._side.close()
        self._send()
        await self._connection.flush()
