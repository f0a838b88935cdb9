"""The processes of one host in a plant on many hosts.

Each host also runs a link, and its map has windows for the CPUs that run elsewhere.
"""

import logging
import math
import time
from pathlib import Path

from dante.errors import PlantError
from dante.mailbox.central import is_recent
from dante.mailbox.hosts import DUPLICATE_HOST, LinkState
from dante.mailbox.layouts import CARON, DEVILS
from dante.plant.hosts import credential_file, host_file, host_of, link_folder, up_command
from dante.plant.memory_fallback import write_with_fallback
from dante.plant.settings.link import console_numbers
from dante.plant.supervisor_requests import CpuChanges
from dante.supervisor.config.hosts import config_for_host
from dante.supervisor.config.plant_config import PlantConfig
from dante.supervisor.processes.plant_processes import PlantProcesses
from dante.system.child_process import ChildProcess, stop_children
from dante.system.waiting import wait_until

_log = logging.getLogger(__name__)
LINK_TITLE = "The link"
# A host stops once it has been refused as a duplicate for this many ALIVE time-outs.
_DUPLICATE_TIMEOUTS = 3
_LEASE_POLL_INTERVAL = 0.05


def make_processes(folder: Path, map_path: Path, config: PlantConfig) -> PlantProcesses:
    """Make the map and the processes for this kind of host. Raises PlantError if the folder is another host's."""
    if (host := host_of(folder)) and host != config.host:
        raise PlantError(
            f"This folder is the host {host}. Start it with {up_command(folder)}. "
            f"To give it another part for good, delete {host_file(folder)}."
        )
    if config.host:
        return RemoteHostProcesses(folder, map_path, config)
    return (PlantProcesses if config.link_plan is None else CentreProcesses)(folder, map_path, config)


class _LinkedProcesses(PlantProcesses):
    """What the centre and the other hosts have in common: they run their own part of the plant, and a link."""

    def __init__(self, folder: Path, map_path: Path, config: PlantConfig) -> None:
        self._host = config.host
        self._created_ns = time.monotonic_ns()
        self._link: ChildProcess | None = None
        self._duplicate_since = math.inf
        own, _ = config_for_host(config, self._host)
        super().__init__(folder, map_path, config._replace(settings=own.settings))

    def apply(self, new: PlantConfig) -> CpuChanges:
        """Apply this host's part of a configuration. The link is restarted only if its plan has changed."""
        own, plan = config_for_host(new, self._host)
        self._check_reloadable(own)
        plan = plan._replace(born=self._created_ns)
        if self._link is not None and self._link.data == plan:
            return super().apply(own)
        self._stop_link()
        self.central.hosts.publish(plan.unlinked(LinkState.DOWN, "The link is starting."))
        try:
            changes = super().apply(own)
        except PlantError:
            if self._link is not None:  # it goes on with its old plan
                self._link.start_at = 0.0
            raise
        self.central.hosts.set_own_consoles(console_numbers(own.settings["hosts"])[plan.host])
        self._link = self._child_on_map(LINK_TITLE, "dante.link", plan.host, plan)
        return changes

    def _stop_link(self) -> None:
        stop_children([self._link] if self._link else [])
        self.central.hosts.beat.store(0)

    def poll(self) -> float:
        next_start, link = super().poll(), self._link
        assert link is not None
        self._exit_if_duplicate_host()
        if link.has_ended():
            status = link.reap()
            self.central.hosts.beat.store(0)
            link.restart_later(status)
        if link.is_due() and (pid := link.start()):
            self.central.hosts.pid.store(pid)
        return min(next_start, link.start_at)

    def _is_link_running(self) -> bool:
        return is_recent(self.central.hosts.beat, self.central.timeout)

    def _exit_if_duplicate_host(self) -> None:
        """Raise PlantError, which stops this host, if another host with its name keeps it out.

        It waits first. A paused server may deliver the centre's own old messages to it, and for one time-out the
        centre may take these for those of a second centre.
        """
        own, now = next((host for host in self.central.hosts.read() if host.here), None), time.monotonic()
        if own is None or not own.reason.startswith(DUPLICATE_HOST) or not self._is_link_running():
            self._duplicate_since = math.inf
        elif now - self._duplicate_since > _DUPLICATE_TIMEOUTS * self.central.timeout:
            raise PlantError(f"{own.host} is refused, and has been stopped again. {own.reason}")
        else:
            self._duplicate_since = min(self._duplicate_since, now)

    def not_ready(self) -> dict[str, int]:
        assert self._link is not None
        return super().not_ready() | ({} if self._is_link_running() else {LINK_TITLE: self._link.backoff.failures})


