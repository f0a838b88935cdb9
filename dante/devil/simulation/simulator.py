"""`Simulator`, the simulated hardware that a class offers for the address `sim`, and the port that leads to one."""

import contextlib
import copy
import json
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dante.devil.clock import Clock
from dante.devil.ports.lines import Framing, TextPort
from dante.devil.ports.modbus import check_access
from dante.devil.ports.port import ModbusTable
from dante.errors import DeviceError
from dante.plant.memory_fallback import current_path, write_with_fallback

_FORMAT = 1


class Simulator:
    """A device as a class sees it on its port. Its attributes are its state, and must be plain data.

    Like real hardware it outlives its DEVIL. For Modbus it is a plain memory, `registers`, keyed as "holding 12".
    """

    def __init__(self) -> None:
        self.registers: dict[str, int] = {}

    def reply(self, line: str) -> str | None:
        """Act on one line, and return the answer if it has one. An answer of several lines has newlines in it."""
        return None

    def advance(self, seconds: float) -> None:
        """Let this much time pass. It can be hours, after a DEVIL has been away."""


def state_of(simulator: Simulator) -> dict[str, Any]:
    """With the values that are still the class's own, so that setting one to what it was is no change."""
    defaults = {
        name: value
        for base in reversed(type(simulator).__mro__)
        for name, value in vars(base).items()
        if not name.startswith("_") and isinstance(value, int | float | str | list | dict | None)
    }
    return copy.deepcopy(defaults | vars(simulator))


class SimulatorPort(TextPort):
    """The state is saved when a command changes it. What time alone changes follows from that."""

    def __init__(self, kind: type[Simulator], path: Path, framing: Framing, clock: Clock) -> None:
        super().__init__("sim", framing)
        self._kind = kind
        self._path = path
        self._clock = clock
        self._simulator: Simulator | None = None
        self._time = 0.0
        self._unread: deque[str] = deque()

    def write(self, line: str) -> None:
        simulator = self._present()
        before = state_of(simulator)
        reply = simulator.reply(self._checked(line))
        self._unread = deque(() if reply is None else str(reply).split("\n"))
        if state_of(simulator) != before:
            self._save(simulator)

    def query(self, line: str) -> str:
        self.write(line)
        if not self._unread:
            raise DeviceError(f"the simulator has no answer to {line[:60]!r}")
        return self.read()

    def read(self) -> str:
        if not self._unread:
            raise DeviceError("the simulator has no more to say")
        return self._unread.popleft()

    def read_modbus(self, table: ModbusTable, register: int, count: int = 1) -> list[int]:
        check_access(table, register, count)
        registers = self._present().registers
        return [registers.get(f"{table} {register + at}", 0) for at in range(count)]

    def write_modbus(self, table: ModbusTable, register: int, values: Sequence[int]) -> None:
        check_access(table, register, len(values), values)
        simulator = self._present()
        simulator.registers |= {f"{table} {register + at}": int(value) for at, value in enumerate(values)}
        self._save(simulator)

    def _present(self) -> Simulator:
        now = self._clock.time()
        if self._simulator is None:
            simulator = self._kind()
            saved_at, saved = self._load(now)
            vars(simulator).update({"registers": {}} | state_of(simulator) | saved)
            self._simulator, self._time = simulator, saved_at
        seconds, self._time = max(now - self._time, 0.0), now
        self._simulator.advance(seconds)
        return self._simulator

    def _load(self, now: float) -> tuple[float, dict[str, Any]]:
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
        saved = json.dumps({"format": _FORMAT, "time": self._time, "state": vars(simulator)})
        with contextlib.suppress(OSError):  # it goes on from this process's memory
            write_with_fallback(self._path, saved)
