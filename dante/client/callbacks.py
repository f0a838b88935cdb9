"""Running users' callbacks on a thread where they delay neither the ALIVE counter nor the mailbox."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

_log = logging.getLogger("dante")


def call_guarded(callback: Callable[[Any], object], argument: object) -> None:
    """Call a user's callback, and log an exception instead of raising it."""
    try:
        callback(argument)
    except Exception:
        _log.exception("The callback %r failed.", callback)


class CallbackThread:
    """Runs callbacks in order, on a thread that exists only while some are waiting."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Callable[[Any], object], object]] = deque()
        self._lock = threading.RLock()
        self._running = False

    def call_soon(self, callback: Callable[[Any], object], argument: object) -> None:
        with self._lock:
            self._waiting.append((callback, argument))
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="dante callbacks", daemon=True).start()

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._running = False
                    return
                callback, argument = self._waiting.popleft()
            call_guarded(callback, argument)
