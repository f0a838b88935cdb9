"""One map, and the processes that share it: CARON, the DEVILs, the Logger and the model of the machine."""

import logging
import os
import signal
import time
from collections.abc import Callable, Collection
from pathlib import Path

from dante.devil.simulation.simulation_file import SimulationFile
from dante.errors import PlantError
from dante.mailbox._core import MapFault
from dante.mailbox.central import CpuState, Directory, WindowPlace, is_recent, pack_groups, text_size
from dante.mailbox.layouts import CARON, CONSOLE_SLOTS, LOGGER, MIB
from dante.mailbox.locks import claim
from dante.mailbox.mapfile import MapFile
from dante.plant.gateway_states import GATEWAYS
from dante.plant.machine_models import MachineModel, load_model
from dante.plant.memory_fallback import remove_with_fallback
from dante.plant.running import CARON_FAULT_STATUS, caron_fault_file
from dante.plant.supervisor_requests import CpuChanges
from dante.supervisor.config.plant_config import PlantConfig
from dante.supervisor.processes.gateways import GatewayProcesses
from dante.supervisor.processes.open_file_limit import raise_open_file_limit
from dante.supervisor.processes.window_placement import place_windows
from dante.system.child_process import ChildProcess, stop_children
from dante.system.processes import python_command
from dante.system.waiting import wait_until

_log = logging.getLogger(__name__)
# The model of the machine stands for hardware, and is not a CPU. It is kept under a number that no CPU has.
_MODEL = 0
MODEL_TITLE = "The model of the machine"
# In place of a count of failures: the process is in BusError, and stays down until it is reset.
HELD_DOWN = -1
# Settings that every process holds, so that a change needs a new start of the plant.
_FIXED_SETTINGS = (("name",), ("alive", "timeout"), ("map", "directory"), ("map", "caron_mib"), ("link",))
# How long CARON gets, when the plant stops, to tell the consoles that the DEVILs have gone.
_CARON_REPORT_TIMEOUT = 1.0


def process_title(cpu: int) -> str:
    """Return what the start of a sentence calls the process of a CPU or a gateway."""
    if cpu in GATEWAYS:
        return GATEWAYS[cpu].title
    return {CARON: "CARON", LOGGER: "The Logger"}.get(cpu, f"DEVIL {cpu}")


