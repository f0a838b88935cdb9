"""The crews of a plant on many hosts: each has a link process, and windows for CPUs that run elsewhere."""

import logging
import math
import time
from pathlib import Path

from dante.errors import PlantError
from dante.mailbox.central import CpuState, is_recent
from dante.mailbox.hosts import DUPLICATE_HOST, LinkState
from dante.mailbox.layouts import CARON, DEVILS, LOGGER
from dante.plant.hosts import credential_file, host_file, host_of, link_folder, up_command
from dante.plant.memory_fallback import write_with_fallback
from dante.plant.settings.link import console_numbers
from dante.supervisor.config.hosts import config_for_host
from dante.supervisor.config.plant_config import PlantConfig
from dante.supervisor.processes.plant_processes import PlantProcesses
from dante.system.processes import ChildProcess, stop_all

_log = logging.getLogger(__name__)
LINK_TITLE = "The link"


def make_processes(folder: Path, map_path: Path, blueprint: PlantConfig) -> PlantProcesses:
    if (host := host_of(folder)) and host != blueprint.host:
        raise PlantError(
            f"This folder is the host {host}. Start it with {up_command(folder)}. "
            f"To give it another part for good, delete {host_file(folder)}."
        )
    if blueprint.link_plan is None and not blueprint.host:
        return PlantProcesses(folder, map_path, blueprint)
    return (RemoteHostProcesses if blueprint.host else CentreProcesses)(folder, map_path, blueprint)


class _LinkedProcesses(PlantProcesses):
    def __init__(self, folder: Path, map_path: Path, blueprint: PlantConfig) -> None:
        self._host = blueprint.host
        self._born = time.monotonic_ns()
        self._link: ChildProcess | None = None
        self._double_since = math.inf
        super().__init__(
            folder, map_path, blueprint._replace(settings=config_for_host(blueprint, self._host)[0].settings)
        )

    def apply(self, new: PlantConfig) -> dict[str, list[int]]:
        share, plan = config_for_host(new, self._host)
        self._refuse_what_needs_a_new_start(share)
        plan = plan._replace(born=self._born)
        if self._link is not None and self._link.given == plan:
            return super().apply(share)
        self._stop_link()
        self.central.hosts.publish(plan.unlinked(LinkState.DOWN, "The link is starting."))
        try:
            changes = super().apply(share)
        except PlantError:
            if self._link is not None:
                self._link.start_at = 0.0
            raise
        self.central.hosts.set_own_consoles(console_numbers(share.settings["hosts"])[plan.host])
        self._link = self._child(LINK_TITLE, "dante.link", plan.host, plan)
        return changes

    def _stop_link(self) -> None:
        stop_all([self._link] if self._link else [])
        self.central.hosts.beat.store(0)

    def poll(self) -> float:
        pause, link = super().poll(), self._link
        assert link is not None
        self._end_if_double()
        if link.has_ended():
            status = link.reap()
            self.central.hosts.beat.store(0)
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            _log.warning("%s %s. Restarting it in %.1f s.", link.name, how, link.schedule_restart())
        if link.start_at is not None and link.start_at <= time.monotonic():
            try:
                self.central.hosts.pid.store(link.start())
            except OSError as error:
                _log.error("The link cannot be started: %s. Trying again in %.1f s.", error, link.schedule_restart())
        return min(pause, math.inf if link.start_at is None else link.start_at - time.monotonic())

    def _link_is_running(self) -> bool:
        return is_recent(self.central.hosts.beat, self.central.timeout)

    def _end_if_double(self) -> None:
        """Not at once: for a time-out, a centre may take what a frozen server has kept of its own for a rival's."""
        own, now = next((each for each in self.central.hosts.read() if each.here), None), time.monotonic()
        if own is None or not own.reason.startswith(DUPLICATE_HOST) or not self._link_is_running():
            self._double_since = math.inf
        elif now - self._double_since > 3 * self.central.timeout:
            raise PlantError(f"{own.host} is refused, and has been stopped again. {own.reason}")
        else:
            self._double_since = min(self._double_since, now)

    def not_ready(self) -> dict[str, int]:
        assert self._link is not None
        return super().not_ready() | ({} if self._link_is_running() else {LINK_TITLE: self._link.backoff.failures})


