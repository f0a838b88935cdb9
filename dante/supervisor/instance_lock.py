"""Making sure that a plant runs only once on its host, and cleaning up after a run that was killed."""

import contextlib
import json
import logging
import os
import socket
import time
from pathlib import Path

from dante.devil.simulation.simulation_file import SimulationFile
from dante.errors import PlantError
from dante.mailbox.locks import claim, is_claimed
from dante.plant.accounts import plant_owner
from dante.plant.memory_fallback import current_path, remove_memory_copy, write_memory_copy
from dante.plant.running import find_running, run_file
from dante.plant.supervisor_requests import RunningPlant
from dante.plant.supervisor_socket import peer_of, socket_name, socket_names
from dante.supervisor.crash_recovery import salvage_map
from dante.system.atomic_files import give_to_owner, make_folder
from dante.system.waiting import wait_until

_log = logging.getLogger(__name__)
# For this many seconds, a killed plant's map is kept for its next start, which saves the end of the log from it.
_ABANDONED_AFTER = 24 * 3600
_LAST_RUN_TIMEOUT = 5


class InstanceLock:
    """The right to run a plant: its socket, a lock on its run file, and the name of its map.

    Creating one raises PlantError if another process has that right.

    Attributes:
        map_path: Where the map is to be made.
        running: What other processes are told about the plant.
        listener: The supervisor's socket.
    """

    def __init__(self, folder: Path, name: str, map_directory: str) -> None:
        self.map_path = folder / Path(map_directory).expanduser() / f"{socket_name(folder)}.map"
        self.running = RunningPlant(str(folder), name, os.getpid(), str(self.map_path), socket_name(folder))
        self._folder = folder
        with contextlib.ExitStack() as held:
            self.listener = held.enter_context(socket.socket(socket.AF_UNIX))
            self._run_file = self._open_run_file(held)
            if not self._claim() or self._is_run_by_other_account():
                self.listener.close()
                other = find_running(folder)
                raise PlantError(
                    f"The plant in {folder} is already running{f' (process {other.pid})' if other else ''}. "
                    "`dante reload` applies changes, and `dante down` stops it."
                )
            self._clean_up_after_last_run()
            self._held = held.pop_all()

    def _clean_up_after_last_run(self) -> None:
        last_run = _last_run(self._folder)
        _wait_until_unused(self.map_path)
        if last_run and last_run.map != str(self.map_path) and _is_own_map(self._folder, last_run):
            _remove_map(self._folder, Path(last_run.map))  # another account ran it, or the map has been moved
            last_run = None
        salvage_map(self._folder, self.map_path, was_killed=last_run is not None)
        self._clear_run_file()
        SimulationFile.move_to_disk(self._folder)
        remove_abandoned_maps(self.map_path.parent)

    def _open_run_file(self, held: contextlib.ExitStack) -> int | None:
        """Open the run file until `held` is closed. Return its descriptor, or None if the disk refuses."""
        path = run_file(self._folder)
        try:
            make_folder(path.parent)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            held.callback(os.close, descriptor)
            give_to_owner(descriptor, path.parent)
        except OSError:
            return None
        return descriptor

    def _claim(self) -> bool:
        """Bind the socket, which keeps this account out, and lock the run file, which keeps any other out."""
        try:
            self.listener.bind("\0" + self.running.socket)
        except OSError:
            return False
        if _is_in_use(current_path(run_file(self._folder))):
            return False
        return self._run_file is None or claim(self._run_file)

    def _is_run_by_other_account(self) -> bool:
        """Whether root or the plant's owner has the plant's socket. This works even if the disk has no run file."""
        for account in {0, plant_owner(self._folder)} - {os.getuid()}:
            with socket.socket(socket.AF_UNIX) as probe, contextlib.suppress(OSError):
                probe.settimeout(1)
                probe.connect("\0" + socket_name(self._folder, account))
                if peer_of(probe).uid == account:
                    return True
        return False

    def _clear_run_file(self) -> None:
        with contextlib.suppress(OSError):
            remove_memory_copy(run_file(self._folder))
            if self._run_file is not None:
                os.ftruncate(self._run_file, 0)

    def publish(self) -> None:
        """Let other processes find the plant. Call this once the map exists.

        The run file is written in place, because its lock would not pass to a new file.
        """
        self.listener.listen(64)
        content = json.dumps(self.running).encode()
        with contextlib.suppress(OSError):
            if self._run_file is not None and os.pwrite(self._run_file, content, 0) == len(content):
                os.fsync(self._run_file)
                return
        try:
            copy = os.open(write_memory_copy(run_file(self._folder), content, mode=0o644), os.O_RDWR | os.O_NOFOLLOW)
        except OSError as error:
            _log.warning("Consoles can find the plant only while this supervisor answers: %s.", error)
        else:
            self._held.callback(os.close, copy)
            claim(copy)

    def release(self) -> None:
        """Save the end of the log, remove the map and give up the lock. Call this once every process has ended."""
        salvage_map(self._folder, self.map_path, was_killed=False)
        with contextlib.suppress(OSError):
            self.map_path.unlink()
        SimulationFile.move_to_disk(self._folder)
        self._clear_run_file()
        self._held.close()


def _is_in_use(path: Path) -> bool:
    """Whether some process holds a lock on the file."""
    try:
        with path.open("rb") as file:
            return is_claimed(file.fileno())
    except OSError:
        return False


def _wait_until_unused(path: Path) -> None:
    """Wait for the processes of a supervisor that was just killed to end. Raises PlantError if one does not."""
    if not wait_until(lambda: not _is_in_use(path), _LAST_RUN_TIMEOUT):
        raise PlantError(f"A process of this plant's last run still uses {path}. End it first.")


def remove_abandoned_maps(directory: Path) -> None:
    """Remove the old maps that this account's killed plants have left behind.

    An age above the host's uptime means that the clock has been set, so such a map is kept.
    """
    uptime = time.clock_gettime(time.CLOCK_BOOTTIME)
    for path in directory.glob(f"dante-{os.getuid()}-{'[0-9a-f]' * 16}.map"):
        with contextlib.suppress(OSError):
            if _ABANDONED_AFTER < time.time() - path.stat().st_ctime < uptime and not _is_in_use(path):
                path.unlink()


def _last_run(folder: Path) -> RunningPlant | None:
    """Return what the run file still says after a `kill -9` or a power cut. None after an orderly stop."""
    try:
        return RunningPlant(*json.loads(current_path(run_file(folder)).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _is_own_map(folder: Path, last_run: RunningPlant) -> bool:
    """Whether the last run's map is this plant's, and this account may use it.

    In a copied folder, the run file names another plant's map.
    """
    return Path(str(last_run.map)).name in [f"{name}.map" for name in socket_names(folder)]


def _remove_map(folder: Path, path: Path) -> None:
    _wait_until_unused(path)
    salvage_map(folder, path)
    with contextlib.suppress(OSError):
        path.unlink()


def remove_leftover_map(folder: Path) -> None:
    """Clear up after a plant that was killed. Raises PlantError if one of its processes does not end."""
    last_run = _last_run(folder)
    if last_run and _is_own_map(folder, last_run) and not _is_in_use(current_path(run_file(folder))):
        _remove_map(folder, Path(last_run.map))
        SimulationFile.move_to_disk(folder)
        with contextlib.suppress(OSError):
            remove_memory_copy(run_file(folder))
            os.close(os.open(run_file(folder), os.O_WRONLY | os.O_TRUNC | os.O_NOFOLLOW))
