"""What a running plant holds on its host: its socket, its run file and its map's name."""

import contextlib
import json
import os
import socket
import time
from pathlib import Path

from dante.errors import PlantError
from dante.mailbox.locks import claim, is_claimed
from dante.plant.running import Running, locate, run_file, socket_name
from dante.supervisor.estate import settle

# Until then, the plant's next start can still save the end of its log.
# Until then a killed plant's map is kept for its own next start, which stores the end of the log from it.
_LEFTOVER_AGE = 24 * 3600
_PREDECESSOR_PATIENCE = 5


class Site:
    """Holding one is the right to run the plant. Raises PlantError if somebody else has it."""

    def __init__(self, folder: Path, name: str, map_directory: str) -> None:
        self.map_path = folder / Path(map_directory).expanduser() / f"{socket_name(folder)}.map"
        self.running = Running(str(folder), name, os.getpid(), str(self.map_path), socket_name(folder))
        with contextlib.ExitStack() as held:
            self.listener = held.enter_context(socket.socket(socket.AF_UNIX))
            try:
                run_file(folder).parent.mkdir(exist_ok=True)
                self._run_file = held.enter_context(run_file(folder).open("a+"))
            except OSError as error:
                raise PlantError(f"{run_file(folder).parent} cannot be written: {error.strerror}.") from None
            if not (self._bind() and claim(self._run_file.fileno())):
                self.listener.close()
                other = locate(folder)
                raise PlantError(
                    f"The plant in {folder} is already running{f' (process {other.pid})' if other else ''}. "
                    "`dante reload` applies changes, and `dante down` stops it."
                )
            was_killed = self._run_file.tell() > 0
            self._run_file.truncate(0)
            self._wait_for_predecessor()
            settle(folder, self.map_path, was_killed)
            sweep(self.map_path.parent)
            self._held = held.pop_all()

    def _bind(self) -> bool:
        try:
            self.listener.bind("\0" + self.running.socket)
        except OSError:
            return False
        return True

    def _wait_for_predecessor(self) -> None:
        """The processes of a supervisor that was just killed may still be dying."""
        deadline = time.monotonic() + _PREDECESSOR_PATIENCE
        while _is_in_use(self.map_path):
            if time.monotonic() > deadline:
                raise PlantError(f"A process of this plant's last run still uses {self.map_path}. End it first.")
            time.sleep(0.02)

    def open_for_consoles(self) -> None:
        """Once the map exists."""
        self.listener.listen(64)
        json.dump(self.running, self._run_file)
        self._run_file.flush()

    def release(self) -> None:
        with contextlib.suppress(OSError):
            self.map_path.unlink()
        self._run_file.truncate(0)
        self._held.close()


def _is_in_use(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return is_claimed(file.fileno())
    except OSError:
        return False


def sweep(directory: Path) -> None:
    """Remove the maps that this user's killed plants left behind."""
    for path in directory.glob(f"dante-{os.getuid()}-{'[0-9a-f]' * 16}.map"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_ctime > _LEFTOVER_AGE and not _is_in_use(path):
                path.unlink()


def remove_leftover_map(folder: Path) -> None:
    """After a `kill -9` the run file still names the map. A copied folder's names another plant's."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        last = Running(*json.loads(run_file(folder).read_text()))
        if Path(last.map).name == f"{socket_name(folder)}.map" and not _is_in_use(Path(last.map)):
            settle(folder, Path(last.map))
            run_file(folder).write_text("")
            Path(last.map).unlink()
