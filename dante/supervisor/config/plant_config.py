"""A plant's files as one checked whole. The supervisor runs on this, and never on the files themselves."""

import contextlib
import json
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dante.errors import PlantError
from dante.mailbox.layouts import LOGGER
from dante.mailbox.messages import printable
from dante.plant.hosts import host_of
from dante.system.processes import python_command

_TIMEOUT = 60


class PlantConfig(NamedTuple):
    """Plain data, so that it passes between processes as JSON. DEVILs are keyed by their numbers as text."""

    settings: dict[str, Any]
    elements: dict[str, int]
    simulated: list[list[str]]  # name and class
    devil_plans: dict[str, list[Any]]
    window_sizes: dict[str, int]
    logger_plan: list[Any] | None = None  # its plan
    link_plan: list[Any] | None = None  # the plan of the centre's link
    host: str = ""  # the one to run, unless that is the centre
    warnings: Sequence[str] = ()  # of what is legal but almost surely a mistake
    unchecked: Sequence[str] = ()  # what the files cannot show, each a phrase like "whether the store answers"
    groups: Mapping[str, list[str]] = {}  # the members of each, as the directory has them
    warning_count: int = 0  # with those of which only the number is told

    def plan_of(self, cpu: int) -> list[Any] | None:
        """Return the plan of a DEVIL or of the Logger, or None if it runs on another host."""
        return self.logger_plan if cpu == LOGGER else self.devil_plans.get(str(cpu))


def read_config(folder: Path, host: str = "") -> PlantConfig:
    """Check the plant's files for running `host`, or the centre, and print the warnings on standard error.

    Raises PlantError with every fault. The plant's classes are imported in a process of their own, which they are
    free to crash or hang.
    """
    command = python_command("dante.supervisor.config.check", folder, host or host_of(folder))
    try:
        result = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT)
    except subprocess.TimeoutExpired as expired:
        raise PlantError(f"{_answer(expired.stdout)['stage']} did not end within {_TIMEOUT} s.") from None
    sys.stderr.write(result.stderr.decode(errors="replace"))
    answer = _answer(result.stdout)
    print_warnings(answer.get("warnings", ()))
    if "error" in answer:
        raise PlantError(answer["error"])
    if "blueprint" not in answer:
        raise PlantError(f"{answer['stage']} ended the process, with status {result.returncode}.")
    return PlantConfig(*answer["blueprint"])._replace(host=host)


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def _answer(output: bytes | None) -> dict[str, Any]:
    """The process writes a line of JSON for each stage that it begins, and one for its result."""
    answer: dict[str, Any] = {"stage": "Starting the check of the plant's files"}
    for line in (output or b"").splitlines():
        with contextlib.suppress(ValueError, TypeError):
            answer.update(json.loads(line))
    return answer
