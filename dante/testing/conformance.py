"""What every class owes its operators, checked on a bench."""

import contextlib
import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dante.devil.api.element import Element
from dante.devil.simulation.simulation_file import SimulationFile
from dante.devil.simulation.simulator import Simulator, state_of
from dante.errors import Code, CommandError
from dante.mailbox.descriptions import NUMERIC, Field, Service
from dante.mailbox.messages import DEMAND, format_parameter
from dante.testing.bench import Bench, BenchTicket
from dante.testing.scripted import ScriptedPort

# A command still at work after this long on the bench's clock is taken for a slow one, and stopped.
_PATIENCE = 120.0
_RECOVERY = 60.0
_MOST_PERIODS = 1000
# A reading has finished a move when it has no more than this share of the way left.
_ARRIVED = 0.02
# A refusal or a device's error may be right in the state that the hardware starts in. These never are.
_BLUNDERS = (Code.DRIVER_EXCEPTION, Code.COMMAND_STALLED, Code.BAD_PARAMETER, Code.CONNECTION_LOST)


def check_conformance(
    cls: type[Element],
    port: ScriptedPort | None = None,
    *,
    examples: Mapping[str, Sequence[object]] | None = None,
    **cells: object,
) -> None:
    """Raise AssertionError with all that the class does wrong. `port` and `cells` are a Bench's.

    Every service is run, with the parameters in `examples` for its code, or else with some within its limits.
    """
    __tracebackhide__ = True
    if port is None and str(cells.get("address", "sim")).lower() not in ("", "sim"):
        raise ValueError("the conformance test runs every service, so it takes simulated or scripted hardware only")
    with contextlib.closing(_Examination(cls, port, examples or {}, cells)) as examination:
        faults = list(dict.fromkeys(examination.faults()))
    if faults:
        raise AssertionError("\n- ".join([f"{cls.__name__} does not conform:", *faults]))


class _Watched:
    """Counts the lines that change a scripted device: for a plain script, those that it does not answer."""

    def __init__(self, port: ScriptedPort) -> None:
        self.changes = 0
        self._inner = port
        self.port = ScriptedPort(self._reply)
        self.clock: Any = None
        self._time: float | None = None

    def _reply(self, line: str) -> str | None:
        device = self._inner.replies
        if not isinstance(device, Simulator):
            answer = self._inner._answer(line)
            self.changes += answer is None
            return answer
        if self.clock is not None:
            now = self.clock.monotonic()
            device.advance(0 if self._time is None else now - self._time)
            self._time = now
        before, answer = state_of(device), self._inner._answer(line)
        self.changes += state_of(device) != before
        return answer