class CentreProcesses(_LinkedProcesses):
    """When CARON goes, consoles soon give up their tickets. So first every lease that crates hold must run out."""

    def _crate_of(self, cpu: int) -> str:
        crates = self.config.settings["hosts"]
        return next((name for name, host in crates.items() if cpu in host["devils"]), "")

    def _require_linked(self, crate: str, cpu: int) -> None:
        if not any(each.host == crate and each.link is LinkState.LINKED for each in self.central.hosts.read()):
            raise PlantError(f"DEVIL {cpu} runs on {crate}, whose link is down.")

    def reset(self, cpu: int) -> bool:
        if not (crate := self._crate_of(cpu)):
            return super().reset(cpu)
        self._require_linked(crate, cpu)
        if self.central.status(cpu).state not in (CpuState.BUS_ERROR, CpuState.NOT_INIT):
            return False
        self._renew_window(cpu)
        return True

    def restart(self, cpu: int) -> None:
        if not (crate := self._crate_of(cpu)):
            super().restart(cpu)
            return
        self._require_linked(crate, cpu)
        if self._is_in_bus_error(cpu):
            raise PlantError(f"DEVIL {cpu} is in BusError, which takes a reset.")
        orders = self.central.hosts.restart_requests(cpu)
        orders.store(orders.load() + 1)

    def poll(self) -> float:
        # The link condemns a window whose crate has missed the order to reset, and a new edition repeats the order.
        for cpu in self._places:
            if self._crate_of(cpu) and self._is_damaged_unseen(cpu):
                self._renew_window(cpu)
        return super().poll()

    def _note_absence(self, cpu: int) -> None:
        super()._note_absence(cpu)
        for devil, place in self._places.items() if cpu == CARON else ():
            if self._crate_of(devil):  # the link then takes the lease back, which is quicker than waiting
                self._file.window(place).term.store(0)

    def _is_lent(self) -> bool:
        now = time.monotonic_ns()
        latest = now + self.central.timeout * 1e9  # one that is later still is garbage
        return any(now < self.central.hosts.lent_until(cpu).load() < latest for cpu in DEVILS)

    def _start(self, cpu: int, child: ChildProcess) -> None:
        if cpu == CARON and self._is_lent():
            child.start_at = time.monotonic() + 0.05
        else:
            super()._start(cpu, child)

    def stop_all(self) -> None:
        self.gateways.dismiss()
        self._stop(self.children.keys() - {CARON, LOGGER})  # while desks can still hear how their commands ended
        self._stop_link()
        while self._is_lent():
            time.sleep(0.02)
        super().stop_all()


class RemoteHostProcesses(_LinkedProcesses):
    """A crate or a desk. It has no CARON and no Logger."""

    runs_gateways = False  # rights are granted at the centre

    def __init__(self, folder: Path, map_path: Path, blueprint: PlantConfig) -> None:
        super().__init__(folder, map_path, blueprint)
        del self.children[CARON]
        write_with_fallback(host_file(folder), f"{blueprint.host}\n")
        own = credential_file(folder, blueprint.host)
        if others := sorted(path.name for path in link_folder(folder).rglob("*.pem") if path != own):
            _log.warning("link/ holds keys that are not this host's: %s. Delete them here.", ", ".join(others))

    def obey(self, order: str, cpu: int) -> None:
        """An order from the centre, which has checked who gave it."""
        _log.info("The centre orders the %s of CPU %s.", order, cpu)
        if order == "restart":
            self.restart(cpu)
        elif cpu in self.children:
            self._stop([cpu])
            self._renew_window(cpu)
            self._add(cpu)

    def stop_all(self) -> None:
        super().stop_all()
        self._stop_link()
