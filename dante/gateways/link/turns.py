"""An event loop that lets other threads work in its place while it sleeps."""

import asyncio
import selectors
import threading


class _Selector(selectors.EpollSelector):
    def __init__(self, turn: threading.Lock) -> None:
        super().__init__()
        self._turn = turn

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        self._turn.release()
        try:
            return super().select(timeout)
        finally:
            self._turn.acquire()


class TurnTakingLoop(asyncio.SelectorEventLoop):
    """A thread that holds `turn` may do what a callback may, and saves waking the loop for it. What it schedules
    runs when the loop next wakes."""

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self.turn.acquire()
        super().__init__(_Selector(self.turn))
