"""Running a class's own code for one element, and turning whatever it does into a report.

Everything here runs on the element's worker, or in the main loop if it has none: never on two threads at once.
"""

import logging
import math
import traceback
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import AsyncGeneratorType, CoroutineType, GeneratorType
from typing import Any

from dante.devil.api.acquisition import Acquisition
from dante.devil.api.element import ClassDeclaration, Element
from dante.devil.api.services import ServiceMethod
from dante.devil.api.stop_hooks import HaltRequest
from dante.devil.commands.queues import Command
from dante.devil.ports.connection import OutageError
from dante.errors import ClassError, Code, CommandError, Location, RefusedError

_log = logging.getLogger(__name__)
_KERNEL = str(Path(__file__).parents[1])


@dataclass(slots=True)
class ControlSample:
    """What one run of the control routine left."""

    values: tuple[Any, ...]  # as the record's codec packs them
    flags: tuple[bool, bool, bool]  # online, bypass, remote
    time: float
    monotonic: float
    began_at: float  # when the control routine began; the values may be as old as that
    invalid: str
    failure: CommandError | None
    outage: str = ""  # the connection or device that could not be reached


@dataclass(slots=True)
class WorkReport:
    """What a piece of work came to. `command` is None for the control routine alone."""

    sample: ControlSample | None
    command: Command | None = None
    ended: bool = False
    ran: bool = True  # False if it was refused before it changed anything
    error: CommandError | None = None
    fraction: float = math.nan
    halt: HaltRequest | None = None  # the request that this answers


