"""One map and the processes that share it."""

import logging
import os
import signal
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from dante.demo import plant_files
from dante.devil.simulation.simulation_file import SimulationFile
from dante.errors import PlantError
from dante.mailbox._core import MapFault
from dante.mailbox.central import CpuState, Directory, WindowPlace, is_recent, pack_groups
from dante.mailbox.layouts import CARON, CONSOLE_SLOTS, LOGGER, MIB
from dante.mailbox.locks import claim
from dante.mailbox.mapfile import MapFile
from dante.plant.gateway_states import GATEWAYS
from dante.plant.memory_fallback import remove_with_fallback
from dante.plant.running import CARON_FAULT_STATUS, caron_fault_file
from dante.supervisor.config.plant_config import PlantConfig
from dante.supervisor.processes.gateways import GatewayProcesses
from dante.supervisor.processes.open_file_limit import raise_open_file_limit
from dante.supervisor.processes.window_placement import place_windows
from dante.system.processes import ChildProcess, python_command, stop_all

_log = logging.getLogger(__name__)
# The model of the machine is hardware and no CPU. It is kept under a number that no CPU has.
_MODEL = 0
MODEL_TITLE = "The model of the machine"
HELD_DOWN = -1
# Settings that every process holds, so that a change needs a new start.
_FIXED = (("name",), ("alive", "timeout"), ("map", "directory"), ("map", "caron_mib"), ("link",))


def process_title(cpu: int) -> str:
    if cpu in GATEWAYS:
        return GATEWAYS[cpu].title
    return "The Logger" if cpu == LOGGER else f"DEVIL {cpu}"


def _plan(blueprint: PlantConfig, cpu: int) -> object:
    """None for a CPU that runs on another host."""
    return blueprint.logger_plan if cpu == LOGGER else blueprint.devil_plans.get(str(cpu))


