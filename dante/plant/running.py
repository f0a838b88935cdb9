"""Finding a plant's folder, and reaching the supervisor and the map of a plant that is running."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from dante.errors import PlantError
from dante.mailbox._core import MapFault
from dante.mailbox.central import MapFormatFault
from dante.mailbox.locks import is_claimed
from dante.mailbox.mapfile import MapFile
from dante.plant.accounts import person_name
from dante.plant.hosts import host_of, new_map_advice, up_command
from dante.plant.memory_fallback import current_path, read_or_empty
from dante.plant.supervisor_requests import CENTRE_REQUESTS, Answer, DescribeRequest, RunningPlant, SupervisorRequest
from dante.plant.supervisor_socket import ask_socket, socket_names, socket_prefix

PlantArgument = str | os.PathLike[str] | None
# CARON's exit status when its part of the map is unusable. It is not restarted until a person resets it.
CARON_FAULT_STATUS = 3
_DESCRIBE_TIMEOUT = 5


class OtherVersionError(PlantError):
    """The plant was started by another version of DANTE, as before an upgrade."""


def run_file(folder: Path) -> Path:
    """Return the path of the file in which a supervisor describes its running plant.

    Its content counts only while the supervisor holds a lock on it, so a copy of the folder is never taken for the
    original.
    """
    return folder / "data" / "running.json"


def caron_fault_file(folder: Path) -> Path:
    """Return the path of the file in which CARON tells the consoles that its part of the map is unusable."""
    return folder / "data" / "caron-fault.txt"


def read_caron_fault(folder: Path) -> str:
    """Return why CARON has stopped in BusError, or an empty string."""
    return read_or_empty(caron_fault_file(folder))


def ask_supervisor(folder: Path, request: SupervisorRequest[Answer], timeout: float = 60) -> Answer:
    """Send a request to the plant's supervisor, and return its answer. Raises PlantError or AccessError.

    On a host that is not the centre, one of the `CENTRE_REQUESTS` goes to the centre's supervisor.
    """
    message = request.to_message() | {"account": person_name()}
    if request.verb in CENTRE_REQUESTS and host_of(folder):
        return request.read_answer(ask_centre(folder, message, timeout))
    running = require_running(folder)
    return request.read_answer(ask_socket(running.socket, f"The supervisor (process {running.pid})", message, timeout))


def ask_centre(folder: Path, message: dict[str, Any], timeout: float = 60) -> Any:
    """Send a message to the centre through this host's link, and return the result. Raises DanteError."""
    return ask_socket(f"link-{require_running(folder).socket}", "The link to the centre", message, timeout)


def _describe(name: str) -> RunningPlant | None:
    """Ask the supervisor at a socket which plant it runs. Return None if none answers."""
    try:
        return RunningPlant(*ask_socket(name, "A supervisor", DescribeRequest().to_message(), _DESCRIBE_TIMEOUT))
    except PlantError:
        return None


def running_plants() -> list[RunningPlant]:
    """Return the plants that this account runs on this host."""
    paths = {line.rpartition(" ")[2] for line in Path("/proc/net/unix").read_text(errors="replace").splitlines()}
    names = sorted(path[1:] for path in paths if path.startswith("@" + socket_prefix()))
    return [plant for name in names if (plant := _describe(name))]


def find_folder(given: PlantArgument) -> Path:
    """Return the folder of the plant that is meant. Raises PlantError if there is none.

    That is the given folder, or else the one in DANTE_PLANT, or else the current one, or else that of the account's
    only running plant.
    """
    named = given if given is not None else os.environ.get("DANTE_PLANT") or None
    folder = Path(named if named is not None else ".").expanduser().resolve()
    if (folder / "plant.toml").is_file() or (named is not None and find_running(folder)):
        return folder
    if named is not None:
        problem = "has no plant.toml" if folder.is_dir() else "is not a folder"
        raise PlantError(f"{folder} {problem}, so it is no plant. `dante init DIR` makes one.")
    plants = running_plants()
    if len(plants) == 1:
        return Path(plants[0].folder)
    if plants:
        listed = "".join(f"\n  {plant.folder} ({plant.name})" for plant in plants)
        raise PlantError(f"Several plants are running. Choose one with --plant DIR or DANTE_PLANT:{listed}")
    raise PlantError(
        "There is no plant.toml in this folder and no plant is running. "
        "Choose a plant with --plant DIR or DANTE_PLANT, or try `dante demo`."
    )


def find_running(folder: Path) -> RunningPlant | None:
    """Return the plant in this folder if it is running. The run file shows that even if the supervisor is paused."""
    with contextlib.suppress(OSError, ValueError, TypeError), current_path(run_file(folder)).open("rb") as file:
        if is_claimed(file.fileno()):
            return RunningPlant(*json.load(file))
    return next(filter(None, map(_describe, socket_names(folder))), None)


def require_running(folder: Path) -> RunningPlant:
    """Return the plant in this folder. Raises PlantError if it is not running."""
    running = find_running(folder)
    if running is None:
        raise PlantError(f"The plant in {folder} is not running. Start it with {up_command(folder)}.")
    return running


def open_map(folder: Path) -> MapFile:
    """Open the map of a running plant. Raises PlantError, or OtherVersionError if its format is not this DANTE's."""
    path = require_running(folder).map
    try:
        return MapFile(os.open(path, os.O_RDWR | os.O_NOFOLLOW))
    except FileNotFoundError:
        raise PlantError(
            f"The plant runs, but its map {path} has been removed. Run `dante down` and {up_command(folder)}; "
            "`dante explain mapRemoved` says how to prevent it."
        ) from None
    except OSError as error:
        raise PlantError(f"The map {path} cannot be opened: {error.strerror}.") from None
    except MapFormatFault as fault:
        raise OtherVersionError(
            f"The plant in {folder} was started by another version of DANTE: {fault}. "
            f"Run `dante down`, which also halts running commands, and then {up_command(folder)}."
        ) from None
    except MapFault as fault:
        raise PlantError(f"The map {path} is unusable: {fault}. {new_map_advice(folder)}") from None
