"""Finding a plant's folder, and the map and the supervisor of a plant that runs."""

import json
import os
import socket
import struct
import time
from pathlib import Path
from typing import Any, NamedTuple

from dante.errors import AccessError, DanteError, PlantError, UnknownNameError
from dante.mailbox._core import MapFault
from dante.mailbox.central import MapFormatFault
from dante.mailbox.locks import is_claimed
from dante.mailbox.mapfile import MapFile
from dante.plant.accounts import person_name, plant_owner
from dante.plant.hosts import host_of, new_map_advice, up_command
from dante.plant.memory_fallback import current_path

PlantArgument = str | os.PathLike[str] | None
# How CARON exits when its part of the map is unusable. It is not restarted until a person resets it.
CARON_FAULT_STATUS = 3
# Requests that take a person's rights. On any other host they go to the centre's supervisor.
CENTRE_REQUESTS = ("login", "logout", "reset", "restart", "record")
_ERRORS = {each.__name__: each for each in (DanteError, UnknownNameError)}


class RunningPlant(NamedTuple):
    """What a supervisor says of itself, in its run file and when asked."""

    folder: str
    name: str
    pid: int
    map: str
    socket: str


class DelayedAnswer(Exception):
    """A supervisor's answer that its asker must sit out: then it is refused with `refusal`, or asks again."""

    def __init__(self, seconds: float, refusal: str = "") -> None:
        self.seconds = seconds
        self.refusal = refusal


class NoAnswerError(PlantError):
    """A supervisor has not answered. It may still do what it was asked."""


class OtherVersionError(PlantError):
    """The plant was started by another version of DANTE, as before an upgrade."""


def run_file(folder: Path) -> Path:
    """Its content counts only while it is claimed, so a copy of the folder is never taken for the original."""
    return folder / "data" / "running.json"


def caron_fault_file(folder: Path) -> Path:
    """CARON's road to the consoles when its part of the map is unusable."""
    return folder / "data" / "caron-fault.txt"


def read_caron_fault(folder: Path) -> str:
    try:
        return current_path(caron_fault_file(folder)).read_text(errors="replace")
    except OSError:
        return ""


def _socket_prefix(account: int | None = None) -> str:
    return f"dante-{os.getuid() if account is None else account}-"


def socket_name(folder: Path, account: int | None = None) -> str:
    """The supervisor's socket, if this or the given account runs the plant.

    It is an abstract socket: nothing can delete it, and it goes when its process does.
    """
    import hashlib

    return _socket_prefix(account) + hashlib.sha256(bytes(folder)).hexdigest()[:16]


def socket_names(folder: Path) -> list[str]:
    """The sockets that a plant within this account's reach can have. Root also reaches that of the plant's owner."""
    accounts = {0, plant_owner(folder)} if os.getuid() == 0 else {os.getuid()}
    return [socket_name(folder, account) for account in sorted(accounts)]


def link_socket_name(folder: Path) -> str:
    return f"link-{socket_name(folder)}"


def _peer(connection: socket.socket) -> tuple[int, ...]:
    credentials = struct.Struct("iII")
    return credentials.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size))


def peer_pid(connection: socket.socket) -> int:
    return _peer(connection)[0]


def peer_uid(connection: socket.socket) -> int:
    return _peer(connection)[1]


def _ask(name: str, wanted: dict[str, Any], timeout: float) -> Any:
    """One request to a supervisor. Raises OSError if it does not answer, and PlantError if it refuses."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout)
        connection.connect("\0" + name)
        if os.getuid() != 0 and peer_uid(connection) != os.getuid():
            raise PlantError("This plant is run by another user.")
        connection.sendall(json.dumps(wanted).encode() + b"\n")
        with connection.makefile("rb") as file:
            line = file.readline()
    if not line:
        raise ConnectionResetError("the supervisor ended without an answer")
    reply = json.loads(line)
    if "wait" in reply:
        raise DelayedAnswer(reply["wait"], reply["denied"])
    if "denied" in reply:
        raise AccessError(reply["denied"])
    if "error" in reply:
        raise _ERRORS.get(reply.get("class"), PlantError)(reply["error"])
    return reply["result"]


def request(folder: Path, wanted: dict[str, Any], timeout: float = 60) -> Any:
    """Ask the plant's supervisor to do something. Raises PlantError or AccessError."""
    wanted = wanted | {"account": person_name()}
    if wanted["do"] in CENTRE_REQUESTS and host_of(folder):
        return ask_centre(folder, wanted, timeout)
    running = require_running(folder)
    return ask_socket(running.socket, f"The supervisor (process {running.pid})", wanted, timeout)


def ask_centre(folder: Path, wanted: dict[str, Any], timeout: float = 60) -> Any:
    """On a host that is not the centre: ask through its link. Raises DanteError."""
    return ask_socket(f"link-{require_running(folder).socket}", "The link to the centre", wanted, timeout)


def ask_socket(name: str, title: str, wanted: dict[str, Any], timeout: float) -> Any:
    """Ask a supervisor or a link, waiting for as long as it says. Raises DanteError."""
    while True:
        try:
            return _ask(name, wanted, timeout)
        except OSError as error:
            raise NoAnswerError(f"{title} does not answer: {error}.") from None
        except DelayedAnswer as answer:
            time.sleep(answer.seconds)
            if answer.refusal:
                raise AccessError(answer.refusal) from None


def _describe(name: str) -> RunningPlant | None:
    try:
        return RunningPlant(*_ask(name, {"do": "describe"}, timeout=5))
    except (OSError, PlantError):
        return None


def running_plants() -> list[RunningPlant]:
    """This user's."""
    paths = {line.rpartition(" ")[2] for line in Path("/proc/net/unix").read_text(errors="replace").splitlines()}
    names = sorted(path[1:] for path in paths if path.startswith("@" + _socket_prefix()))
    return [found for name in names if (found := _describe(name))]


def find_folder(given: PlantArgument) -> Path:
    """The folder given, or in DANTE_PLANT, or the current one, or that of the user's only running plant."""
    named = given if given is not None else os.environ.get("DANTE_PLANT") or None
    folder = Path(named if named is not None else ".").expanduser().resolve()
    if (folder / "plant.toml").is_file() or (named is not None and find_running(folder)):
        return folder
    if named is not None:
        lack = "has no plant.toml" if folder.is_dir() else "is not a folder"
        raise PlantError(f"{folder} {lack}, so it is no plant. `dante init DIR` makes one.")
    running = running_plants()
    if len(running) == 1:
        return Path(running[0].folder)
    if running:
        listed = "".join(f"\n  {each.folder} ({each.name})" for each in running)
        raise PlantError(f"Several plants are running. Choose one with --plant DIR or DANTE_PLANT:{listed}")
    raise PlantError(
        "There is no plant.toml in this folder and no plant is running. "
        "Choose a plant with --plant DIR or DANTE_PLANT, or try `dante demo`."
    )


def find_running(folder: Path) -> RunningPlant | None:
    """The plant in this folder, if it runs. A frozen supervisor is no obstacle."""
    try:
        with current_path(run_file(folder)).open("rb") as file:
            if is_claimed(file.fileno()):
                return RunningPlant(*json.load(file))
    except (OSError, ValueError, TypeError):
        pass
    return next(filter(None, map(_describe, socket_names(folder))), None)


def require_running(folder: Path) -> RunningPlant:
    running = find_running(folder)
    if running is None:
        raise PlantError(f"The plant in {folder} is not running. Start it with {up_command(folder)}.")
    return running


def open_map(folder: Path) -> MapFile:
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
