"""What a console remembers for its next start: the open panels, their places and the theme."""

import contextlib
import os
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from dante.system.atomic_files import write_durably


class SavedLayout(BaseModel):
    format: Literal[1] = 1
    theme: Literal["dark", "light"] = "dark"
    panels: list[str] = []
    docks: str = ""  # Qt's own account, in base 64
    geometry: str = ""


def layout_file(folder: Path) -> Path:
    return folder / "data" / f"console-layout-{os.getuid()}.json"


def read_layout(folder: Path) -> SavedLayout | None:
    """None if there is none, or none that can be used."""
    try:
        return SavedLayout.model_validate_json(layout_file(folder).read_bytes())
    except (OSError, ValidationError):
        return None


def write_layout(folder: Path, layout: SavedLayout) -> None:
    """Whole or not at all. A full disk is no reason to disturb the operator's panels."""
    with contextlib.suppress(OSError):
        write_durably(layout_file(folder), layout.model_dump_json(indent=2))
