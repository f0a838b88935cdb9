"""A plant's checked configuration. The supervisor runs on this, and never on the files themselves."""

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
# How the phrase in `unchecked` starts that `dante check --connect` settles.
WHETHER_CHANNELS_ANSWER = "whether the channels of"


class PlantConfig(NamedTuple):
    """All that a supervisor needs to know about a plant's files.

    It is plain data, and passes between processes as a JSON list. A reload sends it to a supervisor that an older DANTE
    may have started, so the fields must keep their order.

    Attributes:
        settings: The content of `plant.toml`, with the defaults filled in.
        elements: Each element's DEVIL, by the element's name.
        simulated: The name and the class code of each simulated element.
        devil_plans: The fields of each DEVIL's `DevilPlan`, by the DEVIL's number as text.
        window_sizes: The size in bytes of each DEVIL's window, by its number as text.
        logger_plan: The fields of the `LoggerPlan`. None on a crate or a desk.
        link_plan: The fields of the centre's `LinkPlan`. None for a plant on one host.
        host: The host to run. It is empty for the centre.
        warnings: What is allowed, but is almost surely a mistake.
        unchecked: What the files cannot show. Each is a phrase, like "whether PostgreSQL answers".
        groups: The members of each group, as the map's directory has them.
        warning_count: The number of warnings, including those that are only counted.
    """

    settings: dict[str, Any]
    elements: dict[str, int]
    simulated: list[list[str]]
    devil_plans: dict[str, list[Any]]
    window_sizes: dict[str, int]
    logger_plan: list[Any] | None = None
    link_plan: list[Any] | None = None
    host: str = ""
    warnings: Sequence[str] = ()
    unchecked: Sequence[str] = ()
    groups: Mapping[str, list[str]] = {}
    warning_count: int = 0

    def plan_of(self, cpu: int) -> list[Any] | None:
        """Return the plan of a DEVIL or of the Logger, or None if it runs on another host."""
        return self.logger_plan if cpu == LOGGER else self.devil_plans.get(str(cpu))


def read_config(folder: Path, host: str = "") -> PlantConfig:
    """Check the plant's files for running `host`, or the centre, and print the warnings on standard error.

    Raises PlantError, which lists all errors. The check runs in a process of its own, because importing the plant's
    classes may crash or hang it.
    """
    command = python_command("dante.supervisor.config.check", folder, host or host_of(folder))
    try:
        result = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT)
    except subprocess.TimeoutExpired as expired:
        raise PlantError(f"{_merge_lines(expired.stdout)['stage']} did not end within {_TIMEOUT} s.") from None
    sys.stderr.write(result.stderr.decode(errors="replace"))
    answer = _merge_lines(result.stdout)
    print_warnings(answer.get("warnings", ()))
    if "error" in answer:
        raise PlantError(answer["error"])
    if "config" not in answer:
        raise PlantError(f"{answer['stage']} ended the process, with status {result.returncode}.")
    return PlantConfig(*answer["config"])._replace(host=host)


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def _merge_lines(output: bytes | None) -> dict[str, Any]:
    """Merge the lines of JSON that the check has written: one for each stage begun, and one for its result."""
    answer: dict[str, Any] = {"stage": "Starting the check of the plant's files"}
    for line in (output or b"").splitlines():
        with contextlib.suppress(ValueError, TypeError):
            answer.update(json.loads(line))
    return answer
