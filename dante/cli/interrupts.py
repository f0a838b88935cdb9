"""Ctrl-C and SIGTERM while a command of the command line moves hardware."""

import signal
import threading
from typing import Any, Self


class Interrupts:
    """Notes the first Ctrl-C or SIGTERM, so that none falls between sending a command and following it.

    Ctrl-C after that raises KeyboardInterrupt. It counts in a shell's background job too, which would ignore it.
    """

    def __init__(self) -> None:
        self.has_come = False
        self._before: dict[int, Any] = {}

    def _note(self, number: int, _: object) -> None:
        if self.has_come and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.has_come = True

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._before = {number: signal.signal(number, self._note) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)
