"""The gateways' processes: one for each of their sections in `plant.toml`."""

import contextlib
import importlib.util
import json
import logging
import math
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from dante.errors import AccessError, PlantError
from dante.mailbox.central import CpuState
from dante.plant.gateway_states import GATEWAYS, STATES_FORMAT, GatewayKind, GatewayState, states_file
from dante.plant.memory_fallback import remove_with_fallback, write_with_fallback
from dante.plant.settings.store import SQLITE
from dante.system.processes import ChildProcess, python_command, stop_all

_log = logging.getLogger(__name__)
# A gateway reports every second. One that has not for this long is shown as Dead.
_SILENCE = 5.0


def gateway_errors(folder: Path, settings: dict[str, Any], names: Collection[str]) -> Iterator[str]:
    """What would keep a gateway from working, and can be known before it starts."""
    for section, module, extra in (("epics", "p4p", "epics"), ("sql", "psycopg", "postgres")):
        if settings[section] and importlib.util.find_spec(module) is None:
            yield f"plant.toml: [{section}] needs {module}. Install it with: pip install 'dante-control[{extra}]'"
    if settings["sql"] and settings["logger"]["store"] == SQLITE:
        yield 'plant.toml: [sql] needs a PostgreSQL store. Set store = "postgresql://..." under [logger].'
    if settings["stars"]:
        from dante.gateways.stars.config import StarsConfig

        try:
            StarsConfig(folder).check()
        except PlantError as error:
            yield str(error)
    spelt: dict[str, str] = {}
    for name in names if settings["stars"] else ():
        if (other := spelt.setdefault(name.replace("*", "_"), name)) != name:
            yield f"elements.csv: STARS writes * as _, so it cannot tell {other} from {name}. Rename one of them."


class _Gateway:
    def __init__(self, kind: GatewayKind, folder: Path, given: object) -> None:
        self.kind = kind
        self.child = ChildProcess(kind.title, python_command("dante.gateways", kind.section, folder), folder, given)
        self.starts = 0
        self.heard_at: float | None = None
        self.serves = False
        self.detail = ""

    def tend(self) -> None:
        child = self.child
        if child.has_ended():
            status, self.heard_at = child.reap(), None
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            if self.serves or not self.detail:
                self.serves, self.detail = False, f"It {how}."
            _log.warning("%s %s. Restarting it in %.1f s.", child.name, how, child.schedule_restart())
        if child.start_at is not None and child.start_at <= time.monotonic():
            self.starts += 1
            try:
                child.start()
            except OSError as error:
                self.detail = f"It cannot be started: {error}."
                _log.error("%s: %s Trying again in %.1f s.", child.name, self.detail, child.schedule_restart())

    def state(self) -> GatewayState:
        process, detail = self.child.process, self.detail
        state = CpuState.DEAD if process is None else CpuState.ALIVE if self.serves else CpuState.NOT_INIT
        if self.heard_at is not None and time.monotonic() - self.heard_at > _SILENCE:
            state, detail = CpuState.DEAD, "Its process does not report."
        pid = process.pid if process else None
        return GatewayState(self.kind.number, str(state), pid, max(self.starts - 1, 0), detail)


class GatewayProcesses:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[int, _Gateway] = {}
        self._published: list[GatewayState] | None = None

    def __contains__(self, number: int) -> bool:
        return number in self._running

    def apply(self, settings: dict[str, Any]) -> dict[str, list[int]]:
        """Only changed settings restart a gateway. It follows the elements by itself."""
        wanted = {
            number: {"settings": own, "store": settings["logger"]["store"] if kind.section == "sql" else ""}
            for number, kind in GATEWAYS.items()
            if (own := settings.get(kind.section))
        }
        before = set(self._running)
        kept = {number for number, each in self._running.items() if each.child.given == wanted.get(number)}
        stop_all([self._running.pop(number).child for number in before - kept])
        for number in wanted.keys() - kept:
            self._running[number] = _Gateway(GATEWAYS[number], self._folder, wanted[number])
        self._publish()
        return {
            "restarted": sorted(before & wanted.keys() - kept),
            "added": sorted(wanted.keys() - before),
            "removed": sorted(before - wanted.keys()),
        }

    def tend(self) -> float:
        """Restart what has died, and say how many seconds until the next start is due."""
        for gateway in self._running.values():
            gateway.tend()
        self._publish()
        due = [each.child.start_at for each in self._running.values() if each.child.start_at is not None]
        return min(due, default=math.inf) - time.monotonic()

    def not_ready(self) -> dict[str, int]:
        """One that waits for somebody else's server has started, and holds up nobody."""
        return {each.child.name: each.child.backoff.failures for each in self._running.values() if not each.heard_at}

    def _with_pid(self, pid: int) -> _Gateway:
        for gateway in self._running.values():
            # A child is not reaped behind our back, so its number cannot have passed to another process.
            if gateway.child.process is not None and gateway.child.process.pid == pid:
                return gateway
        raise AccessError("accessDenied: Only a gateway that this plant has started may ask that.")

    def title_of(self, pid: int) -> str:
        """Raises AccessError unless the process is one of the gateways."""
        return self._with_pid(pid).child.name

    def hear(self, pid: int, serves: bool, detail: str, ending: bool) -> None:
        gateway = self._with_pid(pid)
        gateway.serves, gateway.detail, gateway.heard_at = serves, detail, None if ending else time.monotonic()
        self._publish()

    def restart(self, number: int) -> None:
        gateway = self._running[number]
        stop_all([gateway.child])
        gateway.child.start_at, gateway.heard_at, gateway.serves, gateway.detail = 0.0, None, False, ""
        self.tend()

    def dismiss(self) -> None:
        self.apply({})

    def _publish(self) -> None:
        states, path = [each.state() for _, each in sorted(self._running.items())], states_file(self._folder)
        if states != self._published:
            with contextlib.suppress(OSError):  # it is tried again
                if states:
                    write_with_fallback(path, json.dumps({"format": STATES_FORMAT, "gateways": states}))
                else:
                    remove_with_fallback(path)
                self._published = states