class CentreProcesses(_LinkedProcesses):
    """The centre's processes. It also passes on resets and restarts to the DEVILs on crates.

    Consoles give up their tickets when CARON stops or a new one starts. No command may start after that, so both
    wait until every lease that a crate holds has run out.
    """

    def _crate_of(self, cpu: int) -> str:
        """Return the host that runs a CPU, or an empty string for the centre."""
        return next((name for name, host in self.config.settings["hosts"].items() if cpu in host["devils"]), "")

    def _require_linked(self, crate: str, cpu: int) -> None:
        if not any(host.host == crate and host.link is LinkState.LINKED for host in self.central.hosts.read()):
            raise PlantError(f"DEVIL {cpu} runs on {crate}, whose link is down.")

    def reset(self, cpu: int) -> bool:
        """Take a CPU out of BusError. For a DEVIL on a crate, the link passes on the window's new edition."""
        if crate := self._crate_of(cpu):
            self._require_linked(crate, cpu)
        return super().reset(cpu)

    def restart(self, cpu: int) -> None:
        if not (crate := self._crate_of(cpu)):
            super().restart(cpu)
            return
        self._require_linked(crate, cpu)
        if self._is_in_bus_error(cpu):
            raise PlantError(f"DEVIL {cpu} is in BusError, which takes a reset.")
        counter = self.central.hosts.restart_requests(cpu)
        counter.store(counter.load() + 1)

    def poll(self) -> float:
        # If a crate has missed the order to reset, the link marks the window as damaged. A new edition repeats it.
        for cpu in self._places:
            if self._crate_of(cpu) and self._is_damaged_unseen(cpu):
                self._renew_window(cpu)
        return super().poll()

    def _mark_absent(self, cpu: int) -> None:
        super()._mark_absent(cpu)
        if cpu == CARON:  # with no term, the link takes each lease back, which is quicker than waiting
            for devil in filter(self._crate_of, self._places):
                self._file.window(self._places[devil]).term.store(0)

    def _has_crate_a_lease(self) -> bool:
        now = time.monotonic_ns()
        latest = now + self.central.timeout * 1e9  # a later end can only be corrupted memory
        return any(now < self.central.hosts.lent_until(cpu).load() < latest for cpu in DEVILS)

    def _start(self, cpu: int, child: ChildProcess) -> None:
        if cpu == CARON and self._has_crate_a_lease():
            child.start_at = time.monotonic() + _LEASE_POLL_INTERVAL
        else:
            super()._start(cpu, child)

    def stop_all(self) -> None:
        self._stop_gateways_and_devils()  # while desks can still hear how their commands ended
        self._stop_link()
        wait_until(lambda: not self._has_crate_a_lease(), timeout=math.inf)
        super().stop_all()


class RemoteHostProcesses(_LinkedProcesses):
    """The processes of a crate or a desk. Such a host has no CARON, no Logger and no gateways."""

    def __init__(self, folder: Path, map_path: Path, config: PlantConfig) -> None:
        super().__init__(folder, map_path, config)
        del self._children[CARON]
        write_with_fallback(host_file(folder), f"{config.host}\n")
        own = credential_file(folder, config.host)
        if others := sorted(path.name for path in link_folder(folder).rglob("*.pem") if path != own):
            _log.warning("link/ holds keys that are not this host's: %s. Delete them here.", ", ".join(others))

    def obey(self, order: str, cpu: int) -> None:
        """Carry out the "restart" or the "reset" of a CPU. The centre has checked who gave the order."""
        _log.info("The centre orders the %s of CPU %s.", order, cpu)
        if order == "restart":
            self.restart(cpu)
        elif cpu in self._children:
            self._reset_window(cpu)

    def stop_all(self) -> None:
        super().stop_all()
        self._stop_link()
