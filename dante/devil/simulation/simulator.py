"""`Simulator`, the base of a class's simulated device, and the port that leads to one."""

import contextlib
import copy
import json
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dante.devil.clock import Clock
from dante.devil.ports.lines import TextPort
from dante.devil.ports.modbus import check_access
from dante.devil.ports.port import ModbusTable
from dante.devil.ports.streams import Framing
from dante.errors import DeviceError
from dante.plant.memory_fallback import current_path, write_with_fallback

_FORMAT = 1


class Simulator:
    """The base of a simulated device, which answers on `self.port` for elements with the address `sim`.

    Override `reply` and `advance`, and name the subclass in the element class: `class Heater(Element, code="HTR",
    simulator=SimulatedHeater)`. The element class's real code then runs against it. It is made with no arguments.

    Its attributes are its state, and must be plain data that JSON can hold. They are saved in the plant's
    `data/simulators/` whenever a command changes them. So, like real hardware, the device outlives its DEVIL.

    Attributes:
        registers: The memory that Modbus requests read and write, with keys like "holding 12". A missing key reads as
            zero. So `Simulator` itself is enough for a simple Modbus device.
    """

    def __init__(self) -> None:
        self.registers: dict[str, int] = {}

    def reply(self, line: str) -> str | None:
        """Act on one line that the class has sent. The default ignores every line.

        Args:
            line: The text, without its terminator.

        Returns:
            The answer, or None if there is none. An answer of several lines has newlines in it.
        """
        return None

    def advance(self, seconds: float) -> None:
        """Let time pass. This is called before each request, and the default does nothing.

        Args:
            seconds: The time since the last call. It can be hours, after the DEVIL has been away.
        """


def state_of(simulator: Simulator) -> dict[str, Any]:
    """A copy of a simulator's state.

    It includes the class attributes, so that setting one of them to its default does not count as a change.
    """
    defaults = {
        name: value
        for base in reversed(type(simulator).__mro__)
        for name, value in vars(base).items()
        if not name.startswith("_") and isinstance(value, int | float | str | list | dict | None)
    }
    return copy.deepcopy(defaults | vars(simulator))


class SimulatorPort(TextPort):
    """The port to a `Simulator`, which keeps the simulator's state in a JSON file.

    The state is saved only when a request changes it. What time alone changes is worked out again after loading.
    """

    def __init__(self, simulator_class: type[Simulator], path: Path, framing: Framing, clock: Clock) -> None:
        super().__init__("sim", framing)
        self._simulator_class = simulator_class
        self._path = path
        self._clock = clock
        self._simulator: Simulator | None = None
        self._advanced_to = 0.0
        self._unread: deque[str] = deque()

    def write(self, line: str) -> None:
        simulator = self._up_to_date()
        before = state_of(simulator)
        reply = simulator.reply(self._checked_line(line))
        self._unread = deque(() if reply is None else str(reply).split("\n"))
        if state_of(simulator) != before:
            self._save(simulator)

    def query(self, line: str) -> str:
        self.write(line)
        if not self._unread:
            raise DeviceError(f"the simulator has no answer to {line[:60]!r}")
        return self.read()

    def try_query(self, line: str) -> str | None:
        self.write(line)
        return self.read() if self._unread else None

    def read(self) -> str:
        if not self._unread:
            raise DeviceError("the simulator has no more to say")
        return self._unread.popleft()

    def read_modbus(self, table: ModbusTable, register: int, count: int = 1) -> list[int]:
        check_access(table, register, count)
        registers = self._up_to_date().registers
        return [registers.get(f"{table} {register + offset}", 0) for offset in range(count)]

    def write_modbus(self, table: ModbusTable, register: int, values: Sequence[int]) -> None:
        check_access(table, register, len(values), values)
        simulator = self._up_to_date()
        simulator.registers |= {f"{table} {register + offset}": int(value) for offset, value in enumerate(values)}
        self._save(simulator)

    def _up_to_date(self) -> Simulator:
        """The simulator, advanced to the present time. The first call makes it and loads its state."""
        now = self._clock.time()
        if self._simulator is None:
            simulator = self._simulator_class()
            saved_at, saved = self._load(now)
            vars(simulator).update({"registers": {}} | state_of(simulator) | saved)
            self._simulator, self._advanced_to = simulator, saved_at
        seconds, self._advanced_to = max(now - self._advanced_to, 0.0), now
        self._simulator.advance(seconds)
        return self._simulator

    def _load(self, now: float) -> tuple[float, dict[str, Any]]:
        """Return when the state was saved, and the state. It is empty if there is no file."""
        try:
            stored = json.loads(current_path(self._path).read_bytes())
            if stored["format"] == _FORMAT:
                return float(stored["time"]), dict(stored["state"])
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return now, {}
        except (ValueError, TypeError, KeyError):
            pass
        raise DeviceError(f"data/simulators/{self._path.name} is damaged or from a newer DANTE; delete it")

    def _save(self, simulator: Simulator) -> None:
        saved = json.dumps({"format": _FORMAT, "time": self._advanced_to, "state": vars(simulator)})
        with contextlib.suppress(OSError):  # the simulation then goes on in memory only
            write_with_fallback(self._path, saved)
