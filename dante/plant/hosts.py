"""Which host of its plant a folder is, and where its credential lies."""

from pathlib import Path

from dante.errors import PlantError
from dante.plant.memory_fallback import current_path


def host_file(folder: Path) -> Path:
    """It outlasts the run, so that a desk that is down never takes its own data/ for the plant's."""
    return folder / "data" / "host"


def host_of(folder: Path) -> str:
    """Nothing for the centre, and for a plant on one host."""
    try:
        return current_path(host_file(folder)).read_text(errors="replace").strip()
    except OSError:
        return ""


def up_command(folder: Path) -> str:
    """What starts this folder, for a message."""
    return f"`dante up --host {host}`" if (host := host_of(folder)) else "`dante up`"


def new_map_advice(folder: Path) -> str:
    """Only the centre has a CARON to reset."""
    if host_of(folder):
        return f"`dante down` and {up_command(folder)} make a new one."
    return "`dante reset 200` makes a new one."


def require_centre(folder: Path, what: str) -> None:
    if host := host_of(folder):
        raise PlantError(f"This folder is the host {host}, and {what} at the centre.")


def link_folder(folder: Path) -> Path:
    return folder / "link"


def credential_file(folder: Path, host: str) -> Path:
    return link_folder(folder) / "hosts" / f"{host}.pem"
