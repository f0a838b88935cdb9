import asyncio
import threading

from dante.link.loop import watch_bell
from dante.mailbox._core import Bell
from tests.harness import WAIT_TIMEOUT


def test_rings_while_the_event_loop_is_blocked_give_one_call_and_a_later_ring_gives_another():
    bell, waiting = Bell(memoryview(bytearray(8))), threading.Condition()

    class ObservedBell:
        count, seen = bell.count, None

        def wait(self, seen, seconds):
            with waiting:
                self.seen = seen
                waiting.notify()
            bell.wait(seen, seconds)

    async def main():
        observed, calls = ObservedBell(), asyncio.Queue()
        watch_bell(observed, lambda: calls.put_nowait(bell.count()))
        for rings in (400, 1):
            for _ in range(rings):
                bell.ring()
                with waiting:
                    assert waiting.wait_for(lambda: observed.seen == bell.count(), WAIT_TIMEOUT)
            assert (await asyncio.wait_for(calls.get(), WAIT_TIMEOUT), calls.qsize()) == (bell.count(), 0)

    asyncio.run(main())
