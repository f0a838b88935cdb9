"""What a console remembers for its next start: the open panels, their places and the theme."""

import contextlib
import os
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from dante.system.atomic_files import write_durably


class SavedLayout(BaseModel):
    """The content of a layout file.

    Attributes:
        format: The version of the file's format.
        theme: The theme.
        panels: The keys of the open panels.
        docks: The panels' places, from `QMainWindow.saveState`, in base 64.
        geometry: The window's place and size, from `QWidget.saveGeometry`, in base 64.
    """

    format: Literal[1] = 1
    theme: Literal["dark", "light"] = "dark"
    panels: list[str] = []
    docks: str = ""
    geometry: str = ""


def layout_file(folder: Path) -> Path:
    """Return the path of a plant's layout file. Each account of the host has its own."""
    return folder / "data" / f"console-layout-{os.getuid()}.json"


def read_layout(folder: Path) -> SavedLayout | None:
    """Read the stored layout. Returns None if there is none, or if it is damaged."""
    try:
        return SavedLayout.model_validate_json(layout_file(folder).read_bytes())
    except (OSError, ValidationError):
        return None


def write_layout(folder: Path, layout: SavedLayout) -> None:
    """Store a layout, whole or not at all. A failure is ignored, because a full disk must not disturb the operator."""
    with contextlib.suppress(OSError):
        write_durably(layout_file(folder), layout.model_dump_json(indent=2))
