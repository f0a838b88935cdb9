"""The life of a command in a DEVIL, from its place in the queues to its end."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from dante.devil.api.stop_hooks import HaltRequest
from dante.devil.clock import Clock
from dante.devil.commands.queues import Command, CommandQueues, Sender
from dante.devil.outbox import Outbox
from dante.devil.runtime.runner import WorkReport, expired_error
from dante.devil.runtime.served_element import STEP_INTERVAL, ServedElement
from dante.devil.runtime.workers import WorkPriority
from dante.errors import Code, CommandError, Location
from dante.mailbox.messages import RELEASE, RESERVE, WARN

# How long a halt waits for a driver that is in a blocking call before the senders are told that it is stuck.
HALT_TIMEOUT = 10.0
_STUCK = "The driver is stuck in a call, and the hardware may still move"
_COMMAND = WorkPriority.COMMAND  # every command needs it, and Python 3.11 is slow to find an enum's members


class CommandExecutor:
    def __init__(
        self,
        units: Mapping[str, ServedElement],
        queues: CommandQueues,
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
        self.ready: deque[tuple[ServedElement, Command]] = deque()
        self.paced: list[tuple[float, int, ServedElement, Command]] = []
        self.halts: dict[
            ServedElement, list[HaltRequest]
        ] = {}  # those that have not been reported yet, the oldest first

    def submit(self, unit: ServedElement, command: Command, now: float) -> None:
        if self._queues.submit(unit.queue, command, self._clock.time()):
            self._start(unit, command, now)
        else:
            unit.publish()

    def supersede(self, unit: ServedElement, command: Command, now: float) -> None:
        """Latest wins: the command replaces the holder's earlier ones of its service, back to the last of another."""
        lane, why = unit.queue, partial(_reason, Code.SUPERSEDED, "A newer setting took its place")
        replaced = set(itertools.takewhile(lambda each: each.service == command.service, reversed(lane.waiting)))
        self._drop(self._queues.drop_waiting(lane, replaced.__contains__), why)
        running = None if lane.waiting else lane.running
        self.submit(unit, command, now)
        if running is not None and (running.service, running.sender) == (command.service, command.sender):
            self._halt(unit, running, why(running), now, runs_hooks=False)

    def advance(self, now: float) -> bool:
        """Start one command that has left the Wait queue, and give one running command its next step."""
        worked = bool(self.ready)
        if worked:
            unit, command = self.ready.popleft()
            if unit.queue.running is command:
                self._start(unit, command, now)
        if self.paced and self.paced[0][0] <= now:
            _, _, unit, command = heapq.heappop(self.paced)
            if unit.queue.running is command and command.start and not self._may_start(command):
                self._halt(unit, command, _reason(Code.STOPPED, "CARON cannot hold the ramp together", command), now)
            elif unit.queue.running is command and command.halt_reason is None:
                unit.worker.submit(unit, partial(unit.runner.step, command), WorkPriority.COMMAND)
            return True
        return worked

    def _start(self, unit: ServedElement, command: Command, now: float) -> None:
        if command.service in (RELEASE, RESERVE):
            allowed = self._may_start(command)
            self._end(unit, command, None if allowed else expired_error(command), ran=allowed)
            return
        command.deadline = now + unit.declaration.services[command.service].stall
        unit.starting = partial(unit.runner.start, command)
        if command.service not in unit.instant:
            unit.publish()
        unit.worker.submit(unit, unit.starting, _COMMAND)

    def take_report(self, unit: ServedElement, command: Command, report: WorkReport, now: float) -> None:
        if unit.queue.running is not command:  # it was given up as stuck, and has come back after all
            unit.publish()
        elif report.ended:
            self._end(unit, command, report.error, report.ran)
        else:
            unit.starting = None
            command.fraction = report.fraction
            # With no fraction to go by, any change in the readings counts as progress.
            mark = unit.sample.values if math.isnan(report.fraction) else report.fraction
            if mark != command.progress_mark and command.halt_reason is None:
                command.progress_mark = mark
                command.deadline = now + unit.declaration.services[command.service].stall
            due = command.next_step or now + min(unit.period, STEP_INTERVAL)
            heapq.heappush(self.paced, (due, next(self._order), unit, command))
            unit.publish()

    def _end(self, unit: ServedElement, command: Command, error: CommandError | None, ran: bool) -> None:
        unit.starting = None
        following = self._queues.finish(unit.queue, ran)
        unit.publish()  # first, so that a read after the end is new
        self._outbox.end(command, error)
        if command.halt_reason and ran and error not in (None, command.halt_reason) and not unit.declaration.stop_hooks:
            self._end_stops(
                self.halts.get(unit, ()), error
            )  # its `finally` was the only way to halt, and may have failed
        if following is not None:
            self.ready.append((unit, following))

    def stop(self, unit: ServedElement, stop: Command, now: float) -> None:
        why = partial(_reason, Code.STOPPED, f"Stopped by console {stop.sender.console}")
        # A waiting RELE stays: it moves nothing, and its panel has closed.
        self._drop(self._queues.drop_waiting(unit.queue, lambda each: each.service != RELEASE), why)
        running = unit.queue.running
        at_work = running and running.service != RELEASE and self._mark_halting(unit, running, why(running), now)
        if at_work or unit.declaration.stop_hooks or unit in self.halts:
            self._request_halt(unit, now, stop=stop)
        else:
            unit.publish()
            self._outbox.end(stop, unit.runner.failed_halt)

    def _halt(
        self, unit: ServedElement, command: Command, why: CommandError, now: float, runs_hooks: bool = True
    ) -> None:
        if command.halt_reason is None and self._mark_halting(unit, command, why, now):
            self._request_halt(unit, now, runs_hooks)

    def _mark_halting(self, unit: ServedElement, command: Command, why: CommandError, now: float) -> bool:
        """False if the command had not reached its class, and has simply been ended."""
        if command.halt_reason is None:
            command.halt_reason, command.deadline = why, now + HALT_TIMEOUT
            if self._withdraw(unit, command):
                self._end(unit, command, why, ran=False)
                return False
        return True

    def _request_halt(
        self, unit: ServedElement, now: float, runs_hooks: bool = True, stop: Command | None = None
    ) -> None:
        """Join the request that waits for the worker, so that many STOPs do not each wait for a silent device."""
        unit.publish()
        halts = self.halts.setdefault(unit, [])
        joins = bool(halts) and not halts[-1].begun and halts[-1].runs_hooks
        halt = halts[-1] if joins else HaltRequest(now + HALT_TIMEOUT, runs_hooks)
        if stop is not None:
            if len(halt.stops) >= self._queues.per_element:
                raise CommandError(Code.QUEUE_FULL, Location.DEVIL_QUEUE, f"{unit.name} is being stopped already.")
            if not halt.stops:
                halt.deadline = now + HALT_TIMEOUT
            halt.stops.append(stop)
        if not joins:
            halts.append(halt)
            unit.worker.submit(unit, partial(unit.runner.halt, halt), WorkPriority.HALT)

    def take_halt(self, unit: ServedElement, halt: HaltRequest) -> None:
        """The worker has served a request to halt."""
        self.halts[unit].remove(halt)
        if not self.halts[unit]:
            del self.halts[unit]
        unit.publish()
        self._end_stops([halt], halt.failure or unit.runner.failed_halt)

    def _end_stops(self, halts: Iterable[HaltRequest], error: CommandError | None) -> None:
        for halt in halts:
            stops, halt.stops = halt.stops, []
            for stop in stops:
                self._outbox.end(stop, error)

    def _withdraw(self, unit: ServedElement, command: Command) -> bool:
        """True if the running command had not reached its class, and now never will."""
        if (unit, command) in self.ready:
            self.ready.remove((unit, command))
            return True
        return unit.starting is not None and unit.worker.withdraw(unit.starting)

    def halt_all(self, cause: str, now: float) -> None:
        why = partial(_reason, Code.STOPPED, cause)
        for unit, running in self._running():
            self._drop(self._queues.drop_waiting(unit.queue, lambda _: True), why)
            self._halt(unit, running, why(running), now)

    def halt_synchronous_ramp(self, sender: Sender, start: int, now: float) -> None:
        why = partial(_reason, Code.STOPPED, "Another element of the ramp has failed or been stopped")

        def belongs(command: Command) -> bool:
            return (command.sender, command.start) == (sender, start)

        for unit, running in self._running():
            self._drop(self._queues.drop_waiting(unit.queue, belongs), why)
            if belongs(running):
                self._halt(unit, running, why(running), now)

    def halt_stalled(self, now: float) -> None:
        for unit, running in self._running():
            if now < running.deadline:
                continue
            if running.halt_reason is None:
                stall = unit.declaration.services[running.service].stall
                self._halt(unit, running, _reason(Code.COMMAND_STALLED, f"No progress for {stall:g} s", running), now)
            else:
                self._end(unit, running, _reason(Code.COMMAND_STALLED, _STUCK, running), ran=True)
        for unit, halts in self.halts.items():
            if overdue := [halt for halt in halts if now >= halt.deadline and halt.stops]:
                detail = f"{_STUCK}. {unit.name} is halted when the call returns."
                self._end_stops(overdue, CommandError(Code.COMMAND_STALLED, Location.DEVIL_QUEUE, detail))

    def override(self, unit: ServedElement, command: Command) -> None:
        if not self._may_start(command):
            raise expired_error(command)
        if unit.queue.owner is not None:
            cause = f"Console {command.sender.console} took {unit.name} from console {unit.queue.owner.console}"
            self._evict(unit, Code.OVERRIDDEN, cause)
            self._outbox.notify(WARN, Code.OVERRIDDEN, Location.DEVIL_QUEUE, f"{cause}.")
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
            self._drop(self._queues.drop_waiting(unit.queue, lambda each: each.term != term), expired_error)
            unit.publish()

    def _evict(self, unit: ServedElement, code: Code, cause: str) -> None:
        owner, running, why = unit.queue.owner, unit.queue.running, partial(_reason, code, cause)
        dropped = self._queues.evict(unit.queue)
        if running is not None and running.sender == owner and self._withdraw(unit, running):
            self._end(unit, running, why(running), ran=False)
        unit.publish()
        self._drop(dropped, why)

    def _drop(self, commands: Iterable[Command], why: Callable[[Command], CommandError]) -> None:
        for command in commands:
            self._outbox.end(command, why(command))

    def _running(self) -> list[tuple[ServedElement, Command]]:
        return [(self._units[name], lane.running) for name, lane in self._queues.progress.items() if lane.running]


def _reason(code: Code, cause: str, command: Command) -> CommandError:
    return CommandError(code, Location.DEVIL_QUEUE, f"{cause}: {command.text}")
