"""The gateways' processes: one for each of their sections in `plant.toml`."""

import contextlib
import json
import math
import time
from pathlib import Path
from typing import Any

from dante.errors import AccessError
from dante.mailbox.central import CpuState
from dante.plant.gateway_states import GATEWAYS, STATES_FORMAT, GatewayKind, GatewayState, states_file
from dante.plant.memory_fallback import remove_with_fallback, write_with_fallback
from dante.plant.supervisor_requests import CpuChanges, GatewayReportRequest
from dante.system.child_process import ChildProcess, describe_exit, stop_children
from dante.system.processes import python_command

# A gateway reports every second. One that has not done so for this many seconds is shown as Dead.
_REPORT_TIMEOUT = 5.0


class GatewayChild(ChildProcess):
    """One gateway's process, and what it has last reported.

    Attributes:
        reported_at: When it last reported, on the monotonic clock. None until this start has done so.
        serves: Whether it serves its clients.
        detail: The text that `dante status` shows for it.
    """

    def __init__(self, kind: GatewayKind, folder: Path, data: object) -> None:
        super().__init__(kind.title, python_command("dante.gateways", kind.section, folder), folder, data)
        self._number, self._starts = kind.number, 0
        self.reported_at: float | None = None
        self.serves, self.detail = False, ""

    def poll(self) -> None:
        """Restart the gateway if it has died."""
        if self.has_ended():
            status, self.reported_at = self.reap(), None
            if self.serves or not self.detail:  # else it has said itself why it ends
                self.serves, self.detail = False, f"It {describe_exit(status)}."
            self.restart_later(status)
        if self.is_due():
            self._starts += 1
            if not self.start():
                self.detail = f"It cannot be started: {self.start_error}."

    def state(self) -> GatewayState:
        state, detail = CpuState.ALIVE if self.serves else CpuState.NOT_INIT, self.detail
        if self.reported_at is not None and time.monotonic() - self.reported_at > _REPORT_TIMEOUT:
            state, detail = CpuState.DEAD, "Its process does not report."
        pid = self.process.pid if self.process else None
        return GatewayState(self._number, str(state if pid else CpuState.DEAD), pid, max(self._starts - 1, 0), detail)


class GatewayProcesses:
    """Runs the gateways that the settings ask for, and keeps their states in `data/gateways.json`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._children: dict[int, GatewayChild] = {}
        self._published: list[GatewayState] | None = None

    def __contains__(self, number: int) -> bool:
        return number in self._children

    def apply(self, settings: dict[str, Any]) -> CpuChanges:
        """Add, remove and restart gateways to match the settings. A gateway follows changed elements by itself."""
        wanted = {
            number: {"settings": own, "store": settings["logger"]["store"] if kind.section == "sql" else ""}
            for number, kind in GATEWAYS.items()
            if (own := settings.get(kind.section))
        }
        before = set(self._children)
        kept = {number for number, child in self._children.items() if child.data == wanted.get(number)}
        stop_children([self._children.pop(number) for number in before - kept])
        for number in wanted.keys() - kept:
            self._children[number] = GatewayChild(GATEWAYS[number], self._folder, wanted[number])
        self._publish_states()
        return CpuChanges.between(before, set(wanted), kept)

    def poll(self) -> float:
        """Restart what has died. Return the monotonic time of the next start."""
        for child in self._children.values():
            child.poll()
        self._publish_states()
        return min((child.start_at for child in self._children.values()), default=math.inf)

    def not_ready(self) -> dict[str, int]:
        """Return the title of each gateway that has not reported yet, with its failures in a row.

        One that waits for another system's server has reported, and so does not delay `dante up`.
        """
        return {child.name: child.backoff.failures for child in self._children.values() if not child.reported_at}

    def with_pid(self, pid: int) -> GatewayChild:
        """Return the gateway with this process id. Raises AccessError if there is none."""
        for child in self._children.values():
            # Only the supervisor reaps a child, so no other process can have got its id.
            if child.process is not None and child.process.pid == pid:
                return child
        raise AccessError("accessDenied: Only a gateway that this plant has started may ask that.")

    def take_report(self, pid: int, report: GatewayReportRequest) -> None:
        child = self.with_pid(pid)
        child.serves, child.detail = report.serves, report.detail
        child.reported_at = None if report.ending else time.monotonic()
        self._publish_states()

    def restart(self, number: int) -> None:
        child = self._children[number]
        stop_children([child])
        child.start_at, child.reported_at, child.serves, child.detail = 0.0, None, False, ""
        self.poll()

    def _publish_states(self) -> None:
        states, path = [child.state() for _, child in sorted(self._children.items())], states_file(self._folder)
        if states != self._published:
            with contextlib.suppress(OSError):  # the next poll tries again
                if states:
                    write_with_fallback(path, json.dumps({"format": STATES_FORMAT, "gateways": states}))
                else:
                    remove_with_fallback(path)
                self._published = states
