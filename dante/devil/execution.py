"""The life of a command in a DEVIL, from its place in the queues to its end."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from dante.devil.clock import Clock
from dante.devil.driver import Report, expired
from dante.devil.outbox import Outbox
from dante.devil.queues import Command, Queues, Sender
from dante.devil.unit import STEP_PACE, Unit
from dante.devil.workers import Urgency
from dante.errors import Code, CommandError, Location
from dante.mailbox.messages import RELEASE, RESERVE, WARN

# How long a halt waits for a driver that is in a blocking call before the senders are told that it is stuck.
HALT_PATIENCE = 10.0
_COMMAND = Urgency.COMMAND  # every command needs it, and Python 3.11 is slow to find an enum's members


class Execution:
    def __init__(
        self,
        units: Mapping[str, Unit],
        queues: Queues,
        outbox: Outbox,
        may_start: Callable[[Command], bool],
        clock: Clock,
    ) -> None:
        self._clock = clock
        self._units = units
        self._queues = queues
        self._outbox = outbox
        self._may_start = may_start
        self._order = itertools.count()
        # When each command in the Progress queue is due: for its start or for its next step.
        self.ready: deque[tuple[Unit, Command]] = deque()
        self.paced: list[tuple[float, int, Unit, Command]] = []

    def submit(self, unit: Unit, command: Command, now: float) -> None:
        if self._queues.submit(unit.lane, command, self._clock.time()):
            self._start(unit, command, now)
        else:
            unit.publish()

    def supersede(self, unit: Unit, command: Command, now: float) -> None:
        """Latest wins: the command replaces the holder's earlier ones of its service, back to the last of another."""
        lane, why = unit.lane, partial(_reason, Code.SUPERSEDED, "A newer setting took its place")
        replaced = set(itertools.takewhile(lambda each: each.service == command.service, reversed(lane.waiting)))
        self._drop(self._queues.drop_waiting(lane, replaced.__contains__), why)
        running = None if lane.waiting else lane.running
        self.submit(unit, command, now)
        if running is not None and (running.service, running.sender) == (command.service, command.sender):
            self._halt(unit, running, why(running), now)

    def advance(self, now: float) -> bool:
        """Start one command that has left the Wait queue, and give one running command its next step."""
        worked = bool(self.ready)
        if worked:
            unit, command = self.ready.popleft()
            if unit.lane.running is command:
                self._start(unit, command, now)
        if self.paced and self.paced[0][0] <= now:
            _, _, unit, command = heapq.heappop(self.paced)
            if unit.lane.running is command and command.start and not self._may_start(command):
                self._halt(unit, command, _reason(Code.STOPPED, "CARON cannot hold the ramp together", command), now)
            elif unit.lane.running is command and command.halting is None:
                unit.worker.submit(unit, partial(unit.driver.step, command), Urgency.COMMAND)
            return True
        return worked

    def _start(self, unit: Unit, command: Command, now: float) -> None:
        if command.service in (RELEASE, RESERVE):
            allowed = self._may_start(command)
            self._end(unit, command, None if allowed else expired(command), ran=allowed)
            return
        command.deadline = now + unit.declaration.services[command.service].stall
        unit.starting = partial(unit.driver.start, command)
        if command.service not in unit.instant:
            unit.publish()
        unit.worker.submit(unit, unit.starting, _COMMAND)

    def take_report(self, unit: Unit, command: Command, report: Report, now: float) -> None:
        if unit.lane.running is not command:  # it was given up as stuck, and has come back after all
            unit.publish()
        elif report.ended:
            self._end(unit, command, report.error, report.ran)
        else:
            unit.starting = None
            command.fraction = report.fraction
            # With no fraction to go by, any change in the readings counts as progress.
            mark = unit.sample.values if math.isnan(report.fraction) else report.fraction
            if mark != command.progress_mark and command.halting is None:
                command.progress_mark = mark
                command.deadline = now + unit.declaration.services[command.service].stall
            due = command.next_step or now + min(unit.period, STEP_PACE)
            heapq.heappush(self.paced, (due, next(self._order), unit, command))
            unit.publish()

    def _end(self, unit: Unit, command: Command, error: CommandError | None, ran: bool) -> None:
        unit.starting = None
        following = self._queues.finish(unit.lane, ran)
        unit.publish()  # first, so that a read after the end is new
        self._outbox.end(command, error)
        for stop in command.stops:  # it has failed if the halt itself did
            self._outbox.end(stop, error if error is not command.halting and ran else None)
        if following is not None:
            self.ready.append((unit, following))

    def stop(self, unit: Unit, stop: Command, now: float) -> None:
        if not self._may_start(stop):
            raise expired(stop)
        why = partial(_reason, Code.STOPPED, f"Stopped by console {stop.sender.console}")
        # A waiting RELE stays: it moves nothing, and its panel has closed.
        self._drop(self._queues.drop_waiting(unit.lane, lambda each: each.service != RELEASE), why)
        running = unit.lane.running
        if running is None or running.service == RELEASE:
            unit.publish()
            self._outbox.end(stop)
        elif len(running.stops) >= self._queues.per_element:
            raise CommandError(Code.QUEUE_FULL, Location.DEVIL_QUEUE, f"{unit.name} is being stopped already.")
        else:
            running.stops += (stop,)
            self._halt(unit, running, why(running), now)

    def _halt(self, unit: Unit, command: Command, why: CommandError, now: float) -> None:
        if command.halting is not None:
            return
        command.halting, command.deadline = why, now + HALT_PATIENCE
        if self._withdraw(unit, command):
            self._end(unit, command, why, ran=False)
        else:
            unit.publish()
            unit.worker.submit(unit, partial(unit.driver.halt, command, why), Urgency.HALT)

    def _withdraw(self, unit: Unit, command: Command) -> bool:
        """True if the running command had not reached its class, and now never will."""
        if (unit, command) in self.ready:
            self.ready.remove((unit, command))
            return True
        return unit.starting is not None and unit.worker.withdraw(unit.starting)

    def halt_all(self, cause: str, now: float) -> None:
        why = partial(_reason, Code.STOPPED, cause)
        for unit, running in self._running():
            self._drop(self._queues.drop_waiting(unit.lane, lambda _: True), why)
            self._halt(unit, running, why(running), now)

    def halt_together(self, sender: Sender, start: int, now: float) -> None:
        why = partial(_reason, Code.STOPPED, "Another element of the ramp has failed or been stopped")

        def belongs(command: Command) -> bool:
            return (command.sender, command.start) == (sender, start)

        for unit, running in self._running():
            self._drop(self._queues.drop_waiting(unit.lane, belongs), why)
            if belongs(running):
                self._halt(unit, running, why(running), now)

    def halt_stalled(self, now: float) -> None:
        for unit, running in self._running():
            if now < running.deadline:
                continue
            if running.halting is None:
                stall = unit.declaration.services[running.service].stall
                self._halt(unit, running, _reason(Code.COMMAND_STALLED, f"No progress for {stall:g} s", running), now)
            else:
                cause = "The driver is stuck in a call, and the hardware may still move"
                self._end(unit, running, _reason(Code.COMMAND_STALLED, cause, running), ran=True)

    def override(self, unit: Unit, command: Command) -> None:
        if not self._may_start(command):
            raise expired(command)
        if unit.lane.owner is not None:
            cause = f"Console {command.sender.console} took {unit.name} from console {unit.lane.owner.console}"
            self._evict(unit, Code.OVERRIDDEN, cause)
            self._outbox.tell(WARN, Code.OVERRIDDEN, Location.DEVIL_QUEUE, f"{cause}.")
        self._outbox.end(command)

    def console_left(self, sender: Sender) -> None:
        for lane in [lane for lane in self._queues.reserved.values() if lane.owner == sender]:
            self._queues.close(lane)
            self._units[lane.name].publish()

    def consoles_died(self, is_dead: Callable[[Sender], bool]) -> None:
        for lane in list(self._queues.reserved.values()):
            if lane.owner is not None and is_dead(lane.owner):
                self._evict(
                    self._units[lane.name], Code.CONSOLE_DEAD, f"Console {lane.owner.console} was taken for dead"
                )

    def drop_earlier_terms(self, term: int) -> None:
        for unit, _ in self._running():
            self._drop(self._queues.drop_waiting(unit.lane, lambda each: each.term != term), expired)
            unit.publish()

    def _evict(self, unit: Unit, code: Code, cause: str) -> None:
        owner, running, why = unit.lane.owner, unit.lane.running, partial(_reason, code, cause)
        dropped = self._queues.evict(unit.lane)
        if running is not None and running.sender == owner and self._withdraw(unit, running):
            self._end(unit, running, why(running), ran=False)
        unit.publish()
        self._drop(dropped, why)

    def _drop(self, commands: Iterable[Command], why: Callable[[Command], CommandError]) -> None:
        for command in commands:
            self._outbox.end(command, why(command))

    def _running(self) -> list[tuple[Unit, Command]]:
        return [(self._units[name], lane.running) for name, lane in self._queues.progress.items() if lane.running]


def _reason(code: Code, cause: str, command: Command) -> CommandError:
    return CommandError(code, Location.DEVIL_QUEUE, f"{cause}: {command.text}")
