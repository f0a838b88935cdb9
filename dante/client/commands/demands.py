"""Requests that an element keeps measuring. They are renewed after a restart of any part of the plant."""

import contextlib
import threading
from collections import Counter
from typing import Self

from dante.client.commands.exchange import CommandState, Exchange
from dante.client.reading.reader import Reader
from dante.errors import DanteError
from dante.mailbox.central import CpuState
from dante.mailbox.messages import MEASURE_CONTINUOUSLY

_RENEW_INTERVAL = 0.5


class Demand:
    """A request that an element keeps measuring. `Console.demand` returns it; do not make one yourself.

    The element measures until this is closed, or its console is. It can be used in a `with` statement.

    Args:
        keeper: What holds the console's demands, or None if there is nothing to hold.
        element: The element's name.
    """

    def __init__(self, keeper: "DemandKeeper | None", element: str) -> None:
        self._keeper = keeper
        self._element = element

    def close(self) -> None:
        """End the request. The element stops measuring when nobody else asks. Closing it again does nothing."""
        keeper, self._keeper = self._keeper, None
        if keeper is not None:
            keeper.drop(self._element)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class DemandKeeper:
    """Holds one console's demands.

    All demands on one element share one command `WANT on`, which stays open. If that ends, a thread sends it again.
    """

    def __init__(self, reader: Reader, exchange: Exchange) -> None:
        self._reader = reader
        self._exchange = exchange
        self._lock = threading.RLock()
        self._holders: Counter[str] = Counter()
        self._commands: dict[str, CommandState] = {}
        self._idle: threading.Event | None = None

    def hold(self, element: str, field: str = "") -> Demand:
        """Add a demand on an element. With a `field`, do so only if that field is measured on demand."""
        if self._exchange.why_unusable:
            raise DanteError(self._exchange.why_unusable)
        view = self._reader.element(element)  # this raises for an unknown name
        if field and view is not None and field not in view.element_class.on_demand:
            return Demand(None, element)
        with self._lock:
            self._holders[element] += 1
            self._renew(element)
            if self._idle is None:
                self._idle = threading.Event()
                threading.Thread(target=self._renew_until, args=(self._idle,), name="demands", daemon=True).start()
        return Demand(self, element)

    def drop(self, element: str) -> None:
        """Remove a demand. After the last one on an element, tell the element to stop measuring."""
        with self._lock:
            self._holders[element] -= 1
            if self._holders[element]:
                return
            del self._holders[element]
            command = self._commands.pop(element, None)
            if command is not None and not command.poll():
                with contextlib.suppress(DanteError):  # a closed console's requests have lapsed already
                    self._send_want(element, "off")
            if not self._holders and self._idle is not None:
                self._idle.set()
                self._idle = None

    def _renew_until(self, idle: threading.Event) -> None:
        while not idle.wait(_RENEW_INTERVAL) and not self._exchange.why_unusable:
            with self._lock:
                for element in list(self._holders):
                    self._renew(element)

    def _renew(self, element: str) -> None:
        """Send `WANT on`, unless one is open or the element cannot accept it now."""
        if element in self._commands and not self._commands[element].poll():
            return
        with contextlib.suppress(DanteError):  # a reload may have removed the element
            view = self._reader.element(element)
            if view is None or not view.element_class.on_demand or not view.devil.source.live():
                return
            # While the plant cannot accept the command, each attempt would add an error to the console's messages.
            central = self._reader.current_file().central
            if central.caron_is_running() and central.status(view.devil.window.cpu).state is CpuState.ALIVE:
                self._commands[element] = self._send_want(element, "on")

    def _send_want(self, element: str, setting: str) -> CommandState:
        command = CommandState(self._exchange, self._exchange.attachment)
        self._exchange.send(command, MEASURE_CONTINUOUSLY, element, [setting])
        return command
