"""An event loop that lets other threads work in its place while it sleeps."""

import asyncio
import selectors
import threading


class Turn:
    """A lock that nobody takes twice while another waits. With a plain one a busy thread could starve the loop."""

    def __init__(self) -> None:
        self._next, self._held = threading.Lock(), threading.Lock()
        self.release = self._held.release

    def __enter__(self) -> None:
        with self._next:
            self._held.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    acquire = __enter__


class _Selector(selectors.EpollSelector):
    def __init__(self, turn: Turn) -> None:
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
        self.turn = Turn()
        self.turn.acquire()
        super().__init__(_Selector(self.turn))
