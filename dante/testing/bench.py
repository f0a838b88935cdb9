"""One element in a real DEVIL, in the test's own thread. The bench plays CARON and one console."""

import contextlib
import csv
import itertools
import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from dante.client.commands.exchange import Message
from dante.client.reading.record import Record
from dante.client.reading.views import DevilView, ElementView
from dante.devil.api.element import ClassDeclaration, Element
from dante.devil.loop import Devil
from dante.devil.plan import DevilPlan, ElementBuilder, window_tables
from dante.devil.ports.factory import PortFactory
from dante.devil.ports.lines import ByteStream
from dante.devil.runtime.workers import InlineWorker
from dante.devil.simulation.simulation_file import SimulationFile
from dante.errors import Code, CommandError, Location, PlantError, suggestion
from dante.mailbox import messages
from dante.mailbox._core import Bell
from dante.mailbox.layouts import CENTRAL, CONSOLES, DEVILS
from dante.mailbox.window import Window
from dante.plant.addresses import SIMULATED
from dante.plant.tables.elements import read_elements
from dante.plant.tables.table import CheckReport
from dante.testing.scripted import FakeClock, ScriptedPort, ScriptedStream

_CONSOLE, _CPU = CONSOLES[0], DEVILS[0]
# A class that waits holds up the bench's only thread. That must not look like a DEVIL that has stood still.
_ALIVE_TIMEOUT = 1e6
_LINE_SCHEMES = {"tcp": "tcp://script:1", "serial": "/dev/script", "visa": "GPIB0::1::INSTR"}


def load_class(code: str, plant: str | os.PathLike[str] = ".") -> type[Element]:
    """The class that the plant in this folder would use for a code: its own, an installed or a shipped one."""
    from dante.supervisor.catalogue import ClassCatalogue

    faults = CheckReport()
    known = ClassCatalogue(Path(plant).resolve(), faults).declarations
    faults.raise_if_errors()
    if code not in known:
        raise PlantError(f"There is no class {code} in {Path(plant).resolve() / 'classes'}.{suggestion(code, known)}")
    return known[code].cls


class BenchTicket:
    """Like a console's ticket. Waiting moves the bench's clock."""

    def __init__(self, bench: "Bench", text: str) -> None:
        self._bench = bench
        self._text = text
        self.done = False
        self.error: CommandError | None = None

    def wait(self, timeout: float = 600) -> None:
        self._bench._run_until(self._bench.clock.monotonic() + timeout, self)
        if not self.done:
            raise TimeoutError(f"{self._text} has not ended in {timeout:g} s on the bench's clock.")
        if self.error is not None:
            raise self.error


