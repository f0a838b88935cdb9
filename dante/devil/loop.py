"""The DEVIL's main loop."""

import heapq
import time
from collections import deque
from collections.abc import Callable
from functools import lru_cache

from dante.devil.clock import Clock
from dante.devil.commands.executor import CommandExecutor
from dante.devil.commands.measurement_requests import MeasurementRequests
from dante.devil.commands.queues import Command, CommandQueues, Sender
from dante.devil.outbox import Outbox
from dante.devil.plan import DevilPlan, ElementBuilder
from dante.devil.runtime.failure_reporter import FailureReporter
from dante.devil.runtime.runner import WorkReport, expired_error
from dante.devil.runtime.served_element import ServedElement
from dante.devil.runtime.workers import InlineWorker, Reports, ThreadWorker, WorkPriority
from dante.errors import Code, CommandError, Location
from dante.mailbox import messages
from dante.mailbox.central import beat_interval
from dante.mailbox.layouts import ROSTER_ENTRY
from dante.mailbox.messages import (
    BYE,
    COMMAND,
    DEMAND_SERVICES,
    DIED,
    DIRECT,
    ERRO,
    EXPERT,
    GROUPED,
    HALT,
    LATEST,
    RELEASE,
    ROSTER,
    STOP,
    TEXT_AT,
    WARN,
    unpack_frame,
)
from dante.mailbox.queue_list import publish_queue_list
from dante.mailbox.window import Window

# How long a start waits for slow devices to be read once, and an end for running commands to halt.
_FIRST_READ_PATIENCE = 2.5
_SHUTDOWN_PATIENCE = 2.5
# Every command needs these, and Python is slow to make a named tuple and to find an enum's members.
_sender = lru_cache(maxsize=256)(Sender)
_DECODE = Location.DEVIL_DECODE
_TIMED = GROUPED | DIRECT  # the flags with which a frame's time matters


