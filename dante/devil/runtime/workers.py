"""Where a class's code runs: in the main loop, or on the thread of the element's connection."""

import threading
import time
from collections import deque
from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING

from dante.devil.runtime.runner import WorkReport

if TYPE_CHECKING:
    from dante.devil.runtime.served_element import ServedElement

Work = Callable[[], WorkReport]
Reports = deque[tuple["ServedElement", WorkReport]]

_INSTANT = 0.001
_BLOCKING_TIME = 1.0


class WorkPriority(IntEnum):
    HALT = 0
    COMMAND = 1
    CONTROL = 2


class InlineWorker:
    """For elements that do no I/O. The work is done at once, in the main loop."""

    def __init__(self, reports: Reports, blocked: Callable[["ServedElement", float], None]) -> None:
        self._reports = reports
        self._blocked = blocked

    def submit(self, unit: "ServedElement", work: Work, urgency: WorkPriority) -> None:
        began = time.monotonic()
        report = work()
        self._reports.append((unit, report))
        took = time.monotonic() - began
        if work is unit.starting and report.command is not None:
            (unit.instant.add if took < _INSTANT and report.ran else unit.instant.discard)(report.command.service)
        if took > _BLOCKING_TIME:
            self._blocked(unit, took)

    def withdraw(self, work: Work) -> bool:
        return False


class ThreadWorker:
    """One connection's thread. Halts go first; commands and control routines take turns, so neither starves.

    An element has at most one piece of work of each urgency here, which bounds the queues.
    """

    def __init__(self, name: str, reports: Reports, wake: Callable[[], None]) -> None:
        self._reports = reports
        self._wake = wake
        self._queues: list[deque[tuple[ServedElement, Work]]] = [deque() for _ in WorkPriority]
        self._changed = threading.Condition()
        # A daemon, because a driver that hangs must not keep the DEVIL from ending.
        threading.Thread(target=self._run, name=name, daemon=True).start()

    def submit(self, unit: "ServedElement", work: Work, urgency: WorkPriority) -> None:
        with self._changed:
            self._queues[urgency].append((unit, work))
            self._changed.notify()

    def withdraw(self, work: Work) -> bool:
        """True if a command's work had not begun, and now never will."""
        with self._changed:
            queue = self._queues[WorkPriority.COMMAND]
            found = next((job for job in queue if job[1] is work), None)
            if found is not None:
                queue.remove(found)
            return found is not None

    def _run(self) -> None:
        halts, first, second = self._queues
        while True:
            with self._changed:
                self._changed.wait_for(lambda: any(self._queues))
                queue = halts or first or second
                unit, work = queue.popleft()
            if queue is first:
                first, second = second, first
            self._reports.append((unit, work()))
            self._wake()
