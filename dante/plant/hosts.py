"""Which host of its plant a folder is, and where its credential is kept."""

from pathlib import Path

from dante.errors import PlantError
from dante.plant.memory_fallback import read_or_empty


def host_file(folder: Path) -> Path:
    """Return the path of the file that names a crate or a desk.

    It stays when the host is down, so that the host never takes its own `data/` for the centre's.
    """
    return folder / "data" / "host"


def host_of(folder: Path) -> str:
    """Return the name of the crate or desk that a folder is. It is empty for the centre or a plant on one host."""
    return read_or_empty(host_file(folder)).strip()


def up_command(folder: Path) -> str:
    """Return the command that starts this folder, quoted for a message."""
    return f"`dante up --host {host}`" if (host := host_of(folder)) else "`dante up`"


def new_map_advice(folder: Path) -> str:
    """Return a sentence that says how to replace a damaged map. Only the centre has a CARON to reset."""
    if host_of(folder):
        return f"`dante down` and {up_command(folder)} make a new one."
    return "`dante reset 200` makes a new one."


def require_centre(folder: Path, clause: str) -> None:
    """Raise PlantError on a crate or a desk. `clause` is like "users are managed"."""
    if host := host_of(folder):
        raise PlantError(f"This folder is the host {host}, and {clause} at the centre.")


def link_folder(folder: Path) -> Path:
    return folder / "link"


def credential_file(folder: Path, host: str) -> Path:
    return link_folder(folder) / "hosts" / f"{host}.pem"