class Devil:
    """Raises MapFault when its window is unusable."""

    def __init__(
        self,
        plan: DevilPlan,
        window: Window,
        now: float,
        clock: Clock = time,
        assemble: Callable[..., ElementBuilder] = ElementBuilder,
    ) -> None:
        self._clock = clock
        self._window = window
        self._timeout = plan.alive_timeout
        # Commands of the term that is open now were meant for the DEVIL before this one.
        self._inherited_term = window.term.load()
        self._reports: Reports = deque()
        self._outbox = Outbox(window)
        self._queues = CommandQueues(plan.queue_per_element, plan.queue_per_devil)
        self._failures = FailureReporter(self._outbox)
        self._demands = MeasurementRequests(plan.queue_per_element, self._outbox, self._may_start)
        inline = InlineWorker(self._reports, self._tell_blocked)
        assembly = assemble(plan, inline, lambda name: ThreadWorker(name, self._reports, window.bell.ring), clock)
        self.elements = assembly.build(window, self._may_start)
        self._execution = CommandExecutor(self.elements, self._queues, self._outbox, self._may_start, clock)
        # A unit is missing from here while its control routine is under way.
        self._due = [(now, name) for name in sorted(self.elements)]
        self._last_due: dict[str, float] = {}
        self._incarnation = self._clock.monotonic_ns()
        self._loops = window.counter.load()
        self._last_beat = self._next_beat = now
        self.running = True

    def run(self) -> None:
        self.read_everything_once()
        try:
            self._repeat(self.step, lambda: not self.running)
        finally:
            self.shut_down()

    def step(self, now: float) -> bool:
        """False if there was nothing to do."""
        self._loops += 1
        if now >= self._next_beat:
            self._beat(now)
        worked = self._accept_message(now)
        self._take_reports()
        worked |= self._execution.advance(now)
        worked |= self._control_due_element(now)
        self._take_reports()
        return worked or bool(self._execution.ready)

    def _repeat(self, step: Callable[[float], bool], done: Callable[[], bool]) -> None:
        bell = self._window.bell
        while True:
            rings = bell.count()
            if done():
                return
            if not step(self._clock.monotonic()):
                bell.wait(rings, self.next_due() - self._clock.monotonic())

    def next_due(self) -> float:
        wake, due, paced = self._next_beat, self._due, self._execution.paced
        if due and due[0][0] < wake:
            wake = due[0][0]
        return paced[0][0] if paced and paced[0][0] < wake else wake

    def read_everything_once(self) -> None:
        """Show what is there before showing life, so that a plant that is Alive has its values."""
        for _ in self.elements:
            self._control_due_element(self._clock.monotonic())
        deadline = self._clock.monotonic() + _FIRST_READ_PATIENCE
        while True:
            rings = self._window.bell.count()
            self._take_reports()
            left = deadline - self._clock.monotonic()
            if left <= 0 or not self.running or all(unit.has_been_read for unit in self.elements.values()):
                break
            self._window.bell.wait(rings, left)
        self._window.incarnation.store(self._incarnation)
        self._last_beat = self._clock.monotonic()
        self._beat(self._last_beat)
        self._outbox.hello()

    def shut_down(self) -> None:
        """Halt what runs. This is also the way out after a fault, and then the window shows a death."""

        def step(now: float) -> bool:
            self._take_reports()
            self._next_beat = now + 0.01
            return False

        orderly, self.running = not self.running, False
        self._due.clear()
        self._execution.paced.clear()
        self._execution.halt_all(f"DEVIL {self._window.cpu} was shut down", self._clock.monotonic())
        self._demands.lapse(lambda _: True, Code.STOPPED, f"DEVIL {self._window.cpu} was shut down")
        deadline = self._clock.monotonic() + _SHUTDOWN_PATIENCE
        halts = self._execution.halts
        self._repeat(step, lambda: not (self._queues.progress or halts) or self._clock.monotonic() > deadline)
        self._outbox.flush()
        self._window.orderly_exit.store(self._incarnation if orderly else 0)
        self._window.beat.store(0)

    def _may_start(self, command: Command) -> bool:
        """Is CARON still waiting for this command's end? See `caron.lifecycle`. Workers ask this too."""
        window = self._window
        lease = window.lease.load()  # before the term: a lease renewed in a later term must not count
        return command.term == window.term.load() != self._inherited_term and self._clock.monotonic_ns() < lease

    def _is_in_time(self, stop: Command) -> bool:
        """Is the crate's link still waiting for the end of a STOP that did not pass CARON?"""
        return stop.term == self._incarnation and self._clock.monotonic_ns() < stop.start

    def _beat(self, now: float) -> None:
        window, away = self._window, now - self._last_beat
        self._last_beat, self._next_beat = now, now + beat_interval(self._timeout)
        window.audit(self._incarnation)
        if away >= self._timeout:
            # Senders have been told that the outcome is unknown, and any STOP since has been refused.
            self._execution.halt_all(f"DEVIL {window.cpu} stood still for {away:.1f} s", now)
        self._execution.halt_stalled(now)
        if self._queues.progress or window.in_progress.load():
            publish_queue_list(window, self._queues.listing())
        window.in_progress.store(len(self._queues.progress))
        window.waiting.store(self._queues.waiting)
        window.beat.store(int(now * 1e9))
        window.counter.store(self._loops + 1)

    def _accept_message(self, now: float) -> bool:
        if self._outbox.backlog:
            self._outbox.flush()
            if self._outbox.backlog:  # no more is taken on while CARON does not read the answers
                return False
        message = self._window.down.get()
        if message is None:
            return False
        kind, flags, console, incarnation, number, term, start = unpack_frame(message.ljust(TEXT_AT, b"\0"))
        sender, text = _sender(console, incarnation), message[TEXT_AT:]
        if kind == COMMAND:
            self._accept_command(
                Command(number, term, sender, "", "", (), start if flags & _TIMED else 0), flags, text, now
            )
        elif kind == HALT:
            self._execution.halt_synchronous_ramp(sender, start, now)
        elif kind == BYE:
            self._execution.console_left(sender)
            self._demands.console_left(sender)
        elif kind == DIED:
            self._execution.consoles_died(sender.__eq__)
            self._demands.lapse(lambda each: each.sender == sender, Code.CONSOLE_DEAD, "Its console was taken for dead")
        elif kind == ROSTER and len(text) % ROSTER_ENTRY.size == 0:
            alive = {incarnation for (incarnation,) in ROSTER_ENTRY.codec.iter_unpack(text)}
            self._execution.drop_earlier_terms(term)
            self._execution.consoles_died(lambda each: each.incarnation not in alive)
            self._demands.lapse(lambda each: each.term != term, Code.COMMAND_EXPIRED, "CARON or the DEVIL was away")
        else:
            error = messages.malformed(message, "a message from CARON", Location.DEVIL_DECODE)
            self._outbox.notify(ERRO, error.code, error.location, error.detail)
        return True

    def _accept_command(self, command: Command, flags: int, text: bytes, now: float) -> None:
        try:
            service, name, parameters = messages.parse_command(text, command.sender.console, _DECODE)
            command.service, command.text = service, text[4:].decode()
            unit = self.elements.get(name)
            if unit is None:
                detail = f"DEVIL {self._window.cpu} has no element {name}."
                raise CommandError(Code.BAD_ELEMENT_NAME, Location.DEVIL_DECODE, detail)
            parser = unit.parser(service)
            command.arguments = parser.parse(parameters)
            overrides = service == RELEASE and command.arguments[0]
            if (parser.expert or overrides) and not flags & EXPERT:
                raise CommandError(Code.ACCESS_DENIED, Location.DEVIL_DECODE, f"For experts only: {command.text}")
            if service == STOP:
                if not (self._is_in_time(command) if flags & DIRECT else self._may_start(command)):
                    raise expired_error(command)
                self._execution.stop(unit, command, now)
            elif service in DEMAND_SERVICES:
                self._demands.accept(unit, command)
            elif overrides and unit.queue.owner != command.sender:
                self._execution.override(unit, command)
            elif flags & LATEST and unit.queue.owner == command.sender and service != RELEASE:
                self._execution.supersede(unit, command, now)
            else:
                self._execution.submit(unit, command, now)
        except CommandError as error:
            self._outbox.end(command, error)

    def _control_due_element(self, now: float) -> bool:
        if not self._due or self._due[0][0] > now:
            return False
        due, name = heapq.heappop(self._due)
        unit = self.elements[name]
        self._last_due[name] = due
        unit.worker.submit(unit, unit.runner.control, WorkPriority.CONTROL)
        return True

    def _take_reports(self) -> None:
        while self._reports:
            unit, report = self._reports.popleft()
            if report.sample is not None:
                unit.sample, unit.has_been_read = report.sample, True
                if report.sample.failure or unit.reported_failure:
                    self._failures.take(unit, report.sample.failure, report.sample.outage)
            if report.command is not None:
                self._execution.take_report(unit, report.command, report, self._clock.monotonic())
            if report.halt is not None:
                self._execution.take_halt(unit, report.halt)
            elif report.command is None and report.sample is not None:
                unit.publish()
                if unit in self._demands.open:
                    self._demands.count(unit)
                self._schedule(unit, report)

    def _schedule(self, unit: ServedElement, report: WorkReport) -> None:
        """Keep to the period's grid. Turns that were missed are skipped, not made up for."""
        assert report.sample is not None
        due = self._last_due.pop(unit.name)
        if self.running:
            missed = (report.sample.monotonic - due) // unit.period
            heapq.heappush(self._due, (due + (max(missed, 0) + 1) * unit.period, unit.name))

    def _tell_blocked(self, unit: ServedElement, seconds: float) -> None:
        if not unit.blocking_reported:
            unit.blocking_reported = True
            detail = f"{unit.name} held the main loop for {seconds:.1f} s. If its class waits, give it blocking=True."
            self._outbox.notify(WARN, Code.LOOP_BLOCKED, Location.DEVIL_CONTROL, detail)
