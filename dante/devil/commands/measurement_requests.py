"""Who is asking for measurements. A request is a command that stays open outside the queues, and reserves nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dante.devil.commands.queues import Command, Sender
from dante.devil.outbox import Outbox
from dante.devil.runtime.runner import expired_error
from dante.devil.runtime.served_element import ServedElement
from dante.errors import Code, CommandError, Location
from dante.mailbox.layouts import CONSOLES
from dante.mailbox.messages import DEMAND, WANT


@dataclass(slots=True, eq=False)
class _MeasurementRequest:
    command: Command
    left: float  # infinite while it is open-ended
    after: int  # a measurement that had begun before the request does not count for it


class MeasurementRequests:
    def __init__(self, per_element: int, outbox: Outbox, may_start: Callable[[Command], bool]) -> None:
        self._most = per_element + len(CONSOLES)
        self._outbox = outbox
        self._may_start = may_start
        self.open: dict[ServedElement, list[_MeasurementRequest]] = {}

    def accept(self, unit: ServedElement, command: Command) -> None:
        """Raises CommandError."""
        acquisition = unit.runner.acquisition
        assert acquisition is not None  # else the element has no such service
        if not self._may_start(command):
            raise expired_error(command)
        if command.service == WANT and not command.arguments[0]:
            self._end(unit, lambda each: each.command.sender == command.sender and each.left == math.inf, None)
            self._outbox.end(command)
        elif len(self.open.get(unit, ())) >= self._most:
            detail = f"{unit.name} has {self._most} requests for measurements, which is the most."
            raise CommandError(Code.QUEUE_FULL, Location.DEVIL_QUEUE, detail)
        else:
            left = command.arguments[0] if command.service == DEMAND else math.inf
            self.open.setdefault(unit, []).append(_MeasurementRequest(command, left, acquisition.begun))
            acquisition.wanted = True

    def count(self, unit: ServedElement) -> None:
        """After a period's sample has been published. An open-ended request outlasts failures."""
        acquisition, sample = unit.runner.acquisition, unit.sample
        assert acquisition is not None
        if sample.invalid:
            detail = f"{unit.name} could not be measured: {sample.invalid}"
            error = sample.failure or CommandError(Code.DEVICE_ERROR, Location.DEVIL_CONTROL, detail)
            self._end(unit, lambda each: each.left != math.inf, error)
            return
        for request in self.open[unit]:
            if acquisition.finished > request.after:
                request.left, request.after = request.left - 1, acquisition.finished
        self._end(unit, lambda each: each.left == 0, None)

    def console_left(self, sender: Sender) -> None:
        for unit in list(self.open):
            self._end(unit, lambda each: each.command.sender == sender and each.left == math.inf, None)
        self.lapse(lambda each: each.sender == sender, Code.STOPPED, "Its console left")

    def lapse(self, doomed: Callable[[Command], bool], code: Code, cause: str) -> None:
        for unit in list(self.open):
            error = CommandError(code, Location.DEVIL_QUEUE, f"{cause}: the request for measurements of {unit.name}")
            self._end(unit, lambda each: doomed(each.command), error)

    def _end(
        self, unit: ServedElement, which: Callable[[_MeasurementRequest], bool], error: CommandError | None
    ) -> None:
        kept = []
        for request in self.open.pop(unit, ()):
            if which(request):
                self._outbox.end(request.command, error)
            else:
                kept.append(request)
        if kept:
            self.open[unit] = kept
        elif unit.runner.acquisition is not None:
            unit.runner.acquisition.wanted = False
