"""The connection to a Tango device, and the threads for the calls that wait for a device's answer."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import tango

_log = logging.getLogger(__name__)
# The errors that say that a call has not reached its device, or that no answer has come.
CONNECTION_ERRORS = (tango.ConnectionFailed, tango.CommunicationFailed)
_THREADS = 8
_MIN_CALL_TIMEOUT = 3.0  # Tango's default, for which devices are written


class TangoConnection:
    """One connection to a device, with its subscriptions. It is never mended, but replaced. Its methods block."""

    def __init__(self, address: str, timeout: float) -> None:
        self.proxy: Any = tango.DeviceProxy(address, green_mode=tango.GreenMode.Synchronous)
        self.proxy.set_transparency_reconnection(False)  # or Tango would repeat a write on a new connection
        self.proxy.set_timeout_millis(int(1000 * max(timeout, _MIN_CALL_TIMEOUT)))
        self.proxy.ping()
        self._subscriptions: list[int] = []

    def subscribe(self, attribute: str, event_type: Any, callback: Callable[[Any], None]) -> None:
        """Follow an attribute's events, if the device offers them. The present state comes before this returns."""
        try:
            self._subscriptions.append(self.proxy.subscribe_event(attribute, event_type, callback))
        except CONNECTION_ERRORS:
            raise
        except tango.DevFailed:
            self.proxy.ping()  # a device that has frozen gives such an error too, and would give it for each attribute

    def close(self) -> None:
        while self._subscriptions:
            with contextlib.suppress(tango.DevFailed):
                self.proxy.unsubscribe_event(self._subscriptions.pop())


class TangoThreads:
    """A fixed number of threads for blocking calls. Unlike those of an executor, they never delay the process's end."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self.submit = self._calls.put
        self._threads = [threading.Thread(target=self._run, name="TangoCalls", daemon=True) for _ in range(_THREADS)]
        for thread in self._threads:
            thread.start()

    def _run(self) -> None:
        with tango.EnsureOmniThread():  # Tango's events need it
            while call := self._calls.get():
                try:
                    call()
                except Exception:
                    _log.exception("A call to Tango has met an unexpected error.")

    def close(self, timeout: float) -> None:
        """Let the threads finish what has been submitted, and wait for that for up to `timeout` seconds."""
        deadline = time.monotonic() + timeout
        for _ in self._threads:
            self._calls.put(None)
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
