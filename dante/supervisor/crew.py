"""One map and the processes that share it."""

import logging
import os
import signal
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from dante.demo import model
from dante.devil.simulation import SimulatedHardware
from dante.errors import PlantError
from dante.mailbox._core import MapFault
from dante.mailbox.central import Directory, Place, State, is_recent, pack_groups
from dante.mailbox.layouts import CARON, CONSOLE_SLOTS, LOGGER, MIB
from dante.mailbox.locks import claim
from dante.mailbox.mapfile import MapFile
from dante.plant.fallback import remove_with_fallback
from dante.plant.gateways import GATEWAYS
from dante.plant.running import CARON_FAULT_STATUS, caron_fault_file
from dante.supervisor.blueprint import Blueprint
from dante.supervisor.children import Child, python_command, stop_all
from dante.supervisor.gateways import Gateways
from dante.supervisor.open_files import raise_open_file_limit
from dante.supervisor.placement import place_windows

_log = logging.getLogger(__name__)
# The model of the machine is hardware and no CPU. It is kept under a number that no CPU has.
_MODEL = 0
MODEL_TITLE = "The model of the machine"
HELD_DOWN = -1
# Settings that every process holds, so that a change needs a new start.
_FIXED = (("name",), ("alive", "timeout"), ("map", "directory"), ("map", "caron_mib"), ("link",))


def title(cpu: int) -> str:
    if cpu in GATEWAYS:
        return GATEWAYS[cpu].title
    return "The Logger" if cpu == LOGGER else f"DEVIL {cpu}"


def _plan(blueprint: Blueprint, cpu: int) -> object:
    """None for a CPU that runs on another host."""
    return blueprint.logger if cpu == LOGGER else blueprint.plans.get(str(cpu))