class ElementRunner:
    def __init__(self, declaration: ClassDeclaration, element: Element, may_start: Callable[[Command], bool]) -> None:
        self._services = declaration.services
        self._stop_hooks = declaration.stop_hooks
        self._element = element
        self._internals = element.__dante__
        self._name = element.name
        self._clock = element.clock
        self._port = element.port
        self.acquisition = declaration.acquisition and Acquisition(declaration.acquisition, element)
        self._may_start = may_start
        self._initialised = False
        self._asked = 0.0
        # Why the last halt failed, for a class that has no `on_stop` method with which to try again.
        self.failed_halt: CommandError | None = None
        self._last_traceback = ""
        self._active: tuple[Command, Generator[Any, None, Any]] | None = None

    def snapshot(self, invalid: str, failure: CommandError | None = None) -> ControlSample:
        element = self._element
        flags = (element.online, element.bypass, element.remote)
        values = tuple(self._internals.encoded.values())
        return ControlSample(values, flags, self._clock.time(), self._clock.monotonic(), self._asked, invalid, failure)

    def control(self) -> WorkReport:
        return WorkReport(self._sample(self.acquisition))

    def _sample(self, acquisition: Acquisition | None = None, routine: bool = True) -> ControlSample:
        """Run the control routine. Unless it is `routine`, the device is asked even during a back-off."""
        element, port = self._element, self._port
        port._routine = routine
        try:
            if not self._initialised:
                type(element).__init__(element)
                self._initialised = True
            self._internals.invalid, self._asked = "", self._clock.monotonic()
            element.control()
            port._routine = False
            if acquisition is not None:
                acquisition.step()
            return self.snapshot(self._internals.invalid)
        except BaseException as error:  # SystemExit too: a class harms only its own elements
            port._routine = False
            failure = self._failure(error, Location.DEVIL_CONTROL)
            sample = self.snapshot(failure.detail.removeprefix(f"{self._name}: "), failure)
            sample.outage = error.source if isinstance(error, OutageError) else ""
            return sample

    def start(self, command: Command) -> WorkReport:
        element, offered = self._element, self._services[command.service]
        if not self._initialised:
            sample = self._sample()
            if not self._initialised:
                return WorkReport(sample, command, ended=True, ran=False, error=sample.failure)
        refusal = None if offered.always or (element.online and element.remote) else self._unavailable(command)
        for argument in command.arguments:
            if type(argument) is str and (objection := self._smuggled(offered, argument)):
                refusal = CommandError(Code.BAD_PARAMETER, Location.DEVIL_DECODE, f"{self._name}: {objection}.")
        # The last thing before the class's code, so that no wait of any kind lies between the check and the start.
        if refusal is None and not self._may_start(command):
            refusal = expired_error(command)
        if refusal is not None:
            return WorkReport(None, command, ended=True, ran=False, error=refusal)
        self._internals.command, self._port._unconfirmed, self.failed_halt = command, False, None
        try:
            result = getattr(element, offered.method)(*command.arguments)
            if result is not None:
                _refuse_async(offered.method, result)
        except BaseException as error:
            return self._failed(command, error, first=True)
        if not isinstance(result, GeneratorType):
            return self._finished(command)
        self._active = (command, result)
        return self._advance(command, result, None)

    def step(self, command: Command) -> WorkReport:
        """The control routine, so that the generator sees fresh readings, and then the generator's next step."""
        if self._active is None or self._active[0] is not command:
            return WorkReport(None)
        sample = self._sample()
        if sample.failure:  # the generator would go on blind
            return self._halt(command, sample.failure, runs_hooks=True)[0]
        return self._advance(command, self._active[1], sample)

    def halt(self, halt: HaltRequest) -> WorkReport:
        """Serve a request to halt. The command that it was made for may have ended by itself meanwhile."""
        halt.begun = True
        command = self._active[0] if self._active and self._active[0].halt_reason else None
        for stop in halt.stops[:1]:
            self._internals.command = stop
        report, halt.failure = self._halt(command, command.halt_reason if command else None, halt.runs_hooks)
        report.halt = halt
        return report

    def _halt(
        self, command: Command | None, why: CommandError | None, runs_hooks: bool
    ) -> tuple[WorkReport, CommandError | None]:
        """Close the command's generator, which runs its `finally`, and then run the `on_stop` methods.

        Each is tried whatever became of the others. Returns the report, and the first failure.
        """
        steps: list[Callable[[], object]] = []
        if command is not None and self._active is not None:
            steps.append(self._active[1].close)
            self._active = None
        if runs_hooks:
            steps += [partial(self._run_hook, name) for name in self._stop_hooks]
        failure = None
        # A hook that has heard nothing from the device may have gone by old readings, or swallowed an error.
        self._port._unconfirmed, self._internals.halting = runs_hooks and bool(self._stop_hooks), True
        for step in steps:
            try:
                step()
            except BaseException as error:
                failure = failure or self._failure(error, Location.DEVIL_EXECUTE)
        self._internals.halting = False
        # A line that was written into a dead connection is no proof that the device took it.
        sample = self._sample(routine=failure is not None or not self._port._unconfirmed)
        if failure is None and sample.outage and self._port._unconfirmed:
            failure = sample.failure
        if failure is not None:
            during = f", while halting {command.text}" if command else ""
            detail = f"{failure.detail.rstrip('.')}{during}. The hardware may still move."
            failure = CommandError(failure.code, Location.DEVIL_EXECUTE, detail)
            if not self._stop_hooks:
                again = f"{detail} That was its last halt, and its class has no @on_stop method to try again."
                self.failed_halt = CommandError(failure.code, failure.location, again)
        return WorkReport(sample, command, ended=True, error=failure or why), failure

    def _run_hook(self, name: str) -> None:
        element = self._element
        if not self._initialised:
            type(element).__init__(element)
            self._initialised = True
        # From the class, as an attribute of the element may have the same name.
        result = getattr(type(element), name)(element)
        _refuse_async(name, result)
        if isinstance(result, GeneratorType):
            raise TypeError(f"{name} returned a generator, which nothing runs; a halt is a plain method")

    def _advance(
        self, command: Command, generator: Generator[Any, None, Any], sample: ControlSample | None
    ) -> WorkReport:
        try:
            yielded = next(generator)
        except StopIteration:
            self._active = None
            return self._finished(command)
        except BaseException as error:
            self._active = None
            return self._failed(command, error, first=sample is None)
        try:
            fraction = float(yielded)
        except (TypeError, ValueError, OverflowError):
            fraction = math.nan
        # Taken again, as the step may have assigned readings itself.
        sample = self._sample() if sample is None else self.snapshot(sample.invalid)
        return WorkReport(sample, command, fraction=fraction)

    def _finished(self, command: Command) -> WorkReport:
        """A line that was written into a dead connection is no proof that the device took it."""
        sample, error = self._sample(), None
        if sample.failure and sample.outage and self._port._unconfirmed:
            detail = f"{sample.failure.detail}. It is not known whether the device took {command.text}"
            error = CommandError(sample.failure.code, Location.DEVIL_EXECUTE, detail)
        return WorkReport(sample, command, ended=True, error=error)

    def _failed(self, command: Command, error: BaseException, first: bool) -> WorkReport:
        failure = self._failure(error, Location.DEVIL_EXECUTE)
        return WorkReport(
            self._sample(), command, True, ran=not (first and isinstance(error, RefusedError)), error=failure
        )

    def _smuggled(self, offered: ServiceMethod, text: str) -> str:
        is_a_choice = any(text in each.members for each in offered.types)
        return "" if is_a_choice else self._port._objection(text)

    def _unavailable(self, command: Command) -> CommandError:
        code, state = (
            (Code.LOCAL_MODE, "under local control") if self._element.online else (Code.ELEMENT_OFFLINE, "offline")
        )
        return CommandError(code, Location.DEVIL_EXECUTE, f"{self._name} is {state}. Not run: {command.text}")

    def _failure(self, error: BaseException, location: Location) -> CommandError:
        said = traceback.format_exception_only(error)[0].strip()  # survives an exception whose __str__ fails
        if isinstance(error, ClassError):
            return CommandError(error.code, location, f"{self._name}: {said.partition(': ')[2] or said}")
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_KERNEL)
        ]
        where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        if self._last_traceback != f"{type(error)}{where}":  # once, not once a period
            self._last_traceback = f"{type(error)}{where}"
            _log.error("%s: %s failed", self._name, location, exc_info=error)
        return CommandError(Code.DRIVER_EXCEPTION, location, f"{self._name}: {said}{where}")


def _refuse_async(method: str, result: object) -> None:
    """An override or a wrapper may be async although the declared method is not. None of its code has run then."""
    if isinstance(result, CoroutineType):
        result.close()
    if isinstance(result, CoroutineType | AsyncGeneratorType):
        raise TypeError(f"{method} is async, and nothing awaits it")


def expired_error(command: Command) -> CommandError:
    detail = f"CARON or the DEVIL was away before this could start: {command.text}"
    return CommandError(Code.COMMAND_EXPIRED, Location.DEVIL_QUEUE, detail)
