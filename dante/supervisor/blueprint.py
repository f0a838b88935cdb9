"""A plant's files as one checked whole. The supervisor runs on this, and never on the files themselves."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from dante.errors import PlantError
from dante.plant.hosts import host_of
from dante.supervisor.children import python_command

_IMPORT_PATIENCE = 60


class Blueprint(NamedTuple):
    """Plain data, so that it passes between processes as JSON. DEVILs are keyed by their numbers as text."""

    settings: dict[str, Any]
    elements: dict[str, int]
    simulated: list[list[str]]  # name and class
    plans: dict[str, list[Any]]
    window_sizes: dict[str, int]
    logger: list[Any] | None = None  # its plan
    link: list[Any] | None = None  # the plan of the centre's link
    host: str = ""  # the one to run, unless that is the centre


def read_blueprint(folder: Path, host: str = "") -> Blueprint:
    """For running `host`, or the centre. Raises PlantError with every fault. The plant's classes are imported in a
    process of their own, which they are free to crash or hang."""
    try:
        result = subprocess.run(
            python_command("dante.supervisor.inspection", folder, host or host_of(folder)),
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_IMPORT_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise PlantError(f"Importing the files in classes/ did not end within {_IMPORT_PATIENCE} s.") from None
    sys.stderr.write(result.stderr.decode(errors="replace"))
    try:
        answer = json.loads(result.stdout)
    except ValueError:
        raise PlantError(
            f"Importing the files in classes/ ended the process, with status {result.returncode}."
        ) from None
    if "error" in answer:
        raise PlantError(answer["error"])
    return Blueprint(*answer["blueprint"])._replace(host=host)