class Crew:
    runs_gateways = True

    def __init__(self, folder: Path, map_path: Path, blueprint: Blueprint) -> None:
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
        self._places: dict[int, Place] = {}
        self._reloaded: set[int] = set()  # their next start is not counted as a restart
        self._model_is_ready: Callable[[], bool] = lambda: True
        self.blueprint = Blueprint(settings, {}, [], {}, {})
        self.children = {CARON: self._child("CARON", "dante.caron", folder)}
        self.gateways = Gateways(folder)
        self.apply(blueprint)

    def _child(self, name: str, module: str, label: object, given: object = None) -> Child:
        descriptor = self._file.descriptor
        return Child(name, python_command(module, descriptor, label), self._folder, given, [descriptor])

    def apply(self, new: Blueprint) -> dict[str, list[int]]:
        """Bring the plant to a blueprint. Whatever can refuse it does so before anything that runs is touched."""
        old, before = self.blueprint, self._places
        self._refuse_what_needs_a_new_start(new)
        raise_open_file_limit(new.plans)
        sizes = {int(cpu): size for cpu, size in new.window_sizes.items()} | {LOGGER: MIB}
        places = place_windows(self.central.size, before, sizes, time.monotonic_ns())
        self._file.grow(self._map_path, max((place.offset + place.size for place in places.values()), default=0))
        simulation = new.settings["simulation"]
        slots, presets = model.hardware() if simulation["model"] else ([], {})
        slots = [*slots, *((name, code) for name, code in new.simulated)]
        has_moved = bool(slots) and SimulatedHardware.install(self._folder, slots, presets)
        has_moved |= bool(slots) and SimulatedHardware.avoid_copy_on_write(self._folder)

        kept = {cpu for cpu in before if before[cpu] == places.get(cpu) and _plan(old, cpu) == _plan(new, cpu)}
        if has_moved:
            kept -= self._simulating()
        self._reloaded |= places.keys() - kept
        stale = (before.keys() - kept) & self.children.keys()
        self._stop(stale)
        for cpu in stale:
            del self.children[cpu]
        self.blueprint = new
        self._publish(places)
        for cpu in sorted(places.keys() - kept):
            if _plan(new, cpu) is not None:
                self._add(cpu)
        if has_moved or simulation != old.settings["simulation"] or _MODEL not in self.children:
            self._stop({_MODEL} & self.children.keys())
            self.children.pop(_MODEL, None)
            if simulation["model"]:
                command = python_command("dante.demo.ring", self._folder, simulation["seed"])
                self.children[_MODEL] = Child(MODEL_TITLE, command, self._folder)
                self._model_is_ready = model.readiness(self._folder)
        changes = {
            "restarted": sorted(before.keys() & places.keys() - kept),
            "added": sorted(places.keys() - before.keys()),
            "removed": sorted(before.keys() - places.keys()),
        }
        gateways = self.gateways.apply(new.settings if self.runs_gateways else {})
        return {what: changes[what] + numbers for what, numbers in gateways.items()}

    def _simulating(self) -> set[int]:
        """The processes that have the simulated hardware's file open."""
        devils = {self.blueprint.elements[name] for name, _ in self.blueprint.simulated}
        return (devils | {_MODEL}) & self.children.keys()

    def _refuse_what_needs_a_new_start(self, new: Blueprint) -> None:
        for *section, key in _FIXED:
            was, now = (each.settings[section[0]] if section else each.settings for each in (self.blueprint, new))
            if was[key] != now[key]:
                raise PlantError(f"plant.toml: {key} has changed, which takes `dante down` and `dante up`.")
        if not self.central.has_room_for(len(new.elements), len(pack_groups(new.groups))):
            raise PlantError(
                f"This map has no room for {len(new.elements)} elements and their groups. "
                "`dante down` and `dante up` make one."
            )

    def _add(self, cpu: int) -> None:
        given = {"place": self._places[cpu], "plan": _plan(self.blueprint, cpu)}
        self.children[cpu] = self._child(title(cpu), "dante.logger" if cpu == LOGGER else "dante.devil", cpu, given)

    def _publish(self, places: dict[int, Place]) -> None:
        for cpu, place in places.items():
            if place != self._places.get(cpu):
                self._file.window(place).wipe()
        self._places = places
        self.central.publish_directory(Directory(places, self.blueprint.elements, pack_groups(self.blueprint.groups)))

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

    def tend(self) -> float:
        """Restart what has died, stop DEVILs in BusError, and say how many seconds until the next start is due."""
        os.utime(self._file.descriptor)  # so that a leftover map's age counts from its plant's death
        for cpu, child in self.children.items():
            if cpu in self._places and self._is_in_bus_error(cpu):
                if child.process or child.start_at is not None:
                    _log.error("%s is in BusError. It stays down until `dante reset %d`.", child.name, cpu)
                    self._stop([cpu])
            elif child.has_ended():
                self._mourn(cpu, child)
            if child.start_at is not None and child.start_at <= time.monotonic():
                self._start(cpu, child)
        due = [child.start_at for child in self.children.values() if child.start_at is not None]
        return min(self.gateways.tend(), min(due, default=float("inf")) - time.monotonic())

    def _start(self, cpu: int, child: Child) -> None:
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

    def _mourn(self, cpu: int, child: Child) -> None:
        status = child.reap()
        self._note_absence(cpu)
        if cpu == CARON and status == CARON_FAULT_STATUS:
            _log.error("CARON is in BusError. It stays down until `dante reset 200`.")
        else:
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            _log.warning("%s %s. Restarting it in %.1f s.", child.name, how, child.schedule_restart())
        if status == -signal.SIGBUS and cpu in self._simulating() and SimulatedHardware.move_to_memory(self._folder):
            _log.warning("The disk may be full. Simulated hardware goes on in memory, and its DEVILs are restarted.")
            running = [other for other in self._simulating() if self.children[other].process]
            self._stop(running)
            for other in running:
                self.children[other].start_at = 0.0

    def _is_in_bus_error(self, cpu: int) -> bool:
        status = self.central.status(cpu)
        return status.state is State.BUS_ERROR and status.edition.load() == self._places[cpu].edition

    def _is_damaged_unseen(self, cpu: int) -> bool:
        """A window that CARON has never read cannot go into BusError, so nobody would be asked to reset it."""
        status, window = self.central.status(cpu), self._file.window(self._places[cpu])
        is_known = status.state is not State.NOT_INIT and status.edition.load() == self._places[cpu].edition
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
        known = status.state is State.ALIVE and status.incarnation.load() == window.incarnation.load()
        return known and is_recent(window.beat, central.timeout)

    def reset(self, cpu: int) -> bool:
        """Take a console or a DEVIL out of BusError. False if it is not in it."""
        if cpu in CONSOLE_SLOTS:
            status = self.central.status(cpu)
            in_bus_error = status.state is State.BUS_ERROR
            status.resets.store(status.faults.load())
            return in_bus_error
        if cpu not in self._places:
            raise PlantError(f"This plant has no CPU {cpu}.")
        # A window that was damaged before CARON first read it stays NotInit, and is mended the same way.
        if self.central.status(cpu).state not in (State.BUS_ERROR, State.NOT_INIT):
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

    def dismiss(self) -> None:
        """DEVILs first, so that CARON can still pass on how their commands ended. The Logger last, to keep it all."""
        self.gateways.dismiss()
        self._stop(self.children.keys() - {CARON, LOGGER})
        deadline = time.monotonic() + 1
        caron = self.children.get(CARON)
        while caron and caron.process and self.central.caron_is_running() and time.monotonic() < deadline:
            if all(self.central.status(cpu).state is not State.ALIVE for cpu in self._places.keys() - {LOGGER}):
                break
            time.sleep(0.01)
        self._stop({CARON} & self.children.keys())
        self._stop({LOGGER} & self.children.keys())
        if caron:  # where the link plays CARON, its beat keeps consoles waiting for as long as they must
            self.central.beat.store(0)