class PlantProcesses:
    runs_gateways = True

    def __init__(self, folder: Path, map_path: Path, blueprint: PlantConfig) -> None:
        self._folder = folder
        self._map_path = map_path
        settings = blueprint.settings
        remove_with_fallback(caron_fault_file(folder))
        self._file = MapFile.create(
            map_path,
            settings["name"],
            settings["alive"]["timeout"],
            settings["map"]["caron_mib"] * MIB,
            len(blueprint.elements),
            len(pack_groups(blueprint.groups)),
        )
        claim(self._file.descriptor)  # the children inherit it: it lasts until the last of them has gone
        self.central = self._file.central
        self._places: dict[int, WindowPlace] = {}
        self._reloaded: set[int] = set()  # their next start is not counted as a restart
        self._model_is_ready: Callable[[], bool] = lambda: True
        self.config = PlantConfig(settings, {}, [], {}, {})
        self.children = {CARON: self._child("CARON", "dante.caron", folder)}
        self.gateways = GatewayProcesses(folder)
        self.apply(blueprint)

    def _child(self, name: str, module: str, label: object, given: object = None) -> ChildProcess:
        descriptor = self._file.descriptor
        return ChildProcess(name, python_command(module, descriptor, label), self._folder, given, [descriptor])

    def apply(self, new: PlantConfig) -> dict[str, list[int]]:
        """Bring the plant to a blueprint. Whatever can refuse it does so before anything that runs is touched."""
        old, before = self.config, self._places
        self._refuse_what_needs_a_new_start(new)
        raise_open_file_limit(new.devil_plans)
        sizes = {int(cpu): size for cpu, size in new.window_sizes.items()} | {LOGGER: MIB}
        places = place_windows(self.central.size, before, sizes, time.monotonic_ns())
        self._file.grow(self._map_path, max((place.offset + place.size for place in places.values()), default=0))
        simulation = new.settings["simulation"]
        slots, presets = plant_files.hardware() if simulation["model"] else ([], {})
        slots = [*slots, *((name, code) for name, code in new.simulated)]
        has_moved = bool(slots) and SimulationFile.add_slots(self._folder, slots, presets)
        has_moved |= bool(slots) and SimulationFile.avoid_copy_on_write(self._folder)

        kept = {cpu for cpu in before if before[cpu] == places.get(cpu) and _plan(old, cpu) == _plan(new, cpu)}
        if has_moved:
            kept -= self._simulating()
        self._reloaded |= places.keys() - kept
        stale = (before.keys() - kept) & self.children.keys()
        self._stop(stale)
        for cpu in stale:
            del self.children[cpu]
        self.config = new
        self._publish(places)
        for cpu in sorted(places.keys() - kept):
            if _plan(new, cpu) is not None:
                self._add(cpu)
        if has_moved or simulation != old.settings["simulation"] or _MODEL not in self.children:
            self._stop({_MODEL} & self.children.keys())
            self.children.pop(_MODEL, None)
            if simulation["model"]:
                command = python_command("dante.demo.ring", self._folder, simulation["seed"])
                self.children[_MODEL] = ChildProcess(MODEL_TITLE, command, self._folder)
                self._model_is_ready = plant_files.readiness(self._folder)
        changes = {
            "restarted": sorted(before.keys() & places.keys() - kept),
            "added": sorted(places.keys() - before.keys()),
            "removed": sorted(before.keys() - places.keys()),
        }
        gateways = self.gateways.apply(new.settings if self.runs_gateways else {})
        return {what: changes[what] + numbers for what, numbers in gateways.items()}

    def _simulating(self) -> set[int]:
        """The processes that have the simulated hardware's file open."""
        devils = {self.config.elements[name] for name, _ in self.config.simulated}
        return (devils | {_MODEL}) & self.children.keys()

    def _refuse_what_needs_a_new_start(self, new: PlantConfig) -> None:
        for *section, key in _FIXED:
            was, now = (each.settings[section[0]] if section else each.settings for each in (self.config, new))
            if was[key] != now[key]:
                raise PlantError(f"plant.toml: {key} has changed, which takes `dante down` and `dante up`.")
        if not self.central.has_room_for(len(new.elements), len(pack_groups(new.groups))):
            raise PlantError(
                f"This map has no room for {len(new.elements)} elements and their groups. "
                "`dante down` and `dante up` make one."
            )

    def _add(self, cpu: int) -> None:
        given = {"place": self._places[cpu], "plan": _plan(self.config, cpu)}
        self.children[cpu] = self._child(
            process_title(cpu), "dante.logger" if cpu == LOGGER else "dante.devil", cpu, given
        )

    def _publish(self, places: dict[int, WindowPlace]) -> None:
        for cpu, place in places.items():
            if place != self._places.get(cpu):
                self._file.window(place).wipe()
        self._places = places
        self.central.publish_directory(Directory(places, self.config.elements, pack_groups(self.config.groups)))

    def _stop(self, cpus: Iterable[int]) -> None:
        cpus = list(cpus)
        stop_all(self.children[cpu] for cpu in cpus)
        for cpu in cpus:
            self._note_absence(cpu)

    def _note_absence(self, cpu: int) -> None:
        """With its process gone, a DEVIL's values look dead at once, and CARON need not wait for the time-out."""
        if cpu != _MODEL:
            self.central.status(cpu).pid.store(0)
        if cpu in self._places:
            self._file.window(self._places[cpu]).beat.store(0)

    def poll(self) -> float:
        """Restart what has died, stop DEVILs in BusError, and say how many seconds until the next start is due."""
        os.utime(self._file.descriptor)  # so that a leftover map's age counts from its plant's death
        for cpu, child in self.children.items():
            if cpu in self._places and self._is_in_bus_error(cpu):
                if child.process or child.start_at is not None:
                    _log.error("%s is in BusError. It stays down until `dante reset %d`.", child.name, cpu)
                    self._stop([cpu])
            elif child.has_ended():
                self._on_exit(cpu, child)
            if child.start_at is not None and child.start_at <= time.monotonic():
                self._start(cpu, child)
        due = [child.start_at for child in self.children.values() if child.start_at is not None]
        return min(self.gateways.tend(), min(due, default=float("inf")) - time.monotonic())

    def _start(self, cpu: int, child: ChildProcess) -> None:
        if cpu in self._places and self._is_damaged_unseen(cpu):
            self._renew_window(cpu)
        try:
            pid = child.start()
        except OSError as error:
            _log.error("%s cannot be started: %s. Trying again in %.1f s.", child.name, error, child.schedule_restart())
            return
        if cpu != _MODEL:
            status = self.central.status(cpu)
            status.pid.store(pid)
            status.starts.store(max(status.starts.load() + (cpu not in self._reloaded), 1))
            self._reloaded.discard(cpu)

    def _on_exit(self, cpu: int, child: ChildProcess) -> None:
        status = child.reap()
        self._note_absence(cpu)
        if cpu == CARON and status == CARON_FAULT_STATUS:
            _log.error("CARON is in BusError. It stays down until `dante reset 200`.")
        else:
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            _log.warning("%s %s. Restarting it in %.1f s.", child.name, how, child.schedule_restart())
        if status == -signal.SIGBUS and cpu in self._simulating() and SimulationFile.move_to_memory(self._folder):
            _log.warning("The disk may be full. Simulated hardware goes on in memory, and its DEVILs are restarted.")
            running = [other for other in self._simulating() if self.children[other].process]
            self._stop(running)
            for other in running:
                self.children[other].start_at = 0.0

    def _is_in_bus_error(self, cpu: int) -> bool:
        status = self.central.status(cpu)
        return status.state is CpuState.BUS_ERROR and status.edition.load() == self._places[cpu].edition

    def _is_damaged_unseen(self, cpu: int) -> bool:
        """A window that CARON has never read cannot go into BusError, so nobody would be asked to reset it."""
        status, window = self.central.status(cpu), self._file.window(self._places[cpu])
        is_known = status.state is not CpuState.NOT_INIT and status.edition.load() == self._places[cpu].edition
        if is_known or window.is_blank():
            return False
        try:
            window.check()
        except MapFault:
            return True
        return False

    def _renew_window(self, cpu: int) -> None:
        self._publish(self._places | {cpu: self._places[cpu]._replace(edition=time.monotonic_ns())})

    def not_ready(self) -> dict[str, int]:
        """Each process that is not Alive, with how often it has failed in a row, or HELD_DOWN."""
        waiting = {}
        for cpu, child in self.children.items():
            if child.process is None or not self._is_alive(cpu):
                held_down = child.process is None and child.start_at is None
                waiting[child.name] = HELD_DOWN if held_down else child.backoff.failures
        return waiting | self.gateways.not_ready()

    def _is_alive(self, cpu: int) -> bool:
        central = self.central
        if cpu == _MODEL:
            return self._model_is_ready()
        if cpu == CARON:
            return central.caron_is_running() and central.directory_seen.load() == central.directory_version()
        status, window = central.status(cpu), self._file.window(self._places[cpu])
        known = status.state is CpuState.ALIVE and status.incarnation.load() == window.incarnation.load()
        return known and is_recent(window.beat, central.timeout)

    def reset(self, cpu: int) -> bool:
        """Take a console or a DEVIL out of BusError. False if it is not in it."""
        if cpu in CONSOLE_SLOTS:
            status = self.central.status(cpu)
            in_bus_error = status.state is CpuState.BUS_ERROR
            status.resets.store(status.faults.load())
            return in_bus_error
        if cpu not in self._places:
            raise PlantError(f"This plant has no CPU {cpu}.")
        # A window that was damaged before CARON first read it stays NotInit, and is mended the same way.
        if self.central.status(cpu).state not in (CpuState.BUS_ERROR, CpuState.NOT_INIT):
            return False
        self._stop([cpu])
        self._renew_window(cpu)
        self._add(cpu)
        return True

    def restart(self, cpu: int) -> None:
        if cpu in self.gateways:
            self.gateways.restart(cpu)
            return
        child = self.children.get(cpu) if cpu != _MODEL else None
        if child is None:
            raise PlantError(f"CPU {cpu} is not a process that this plant starts.")
        if self.not_ready().get(child.name) == HELD_DOWN:
            raise PlantError(f"{child.name} is in BusError, which takes a reset.")
        self._stop([cpu])
        self._start(cpu, child)

    def stop_all(self) -> None:
        """DEVILs first, so that CARON can still pass on how their commands ended. The Logger last, to keep it all."""
        self.gateways.dismiss()
        self._stop(self.children.keys() - {CARON, LOGGER})
        deadline = time.monotonic() + 1
        caron = self.children.get(CARON)
        while caron and caron.process and self.central.caron_is_running() and time.monotonic() < deadline:
            if all(self.central.status(cpu).state is not CpuState.ALIVE for cpu in self._places.keys() - {LOGGER}):
                break
            time.sleep(0.01)
        self._stop({CARON} & self.children.keys())
        self._stop({LOGGER} & self.children.keys())
        if caron:  # where the link plays CARON, its beat keeps consoles waiting for as long as they must
            self.central.beat.store(0)