class Bench:
    """`Bench(Heater)` runs the class on its simulated hardware, and `Bench(Heater, ScriptedPort(...))` on a script.

    Other keywords are the element's cells in `elements.csv`. An `address` given with no script is really connected to.
    """

    def __init__(self, cls: type[Element], port: ScriptedPort | None = None, **cells: object) -> None:
        if not (isinstance(cls, type) and issubclass(cls, Element)) or cls.__dante_declaration__ is None:
            raise TypeError(
                f'a bench takes an element class with a code, like Heater(Element, code="HTR"); not {cls!r}'
            )
        self._declaration = cls.__dante_declaration__
        self._folder = Path(tempfile.mkdtemp(prefix="dante-bench-"))
        # Those from before a restart are kept, as collecting their generators would run their `finally`.
        self._devils: list[Devil] = []
        self._wirings: list[PortFactory] = []
        self._finalizer = weakref.finalize(self, _clear_away, self._devils, self._wirings, self._folder)
        self.port = port
        self.clock = FakeClock()
        self._static = self._checked(cells)
        self.name: str = self._static["name"]
        self._numbers = itertools.count(1)
        self._tickets: dict[int, BenchTicket] = {}
        self._messages: list[Message] = []
        self._stream = None if port is None else ScriptedStream(port, self.clock)
        (self._folder / "data").mkdir()
        SimulationFile.add_slots(self._folder, [(self.name, self._static["class"])], {})
        self._start()

    def _checked(self, cells: Mapping[str, object]) -> dict[str, Any]:
        described = self._declaration.description
        taken = [scheme for scheme in described.schemes or _LINE_SCHEMES if scheme in _LINE_SCHEMES]
        address = _LINE_SCHEMES[taken[0] if taken else "tcp"] if self.port else SIMULATED
        row = {
            "name": f"{described.kinds[0]}TB001",
            "devil": _CPU,
            "class": described.code,
            "address": address,
            **cells,
        }
        with (self._folder / "elements.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([row, row.values()])
        objections = {described.code: self._declaration.cls.__dante_check__}
        return read_elements(self._folder, {described.code: described}, objections)[0]

    def _start(self) -> None:
        size = window_tables([self._declaration.description], [self._static]).end
        bell = Bell(CENTRAL.view(memoryview(mmap.mmap(-1, CENTRAL.spans["bell"].stop)), "bell"))
        self._window = window = Window(_CPU, memoryview(mmap.mmap(-1, size)), bell)
        window.initialise()
        plan = DevilPlan(str(self._folder), _ALIVE_TIMEOUT, 256, 256, {}, {}, [self._static])
        self._devil = Devil(plan, window, self.clock.monotonic(), self.clock, self._assemble)
        self._devils.append(self._devil)
        self._devil.read_everything_once()
        window.term.store(1)
        window.lease.store(2**63)
        self._view = ElementView(DevilView(window, _ALIVE_TIMEOUT), self.name)
        self._take_messages()

    def _assemble(self, *arguments: Any) -> ElementBuilder:
        assembly = _BenchAssembly(*arguments)
        assembly.declaration = self._declaration
        if self._stream is not None:
            assembly.ports = _ScriptedWiring(self._folder, self.clock, self._stream)
        if self._wirings:
            self._wirings[-1].close()
        self._wirings.append(assembly.ports)
        return assembly

    def send(self, service: str, *parameters: object) -> BenchTicket:
        """The command takes its first step. Then the clock stands until the test moves it."""
        text = messages.command_text(_CONSOLE, service, self.name, parameters)
        number = next(self._numbers)
        ticket = self._tickets[number] = BenchTicket(self, text[4:].decode())
        self._window.down.put(messages.pack_frame(messages.COMMAND, messages.EXPERT, _CONSOLE, 1, number, 1, 0) + text)
        self.advance(0)
        return ticket

    def run(self, service: str, *parameters: object, timeout: float = 600) -> None:
        """Send a command and move the clock until it ends. Raises CommandError if it fails."""
        self.send(service, *parameters).wait(timeout)

    def advance(self, seconds: float) -> None:
        """Let time pass, with the control routine and any command running as they would."""
        self._run_until(self.clock.monotonic() + seconds)

    def _run_until(self, end: float, ticket: BenchTicket | None = None) -> None:
        while ticket is None or not ticket.done:
            now = self.clock.monotonic()
            worked = self._devil.step(now)
            self._take_messages()
            if now >= end and (not worked or self.clock.monotonic() > now):  # slow routines may always be due
                return
            if not worked:
                self.clock.sleep(max(min(self._devil.next_due(), end) - now, 1e-9))

    def read(self) -> Record:
        """The element's record, as a console would get it."""
        invalid = self._devil.elements[self.name].sample.invalid
        return Record(self._view.read() | {"quality": "invalid" if invalid else "good", "quality_reason": invalid})

    def messages(self) -> list[Message]:
        """The errors and warnings since the last call, apart from the ends of commands."""
        taken, self._messages = self._messages, []
        return taken

    def restart(self) -> None:
        """As after `kill -9`: the class starts afresh, and the hardware is as it was left."""
        for ticket in self._tickets.values():
            ticket.done = True
            ticket.error = CommandError(Code.OUTCOME_UNKNOWN, Location.CARON_ALIVE, f"Restarted during {ticket._text}")
        self._tickets.clear()
        self._start()

    def close(self) -> None:
        """Close the element's connection, and delete the bench's files. The garbage collector does so too."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take_messages(self) -> None:
        while (message := self._window.up.get()) is not None:
            kind, _, _, _, number, _, _ = messages.unpack_frame(message)
            ticket, text = self._tickets.pop(number, None), message[messages.TEXT_AT :]
            if kind in (messages.ERRO, messages.WARN):
                notice, _ = messages.parse_report(text, _CPU)
                if ticket is not None:
                    ticket.error = CommandError(notice.code, notice.location, notice.detail)
                elif notice.code != Code.LOOP_BLOCKED:  # here nothing has a worker
                    word: Any = "error" if kind == messages.ERRO else "warning"
                    self._messages.append(Message(self.clock.time(), word, *notice[1:], text.decode()))
            if ticket is not None:
                ticket.done = True


def _clear_away(devils: list[Devil], wirings: list[PortFactory], folder: Path) -> None:
    """Close the generators that a test left running here, where a failure in one bothers no later test."""
    for driver in (unit.runner for devil in devils for unit in devil.elements.values()):
        with contextlib.suppress(Exception):
            if driver._active:
                driver._active[1].close()
        with contextlib.suppress(Exception):
            if driver.acquisition:
                driver.acquisition.abandon()
    for wiring in wirings:
        wiring.close()
    shutil.rmtree(folder, ignore_errors=True)


class _BenchAssembly(ElementBuilder):
    declaration: ClassDeclaration

    def declarations(self) -> list[ClassDeclaration]:
        return [self.declaration]

    def worker(self, declaration: ClassDeclaration, static: Mapping[str, Any]) -> InlineWorker:
        return self._inline


class _ScriptedWiring(PortFactory):
    def __init__(self, folder: Path, clock: FakeClock, stream: ByteStream) -> None:
        super().__init__(folder, clock)
        self._stream = stream

    def stream(self, address: str) -> ByteStream:
        return self._stream
