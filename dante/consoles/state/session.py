"""What all the screens of one console share: its number, the records of this moment, its commands and reservations."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

from dante.client import Console, Demand, Record, Ticket
from dante.client.reading.plant_status import CpuStatus, cpu_statuses, gateway_statuses, has_users
from dante.client.reading.reader import Reader
from dante.client.reading.views import ElementView, undescribed_fields
from dante.consoles.state.element_index import ElementIndex
from dante.consoles.state.message_history import MessageHistory
from dante.errors import Code, CommandError, DanteError, UnknownNameError
from dante.mailbox._core import MapFault
from dante.mailbox.layouts import CARON
from dante.mailbox.messages import DEMAND, RELEASE, STOP

REFRESH_SECONDS = 0.1
_SURVEY_SECONDS = 1.0
# A RELE that ended so was not refused, and is sent again.
_INTERRUPTED = (Code.STOPPED, Code.CPU_NOT_ALIVE, Code.OUTCOME_UNKNOWN, Code.COMMAND_EXPIRED, Code.QUEUE_FULL)

Ending = Callable[[CommandError | None], None]


class _Sent(NamedTuple):
    ticket: Ticket
    service: str
    element: str
    parameters: tuple[object, ...]
    on_end: Ending | None


class ConsoleSession:
    """Nothing is pushed. The window calls `advance` on a timer, and each screen then pulls what it shows."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.reader = Reader(folder)
        self.console = Console(self.reader)
        self.has_users = False
        self.catalogue = ElementIndex(self.reader)
        self.book = MessageHistory()
        self.caron_is_running = True
        self.cpus: list[CpuStatus] = []
        self.gateway_details: dict[int, str] = {}
        self.surveyed_at = -_SURVEY_SECONDS
        self._sights: dict[str, tuple[ElementView | None, Record]] = {}
        self._sent: list[_Sent] = []
        self._work: dict[object, set[str]] = {}
        self._demands: dict[object, list[Demand]] = {}
        self._commanded: set[str] = set()
        self._abandoned: set[str] = set()
        self._errands: list[tuple[Future[object], Callable[[str], None]]] = []
        self.advance()

    @property
    def plant_name(self) -> str:
        return self.reader.file.central.plant

    def advance(self) -> None:
        self.caron_is_running = self.reader.current_file().central.caron_is_running()
        self.has_users = has_users(self.reader)
        # Endings first: a record read after them shows what the command did.
        self._take_endings()
        self._sights.clear()
        for message in self.console.messages():
            self.book.add(message)
        self._release_abandoned()
        self._finish_errands()
        if time.monotonic() - self.surveyed_at >= _SURVEY_SECONDS:
            self.catalogue.follow()
            with contextlib.suppress(DanteError, MapFault):  # CARON has then stopped, which the bar tells
                self._survey()
            self.surveyed_at = time.monotonic()

    def _survey(self) -> None:
        cpus, gateways = cpu_statuses(self.reader), gateway_statuses(self.reader)
        self.gateway_details = {status.cpu: detail or "It is starting." for status, detail in gateways}
        self.cpus = sorted([*cpus, *(status for status, _ in gateways)], key=lambda each: each.role == "console")

    def close(self) -> None:
        """Leaving in good order releases all that this console holds."""
        self.console.close()

    def view(self, element: str) -> ElementView | None:
        """None unless its DEVIL has described it."""
        return (self._sights.get(element) or self._look_at(element))[0]

    def record(self, element: str) -> Record:
        """Read once for each refresh, so that all instruments show the same moment. It never raises."""
        return (self._sights.get(element) or self._look_at(element))[1]

    def sight(self, element: str) -> tuple[ElementView | None, Record]:
        """Both of the above, for what asks hundreds of times in a refresh."""
        return self._sights.get(element) or self._look_at(element)

    def _look_at(self, element: str) -> tuple[ElementView | None, Record]:
        view = None
        try:
            if element not in self.catalogue.entries:  # spares the reader's search for a near name
                raise UnknownNameError
            view = self.reader.element(element)
            try:
                record = Record(view.read()) if view else self.reader.read(element)
            except MapFault:
                record = self.reader.read(element)
        except UnknownNameError:
            record = Record(undescribed_fields(element, 0, "the plant has no such element"))
        except DanteError:
            record = Record(undescribed_fields(element, 0, "the map is unusable"))
        self._sights[element] = sight = (view, record)
        return sight

    def obstacle(self, service: str, element: str, *parameters: object) -> str:
        """Why a command would not get through now; empty if it would. The DEVIL has the last word."""
        if not self.caron_is_running:
            return self.reader.explain_silence(CARON)
        if element not in self.catalogue.entries:
            return "the plant has no such element"
        if not self.console.may(service, element, *parameters):
            return f"{self.console.user} lacks the right" if self.console.user else "nobody is logged in"
        if service == STOP:
            return ""
        record = self.record(element)
        if record.quality == "stale":
            return record.quality_reason
        needs_it_free = service != DEMAND and (service, *parameters) != (RELEASE, "force")
        if needs_it_free and record.owner not in (None, self.console.number):
            return f"console {record.owner} holds it"
        return ""

    def send(
        self, service: str, element: str, *parameters: object, latest: bool = False, on_end: Ending | None = None
    ) -> Ticket:
        ticket = self.console.send(service, element, *parameters, latest=latest)
        self._sent.append(_Sent(ticket, service, element, parameters, on_end))
        self._commanded.add(element)
        return ticket

    def requested(self, service: str, element: str) -> Any:
        """The first parameter of this console's newest such command that has not ended, or None."""
        for sent in reversed(self._sent):
            if sent.element == element and sent.service == service and sent.parameters:
                return sent.parameters[0]
        return None

    def _take_endings(self) -> None:
        ended = [sent for sent in self._sent if sent.ticket.done]
        for sent in ended:
            self._sent.remove(sent)
            if sent.on_end:
                sent.on_end(sent.ticket.error)

    def held(self) -> list[str]:
        """The elements that this console's panels have reserved."""
        return sorted(element for element in self._commanded if self.record(element).owner == self.console.number)

    def work_on(self, panel: object, elements: Iterable[str]) -> None:
        """The one place that knows which panel works on which elements."""
        self._work.setdefault(panel, set()).update(elements)

    def keep_measuring(self, panel: object, elements: Iterable[str]) -> None:
        """Hold the request of each that measures on demand, in place of those that the panel held before."""
        before, views = self._demands.pop(panel, []), {element: self.view(element) for element in elements}
        if wanted := [element for element, view in views.items() if view and view.element_class.on_demand]:
            self._demands[panel] = [self.console.demand(element) for element in wanted]
        for demand in before:
            demand.close()

    def hand_over(self, panel: object, successor: object) -> None:
        self.keep_measuring(panel, ())
        self.work_on(successor, self._work.pop(panel, ()))

    def is_open(self, panel: object) -> bool:
        return panel in self._work

    def is_worked_on(self, element: str) -> bool:
        return any(element in elements for elements in self._work.values())

    def forget_panel(self, panel: object) -> None:
        """The panel is closed. Release what this console holds of its elements, unless another works on them."""
        self.keep_measuring(panel, ())
        self._abandoned |= self._work.pop(panel, set()) & self._commanded
        self._sights.clear()
        self._release_abandoned()

    def _release_abandoned(self) -> None:
        for element in list(self._abandoned) if self.caron_is_running else ():
            record = self.record(element)
            under_way = any(sent.element == element for sent in self._sent)
            if self.is_worked_on(element) or element not in self.catalogue.entries:
                self._abandoned.discard(element)
            elif record.quality == "stale":
                continue  # a DEVIL that is only frozen still has the reservation
            elif record.owner == self.console.number:
                self._abandoned.discard(element)
                self._release(element)
            elif not under_way:
                self._abandoned.discard(element)

    def _release(self, element: str) -> None:
        def ended(error: CommandError | None) -> None:
            if error and error.code in _INTERRUPTED:
                self._abandoned.add(element)

        self.send(RELEASE, element, on_end=ended)

    def run_errand(self, errand: Callable[[], object], on_end: Callable[[str], None]) -> None:
        """Make a call that blocks, off the screen's thread. `on_end` gets what went wrong, or nothing."""
        future: Future[object] = Future()

        def run() -> None:
            try:
                future.set_result(errand())
            except Exception as error:
                future.set_exception(error)

        self._errands.append((future, on_end))
        threading.Thread(target=run, name="console errand", daemon=True).start()

    def _finish_errands(self) -> None:
        for future, on_end in [each for each in self._errands if each[0].done()]:
            self._errands.remove((future, on_end))
            error = future.exception()
            on_end("" if error is None else str(error) or type(error).__name__)
