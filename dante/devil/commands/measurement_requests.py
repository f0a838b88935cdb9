"""The open requests for measurements on demand.

A request is a command (DMND or WANT) that stays open outside the queues and reserves nothing. DMND asks for a number
of measurements. `WANT on` asks for measurements until the same console sends `WANT off`: it is open-ended.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dante.devil.commands.queues import Command, Sender, expired_error
from dante.devil.outbox import Outbox
from dante.devil.runtime.served_element import ServedElement
from dante.errors import Code, CommandError, Location
from dante.mailbox.layouts import CONSOLES
from dante.mailbox.messages import MEASURE_CONTINUOUSLY, MEASURE_COUNT


@dataclass(slots=True, eq=False)
class _MeasurementRequest:
    """One open request."""

    command: Command
    remaining: float  # infinite if the request is open-ended
    counts_after: int  # only measurements with a higher number count, as the others began before the request


class MeasurementRequests:
    """Keeps a DEVIL's open requests, ends them, and tells each element whether its measurements are wanted."""

    def __init__(self, per_element: int, outbox: Outbox, may_start: Callable[[Command], bool]) -> None:
        self._max_open = per_element + len(CONSOLES)  # so every console can also hold an open-ended request
        self._outbox = outbox
        self._may_start = may_start
        self.open: dict[ServedElement, list[_MeasurementRequest]] = {}

    def accept(self, element: ServedElement, command: Command) -> None:
        """Serve a DMND or a WANT. Raises CommandError if it has expired, or the element has too many requests."""
        acquisition = element.runner.acquisition
        assert acquisition is not None  # otherwise the element has no such service
        if not self._may_start(command):
            raise expired_error(command)
        if command.service == MEASURE_CONTINUOUSLY and not command.arguments[0]:
            self._end_open_ended(element, command.sender)
            self._outbox.end(command)
        elif len(self.open.get(element, ())) >= self._max_open:
            detail = f"{element.name} has {self._max_open} requests for measurements, which is the most."
            raise CommandError(Code.QUEUE_FULL, Location.DEVIL_QUEUE, detail)
        else:
            remaining = command.arguments[0] if command.service == MEASURE_COUNT else math.inf
            self.open.setdefault(element, []).append(_MeasurementRequest(command, remaining, acquisition.begun))
            acquisition.wanted = True

    def count(self, element: ServedElement) -> None:
        """Count a new measurement after its sample has been published, and end the requests that are complete.

        An invalid sample fails the counted requests. The open-ended ones stay.
        """
        acquisition, sample = element.runner.acquisition, element.sample
        assert acquisition is not None
        if sample.invalid:
            detail = f"{element.name} could not be measured: {sample.invalid}"
            error = sample.failure or CommandError(Code.DEVICE_ERROR, Location.DEVIL_CONTROL, detail)
            self._end(element, lambda request: request.remaining != math.inf, error)
            return
        for request in self.open[element]:
            if acquisition.finished > request.counts_after:
                request.remaining, request.counts_after = request.remaining - 1, acquisition.finished
        self._end(element, lambda request: request.remaining == 0)

    def console_left(self, sender: Sender) -> None:
        """End the requests of a console that has closed. Its open-ended ones are done, and its counted ones fail."""
        for element in list(self.open):
            self._end_open_ended(element, sender)
        self.cancel(lambda command: command.sender == sender, Code.STOPPED, "Its console left")

    def cancel(self, selects: Callable[[Command], bool], code: Code, cause: str) -> None:
        """Fail every request for whose command `selects` is true."""
        for element in list(self.open):
            error = CommandError(code, Location.DEVIL_QUEUE, f"{cause}: the request for measurements of {element.name}")
            self._end(element, lambda request: selects(request.command), error)

    def _end_open_ended(self, element: ServedElement, sender: Sender) -> None:
        self._end(element, lambda request: request.command.sender == sender and request.remaining == math.inf)

    def _end(
        self, element: ServedElement, selects: Callable[[_MeasurementRequest], bool], error: CommandError | None = None
    ) -> None:
        """End the selected requests of one element. If none remains, the element stops measuring."""
        for request in self.open.pop(element, ()):
            if selects(request):
                self._outbox.end(request.command, error)
            else:
                self.open.setdefault(element, []).append(request)
        if element not in self.open and element.runner.acquisition is not None:
            element.runner.acquisition.wanted = False
