"""The link's main loop."""

import asyncio
import signal
import threading
from collections.abc import Callable
from time import monotonic_ns, time_ns

from dante.link.centre.requests import Errands
from dante.link.centre.side import CentreSide
from dante.link.plan import LinkPlan
from dante.link.remote.side import RemoteSide
from dante.link.side import LinkSide
from dante.link.transport.connection import NatsConnection
from dante.link.transport.wire import HEADER_SIZE, PACKET_BYTES
from dante.link.turns import TurnTakingLoop
from dante.mailbox._core import Bell
from dante.mailbox.central import beat_interval
from dante.mailbox.hosts import CENTRE
from dante.mailbox.mapfile import MapFile

# A DEVIL rings no bell when it writes a record, so the windows are looked at this often.
_TICK = 0.02
_CLOSING_TICKS = range(2, 50)


class LinkProcess:
    """Any exception ends the process, and the supervisor starts another: a link never goes on half-done."""

    def __init__(self, plan: LinkPlan, file: MapFile, loop: TurnTakingLoop) -> None:
        self._loop = loop
        # A desk has no such window, and all else that it does in a tick goes by the beat.
        is_desk = plan.host != CENTRE and not plan.devils[plan.host]
        self._pause = max(beat_interval(plan.timeout) / 3, _TICK) if is_desk else _TICK
        self._errands = Errands(plan, self._pump)
        self._side: LinkSide
        if plan.host == CENTRE:
            self._side = CentreSide(plan, file, self._errands.serve, monotonic_ns())
        else:
            self._side = RemoteSide(plan, file, self._errands.obey, monotonic_ns())
        self._connection = NatsConnection(plan, self._side.subscriptions(), self._receive, self._note_outage)
        self._fault: asyncio.Future[None] = self._loop.create_future()

    async def run(self) -> None:
        self._loop.add_signal_handler(signal.SIGTERM, setattr, self._side, "is_closing", True)
        if isinstance(self._side, RemoteSide):
            self._server = await self._errands.listen(self._side.ask)
        for bell, pump in self._side.bells():
            threading.Thread(target=self._listen, args=(bell, pump), daemon=True).start()
        tasks = [asyncio.create_task(work()) for work in (self._connection.keep, self._tick)]
        ended, _ = await asyncio.wait([*tasks, self._fault], return_when=asyncio.FIRST_COMPLETED)
        ended.pop().result()

    def _note_outage(self, outage: tuple[str, bool] | None) -> None:
        self._side.outage = outage
        self._side.piece_bytes = min(PACKET_BYTES, self._connection.max_payload - HEADER_SIZE)

    def _send(self, is_tick: bool = False) -> None:
        if packets := self._side.packets(monotonic_ns(), time_ns(), is_tick):
            self._connection.publish(packets)

    def _fail(self, error: Exception) -> None:
        if not self._fault.done():
            self._fault.set_exception(error)
            self._loop.call_soon_threadsafe(lambda: None)  # this may be a bell's thread, and the loop asleep

    def _receive(self, subject: str, packet: bytes) -> None:
        try:
            self._side.receive(subject, packet, monotonic_ns(), time_ns())
            self._send()
        except Exception as error:  # the client would swallow it
            self._fail(error)

    def _listen(self, bell: Bell, pump: Callable[[], None]) -> None:
        """A thread for each bell: the event loop cannot wait for one."""
        seen = bell.count()
        while True:
            bell.wait(seen, 1.0)
            if bell.count() != seen:
                with self._loop.turn:
                    seen = bell.count()
                    self._pump(pump)

    def _pump(self, pump: Callable[[], None] = lambda: None) -> None:
        try:
            pump()
            self._send()
        except Exception as error:  # and so would the loop
            self._fail(error)

    async def _tick(self) -> None:
        side, closing = self._side, 0
        while closing < _CLOSING_TICKS.start or (closing in _CLOSING_TICKS and not side.may_close()):
            await asyncio.sleep(self._pause)
            closing += side.is_closing
            side.tick(monotonic_ns())
            self._send(is_tick=True)
        side.close()
        self._send()
        await self._connection.drain()
