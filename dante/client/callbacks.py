"""Running users' callbacks where they can hold up neither the ALIVE counter nor the mailbox."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

_log = logging.getLogger("dante")


def call_guarded(callback: Callable[[Any], object], argument: object) -> None:
    try:
        callback(argument)
    except Exception:
        _log.exception("The callback %r failed.", callback)


class CallbackThread:
    """In order, on a thread that exists only while there are some to run."""

    def __init__(self) -> None:
        self._due: deque[tuple[Callable[[Any], object], object]] = deque()
        self._lock = threading.RLock()
        self._running = False

    def call_soon(self, callback: Callable[[Any], object], argument: object) -> None:
        with self._lock:
            self._due.append((callback, argument))
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="dante callbacks", daemon=True).start()

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._due:
                    self._running = False
                    return
                due = self._due.popleft()
            call_guarded(*due)