class PlantProcesses:
    """Makes the map of a plant on one host, and starts, restarts and stops its processes.

    The processes start at the first `poll`. The subclasses in `linked_hosts` are for a plant on many hosts.

    Attributes:
        central: CARON's part of the map.
        config: The configuration that is in force.
        gateways: The gateways' processes, which are not CPUs.
    """

    def __init__(self, folder: Path, map_path: Path, config: PlantConfig) -> None:
        self._folder, self._map_path = folder, map_path
        remove_with_fallback(caron_fault_file(folder))
        self._file = MapFile.create(
            map_path,
            config.settings["name"],
            config.settings["alive"]["timeout"],
            config.settings["map"]["caron_mib"] * MIB,
            len(config.elements),
            text_size(config.elements, config.groups),
        )
        claim(self._file.descriptor)  # the children inherit the claim, so it lasts until the last of them has gone
        self.central = self._file.central
        self._places: dict[int, WindowPlace] = {}
        self._reloaded: set[int] = set()  # their next start is not counted as a restart
        self._is_model_ready: Callable[[], bool] = lambda: True
        self.config = PlantConfig(config.settings, {}, [], {}, {})
        self._children = {CARON: self._child_on_map(process_title(CARON), "dante.caron", folder)}
        self.gateways = GatewayProcesses(folder)
        self.apply(config)

    def _child_on_map(self, title: str, module: str, argument: object, data: object = None) -> ChildProcess:
        """Return a child that inherits the map's descriptor, and gets its number as the first argument."""
        descriptor = self._file.descriptor
        return ChildProcess(title, python_command(module, descriptor, argument), self._folder, data, [descriptor])

    def apply(self, new: PlantConfig) -> CpuChanges:
        """Change to a new configuration, and restart only the processes that it concerns.

        Raises PlantError if that is not possible. Every such check comes before anything that runs is touched.
        """
        old, old_places, simulation = self.config, self._places, new.settings["simulation"]
        self._check_reloadable(new)
        raise_open_file_limit(new.devil_plans)
        model = load_model(simulation["model"]) if simulation["model"] else None
        places = self._make_room(new)
        has_hardware_moved = self._install_simulated_hardware(new, model)

        kept = {cpu for cpu in places if places[cpu] == old_places.get(cpu) and old.plan_of(cpu) == new.plan_of(cpu)}
        if has_hardware_moved:
            kept -= self._simulation_users()
        self._reloaded |= places.keys() - kept
        self._remove(old_places.keys() - kept)
        self.config = new
        self._publish_directory(places)
        for cpu in sorted(places.keys() - kept):
            if new.plan_of(cpu) is not None:
                self._add(cpu)
        if has_hardware_moved or simulation != old.settings["simulation"] or _MODEL not in self._children:
            self._replace_model(model, simulation["seed"] if model else 0)
        cpus, gateways = CpuChanges.between(set(old_places), set(places), kept), self.gateways.apply(new.settings)
        return CpuChanges._make(first + second for first, second in zip(cpus, gateways, strict=True))

    def _check_reloadable(self, new: PlantConfig) -> None:
        """Raise PlantError if the change to `new` needs a new map."""
        for *section, key in _FIXED_SETTINGS:
            was, now = (config.settings[section[0]] if section else config.settings for config in (self.config, new))
            if was[key] != now[key]:
                raise PlantError(f"plant.toml: {key} has changed, which takes `dante down` and `dante up`.")
        if not self.central.has_room_for(len(new.elements), text_size(new.elements, new.groups)):
            raise PlantError(
                f"This map has no room for {len(new.elements)} elements and their groups. "
                "`dante down` and `dante up` make one."
            )

    def _make_room(self, new: PlantConfig) -> dict[int, WindowPlace]:
        """Find a place for each window, and grow the map's file to hold them."""
        sizes = {int(cpu): size for cpu, size in new.window_sizes.items()} | {LOGGER: MIB}
        places = place_windows(self.central.size, self._places, sizes, time.monotonic_ns())
        self._file.grow(self._map_path, max(place.offset + place.size for place in places.values()))
        return places

    def _install_simulated_hardware(self, new: PlantConfig, model: MachineModel | None) -> bool:
        """Add the missing devices to the simulated hardware's file. Return whether that file has been replaced."""
        devices, presets = (model.devices, model.presets) if model else ([], {})
        devices = [*devices, *((name, code) for name, code in new.simulated)]
        if not devices:
            return False
        has_moved = SimulationFile.add_slots(self._folder, devices, presets)
        return SimulationFile.avoid_copy_on_write(self._folder) or has_moved

    def _simulation_users(self) -> set[int]:
        """Return the processes that have the simulated hardware's file open."""
        devils = {self.config.elements[name] for name, _ in self.config.simulated}
        return (devils | {_MODEL}) & self._children.keys()

    def _replace_model(self, model: MachineModel | None, seed: int) -> None:
        self._remove([_MODEL])
        if model:
            command = python_command(model.module, self._folder, seed)
            self._children[_MODEL] = ChildProcess(MODEL_TITLE, command, self._folder)
            self._is_model_ready = model.readiness(self._folder)

    def _add(self, cpu: int) -> None:
        """Add the process of a DEVIL or of the Logger. It starts at the next `poll`."""
        module = "dante.logger" if cpu == LOGGER else "dante.devil"
        data = {"place": self._places[cpu], "plan": self.config.plan_of(cpu)}
        self._children[cpu] = self._child_on_map(process_title(cpu), module, cpu, data)

    def _publish_directory(self, places: dict[int, WindowPlace]) -> None:
        """Wipe each window that is new, and write the directory of windows and elements into the map."""
        for cpu, place in places.items():
            if place != self._places.get(cpu):
                self._file.window(place).wipe()
        self._places = places
        self.central.publish_directory(Directory(places, self.config.elements, pack_groups(self.config.groups)))

    def _stop(self, cpus: Collection[int]) -> None:
        """Stop those of the CPUs that run on this host, and hold them down."""
        own = self._children.keys() & cpus
        stop_children([self._children[cpu] for cpu in own])
        for cpu in own:
            self._mark_absent(cpu)

    def _remove(self, cpus: Collection[int]) -> None:
        self._stop(cpus)
        self._children = {cpu: child for cpu, child in self._children.items() if cpu not in cpus}

    def _mark_absent(self, cpu: int) -> None:
        """Show in the map that a process has gone. Its values look dead at once, and CARON needs no time-out."""
        if cpu != _MODEL:
            self.central.status(cpu).pid.store(0)
        if cpu in self._places:
            self._file.window(self._places[cpu]).beat.store(0)

    def poll(self) -> float:
        """Restart what has died, and stop DEVILs in BusError. Return the monotonic time of the next start."""
        os.utime(self._file.descriptor)  # so that a leftover map's age counts from its plant's death
        for cpu, child in self._children.items():
            if cpu in self._places and self._is_in_bus_error(cpu):
                if not child.is_held_down():
                    _log.error("%s is in BusError. It stays down until `dante reset %d`.", child.name, cpu)
                    self._stop([cpu])
            elif child.has_ended():
                self._on_exit(cpu, child)
            if child.is_due():
                self._start(cpu, child)
        return min([self.gateways.poll(), *(child.start_at for child in self._children.values())])

    def _start(self, cpu: int, child: ChildProcess) -> None:
        if cpu in self._places and self._is_damaged_unseen(cpu):
            self._renew_window(cpu)
        if (pid := child.start()) and cpu != _MODEL:
            status = self.central.status(cpu)
            status.pid.store(pid)
            status.starts.store(max(status.starts.load() + (0 if cpu in self._reloaded else 1), 1))
            self._reloaded.discard(cpu)

    def _on_exit(self, cpu: int, child: ChildProcess) -> None:
        status = child.reap()
        self._mark_absent(cpu)
        if cpu == CARON and status == CARON_FAULT_STATUS:
            _log.error("CARON is in BusError. It stays down until `dante reset 200`.")
        else:
            child.restart_later(status)
        users = self._simulation_users()
        if status == -signal.SIGBUS and cpu in users and SimulationFile.move_to_memory(self._folder):
            _log.warning("The disk may be full. Simulated hardware goes on in memory, and its DEVILs are restarted.")
            running = [user for user in users if self._children[user].process]
            self._stop(running)
            for user in running:
                self._children[user].start_at = 0.0

    def _is_in_bus_error(self, cpu: int) -> bool:
        """Whether CARON has found the present edition of the CPU's window unusable."""
        status = self.central.status(cpu)
        return status.state is CpuState.BUS_ERROR and status.edition.load() == self._places[cpu].edition

    def _is_damaged_unseen(self, cpu: int) -> bool:
        """Whether a window is damaged, and CARON has never read it.

        Such a window cannot go into BusError, so nobody would be asked to reset it.
        """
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
        """Wipe a CPU's window, and give it a new edition."""
        self._publish_directory(self._places | {cpu: self._places[cpu]._replace(edition=time.monotonic_ns())})

    def not_ready(self) -> dict[str, int]:
        """Return the title of each process that is not Alive, with its failures in a row or HELD_DOWN."""
        return {
            child.name: HELD_DOWN if child.is_held_down() else child.backoff.failures
            for cpu, child in self._children.items()
            if child.process is None or not self._is_alive(cpu)
        } | self.gateways.not_ready()

    def _is_alive(self, cpu: int) -> bool:
        central = self.central
        if cpu == _MODEL:
            return self._is_model_ready()
        if cpu == CARON:
            return central.caron_is_running() and central.directory_seen.load() == central.directory_version()
        status, window = central.status(cpu), self._file.window(self._places[cpu])
        is_known = status.state is CpuState.ALIVE and status.incarnation.load() == window.incarnation.load()
        return is_known and is_recent(window.beat, central.timeout)

    def reset(self, cpu: int) -> bool:
        """Take a console, a DEVIL or the Logger out of BusError. Return False if it is not in it."""
        if cpu in CONSOLE_SLOTS:
            status = self.central.status(cpu)
            in_bus_error = status.state is CpuState.BUS_ERROR
            status.resets.store(status.faults.load())
            return in_bus_error
        if cpu not in self._places:
            raise PlantError(f"This plant has no CPU {cpu}.")
        # A window that was damaged before CARON first read it stays NotInit, and is repaired in the same way.
        if self.central.status(cpu).state not in (CpuState.BUS_ERROR, CpuState.NOT_INIT):
            return False
        self._reset_window(cpu)
        return True

    def _reset_window(self, cpu: int) -> None:
        """Give a CPU a fresh window, and a new process if it runs on this host."""
        self._stop([cpu])
        self._renew_window(cpu)
        if cpu in self._children:
            self._add(cpu)

    def restart(self, cpu: int) -> None:
        """Stop the process of a CPU or a gateway in good order, and start it again. Raises PlantError."""
        if cpu in self.gateways:
            self.gateways.restart(cpu)
            return
        child = self._children.get(cpu)
        if child is None or cpu == _MODEL:
            raise PlantError(f"CPU {cpu} is not a process that this plant starts.")
        if child.is_held_down():
            raise PlantError(f"{child.name} is in BusError, which takes a reset.")
        self._stop([cpu])
        self._start(cpu, child)

    def stop_all(self) -> None:
        """Stop every process.

        The DEVILs stop before CARON, so that it can still pass on how their commands ended. The Logger stops last, so
        that it stores all of that.
        """
        self._stop_gateways_and_devils()
        caron = self._children.get(CARON)
        if caron and caron.process:
            wait_until(self._has_caron_finished, _CARON_REPORT_TIMEOUT, interval=0.01)
        self._stop([CARON])
        self._stop([LOGGER])
        if caron:  # on another host the link plays CARON, and its beat keeps consoles waiting for as long as they must
            self.central.beat.store(0)

    def _stop_gateways_and_devils(self) -> None:
        self.gateways.apply({})
        self._stop(self._children.keys() - {CARON, LOGGER})

    def _has_caron_finished(self) -> bool:
        """Whether CARON has seen every DEVIL go, or is not running."""
        states = (self.central.status(cpu).state for cpu in self._places if cpu != LOGGER)
        return not self.central.caron_is_running() or CpuState.ALIVE not in states