class _Examination:
    def __init__(
        self,
        cls: type[Element],
        port: ScriptedPort | None,
        examples: Mapping[str, Sequence[object]],
        cells: Mapping[str, Any],
    ) -> None:
        self._cls, self._port, self._examples, self._cells = cls, port, examples, cells
        self._watched: _Watched | None = None
        self._benches = contextlib.ExitStack()
        self._bench = self._fresh()
        self._declaration = self._bench._declaration
        if unknown := sorted(examples.keys() - self._declaration.services.keys()):
            raise ValueError(f"there is an example for {unknown[0]}, which is no service of {cls.__name__}")

    def _fresh(self) -> Bench:
        """Each check has a device of its own, so that none depends on what another left."""
        self.close()
        self._watched = _Watched(copy.deepcopy(self._port)) if self._port else None
        self._bench = Bench(self._cls, self._watched.port if self._watched else None, **self._cells)
        self._benches.enter_context(self._bench)
        if self._watched:
            self._watched.clock = self._bench.clock
        return self._bench

    def close(self) -> None:
        self._benches.close()

    def _writes(self) -> object:
        """Something that is false until the hardware has been written to, and changes with each write."""
        if self._watched:
            return self._watched.changes
        bench = self._bench
        saved = [path.read_bytes() for path in bench._folder.glob("data/simulators/*.json")]
        return saved or SimulationFile(bench._folder).port(bench.name, bench._static["class"]).settings.write_count()

    def _periods(self, count: int) -> None:
        self._bench.advance(count * self._bench._static["period"])

    def faults(self) -> Iterator[str]:
        if not self._declaration.description.description:
            yield "it has no docstring, which is its description on every panel"
        self._periods(3)
        if (record := self._bench.read()).quality != "good":
            yield f"it cannot be read: {record.quality_reason}"
            return
        yield from self._start()
        for offered in self._declaration.services.values():
            yield from self._service(offered.description)
            yield from self._stop(offered.description)
        if self._declaration.stop_hooks:
            yield from self._stop_hooks()
        if self._port:
            yield from self._outage()

    def _start(self) -> Iterator[str]:
        if self._writes():
            yield "starting or reading it writes to the hardware"
        if self._declaration.acquisition:
            ticket = self._bench.send(DEMAND)
            with contextlib.suppress(CommandError, TimeoutError):
                ticket.wait(_PATIENCE)
            if ticket.error or not ticket.done:
                yield f"its measurement on demand {f'fails: {ticket.error}' if ticket.error else 'does not end'}"
        record, unassigned = vars(self._bench.read()), self._declaration.unassigned_readings()
        for field in self._declaration.readings:
            value = record[field.name]
            if (field.type == "enum" and not value) or (isinstance(value, float) and math.isnan(value)):
                yield f"its reading {field.name} has no value after a start; read it from the hardware"
            elif field.name in unassigned and not (len(value) if field.is_array else value):
                yield f"its reading {field.name} is never assigned, so it would always look good"

    def _parameters(self, service: Service) -> Sequence[object]:
        if service.code in self._examples:
            return self._examples[service.code]
        return [self._example(service, field) for field in service.parameters if field.required]

    def _example(self, service: Service, field: Field) -> object:
        if field.type not in NUMERIC:
            return field.choices[-1] if field.choices else "on" if field.type == "bool" else "text"
        low, high = service.limits(field, self._bench._static)
        if low is not None and high is not None:
            value = low + 0.625 * (high - low)  # not the middle, which is often where it already is
        else:
            value = low + 1 if low is not None else high - 1 if high is not None else 1
        value = round(value) if field.type == "int" else value
        return [value] if field.is_array else value

    def _service(self, service: Service) -> Iterator[str]:
        bench, parameters = self._fresh(), self._parameters(service)
        command = " ".join(map(str, (service.code, *parameters)))
        ticket = bench.send(service.code, *parameters)
        with contextlib.suppress(CommandError, TimeoutError):
            ticket.wait(_PATIENCE)
        if ticket.error and ticket.error.code in _BLUNDERS:
            yield f"{command} fails: {ticket.error}"
        elif ticket.done and not ticket.error and service.sets and parameters:
            wanted, shown = service.parameters[0].parse(format_parameter(parameters[0])), self._shown(service)
            # A plain script answers the same whatever it is told.
            follows = not self._port or not isinstance(self._port.replies, Mapping)
            if follows and type(wanted) is type(shown) and not _agree(wanted, shown):
                yield f"{command} ends as done, but {service.sets} is then {shown!r}"
        yield from self._restart(command, ticket)

    def _shown(self, service: Service) -> Any:
        return getattr(self._bench.read(), service.sets)

    def _restart(self, command: str, ticket: BenchTicket) -> Iterator[str]:
        was_done, before = ticket.done and not ticket.error, self._writes()
        self._bench.restart()
        self._periods(2)
        if self._writes() != before:
            yield f"a restart after {command} writes to the hardware"
        if was_done and self._bench.read().quality != "good":
            yield f"after {command} and a restart it cannot be read: {self._bench.read().quality_reason}"

    def _stop(self, service: Service) -> Iterator[str]:
        bench = self._fresh()
        ticket = bench.send(service.code, *self._parameters(service))
        bench.advance(0.1)
        if ticket.done:
            return
        at_stop = vars(bench.read())
        bench.send("STOP")
        if ticket.error is None or ticket.error.code != Code.STOPPED:
            yield f"STOP during {service.code} ends it with {ticket.error or 'no error'}"
        before = self._writes()
        self._periods(3)
        if self._writes() != before:
            yield f"it goes on writing to the hardware after STOP during {service.code}"
        if self._declaration.stop_hooks:
            yield from self._comes_to_rest(service, at_stop, f"during {service.code}")

    def _stop_hooks(self) -> Iterator[str]:
        """What only a class with an `on_stop` method promises: a halt with no command running."""
        self._fresh()
        yield from self._halts("with no command running")
        for offered in self._declaration.services.values():
            service, bench = offered.description, self._fresh()
            ticket = bench.send(service.code, *self._parameters(service))
            bench.advance(0.1)
            was_running, when = not ticket.done, f"after {service.code} and a restart"
            bench.restart()
            at_stop = vars(bench.read())
            yield from self._halts(when)
            if was_running:
                yield from self._comes_to_rest(service, at_stop, when)
        if (port := self._fresh().port) is not None:
            port.connected = False
            self._periods(3)
            if self._bench.send("STOP").error is None:
                yield "STOP is done with a pulled cable, although the device cannot have been told"
            port.connected = True
            yield from self._halts("as soon as a pulled cable is back")

    def _halts(self, when: str) -> Iterator[str]:
        if error := self._bench.send("STOP").error:
            yield f"STOP {when} fails: {error}"

    def _comes_to_rest(self, service: Service, at_stop: Mapping[str, Any], when: str) -> Iterator[str]:
        """Hardware may drift or coast after a STOP, but it may not finish the move."""
        parameters = self._parameters(service)
        if not parameters or service.parameters[0].type != "float" or service.parameters[0].is_array:
            return
        target, unit = service.parameters[0].parse(format_parameter(parameters[0])), service.parameters[0].unit
        self._bench.advance(min(_PATIENCE, _MOST_PERIODS * self._bench._static["period"]))
        later = vars(self._bench.read())
        for field in self._declaration.readings:
            if field.type == "float" and not field.is_array and field.unit == unit:
                way = abs(at_stop[field.name] - target)
                if not _agree(target, at_stop[field.name]) and abs(later[field.name] - target) < _ARRIVED * way:
                    yield f"after STOP {when}, {field.name} still goes on to {target:g}"

    def _outage(self) -> Iterator[str]:
        for what in ("a pulled cable", "a device that answers nonsense"):
            bench = self._fresh()
            assert bench.port is not None
            self._periods(1)
            sound = bench.port.replies
            if "cable" in what:
                bench.port.connected = False
            else:
                bench.port.replies = lambda line: "?#!"
            self._periods(3)
            has_numbers = any(field.type == "float" for field in self._declaration.readings)
            if bench.read().quality == "good" and ("cable" in what or has_numbers):
                yield f"its record stays good with {what}"
            bench.port.connected, bench.port.replies = True, sound
            bench.advance(_RECOVERY + 2 * bench._static["period"])
            if bench.read().quality != "good":
                yield f"it does not recover from {what}: {bench.read().quality_reason}"


def _agree(wanted: Any, shown: Any) -> bool:
    """Hardware rounds."""
    return (
        math.isclose(wanted, shown, rel_tol=0.02, abs_tol=0.051) if isinstance(wanted, float) else bool(wanted == shown)
    )
