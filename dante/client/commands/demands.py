"""Open-ended requests for measurements, kept up through restarts of any part of the plant."""

import contextlib
import threading
from collections import Counter
from typing import Self

from dante.client.commands.exchange import Exchange
from dante.client.commands.tickets import Ticket
from dante.client.reading.reader import Reader
from dante.errors import DanteError
from dante.mailbox.central import CpuState
from dante.mailbox.messages import WANT

_LOOK_EVERY = 0.5


class Demand:
    """Made by `Console.demand`. The element measures until this is closed, or its console is."""

    def __init__(self, keeper: "DemandKeeper | None", element: str) -> None:
        self._keeper = keeper
        self._element = element

    def close(self) -> None:
        keeper, self._keeper = self._keeper, None
        if keeper is not None:
            keeper.drop(self._element)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class DemandKeeper:
    """A console's demands on one element are one `WANT on`, which stays open. If it ends, it is sent again."""

    def __init__(self, reader: Reader, exchange: Exchange) -> None:
        self._reader = reader
        self._exchange = exchange
        self._lock = threading.RLock()
        self._holders: Counter[str] = Counter()
        self._tickets: dict[str, Ticket] = {}
        self._idle: threading.Event | None = None

    def hold(self, element: str, field: str = "") -> Demand:
        """With a `field`, only if that is measured on demand."""
        if self._exchange.unusable:
            raise DanteError(self._exchange.unusable)
        view = self._reader.element(element)  # refuses an unknown name
        if field and view is not None and field not in view.element_class.on_demand:
            return Demand(None, element)
        with self._lock:
            self._holders[element] += 1
            self._renew(element)
            if self._idle is None:
                self._idle = threading.Event()
                threading.Thread(target=self._attend, args=(self._idle,), name="demands", daemon=True).start()
        return Demand(self, element)

    def drop(self, element: str) -> None:
        with self._lock:
            self._holders[element] -= 1
            if self._holders[element]:
                return
            del self._holders[element]
            ticket = self._tickets.pop(element, None)
            if ticket is not None and not ticket.done:
                with contextlib.suppress(DanteError):  # a closed console's requests have lapsed already
                    self._exchange.send(WANT, element, ["off"], 0, 0, None)
            if not self._holders and self._idle is not None:
                self._idle.set()
                self._idle = None

    def _attend(self, idle: threading.Event) -> None:
        while not idle.wait(_LOOK_EVERY) and not self._exchange.unusable:
            with self._lock:
                for element in list(self._holders):
                    self._renew(element)

    def _renew(self, element: str) -> None:
        if element in self._tickets and not self._tickets[element].done:
            return
        with contextlib.suppress(DanteError):  # a reload may have taken the element away
            view = self._reader.element(element)
            if view is None or not view.element_class.on_demand or not view.devil.source.live():
                return
            # Sent into a plant that cannot take it, it would raise an error at every look.
            central = self._reader.current_file().central
            if central.caron_is_running() and central.status(view.devil.window.cpu).state is CpuState.ALIVE:
                self._tickets[element] = self._exchange.send(WANT, element, ["on"], 0, 0, None)
