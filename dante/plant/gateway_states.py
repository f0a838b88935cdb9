"""The kinds of gateway, and the states of the gateways of a running plant."""

import json
from pathlib import Path
from typing import NamedTuple

from dante.plant.memory_fallback import current_path

STATES_FORMAT = 1


class GatewayKind(NamedTuple):
    """One kind of gateway.

    Attributes:
        section: Its section in `plant.toml`.
        number: What `dante status` and `Console.restart` know it by. It is not a CPU, and has no part of the map.
        protocol: Its name in messages.
    """

    section: str
    number: int
    protocol: str

    @property
    def title(self) -> str:
        return f"The {self.protocol} gateway"


_KINDS = (GatewayKind("stars", 211, "STARS"), GatewayKind("epics", 212, "EPICS"), GatewayKind("sql", 213, "SQL"))
GATEWAYS = {kind.number: kind for kind in _KINDS}


class GatewayState(NamedTuple):
    """How one gateway is doing.

    Attributes:
        number: Its kind's number.
        state: "NotInit" while it starts or waits for another server, then "Alive", or "Dead".
        pid: Its process id, if it has a process.
        restarts: How often it has been restarted.
        detail: What it last reported, or why it has ended.
    """

    number: int
    state: str
    pid: int | None
    restarts: int
    detail: str


def states_file(folder: Path) -> Path:
    """Return the file in which the supervisor keeps the states, so that `dante status` need not ask it."""
    return folder / "data" / "gateways.json"


def read_gateway_states(folder: Path) -> list[GatewayState]:
    """Return the gateways' states. The list is empty if the file is missing or unreadable."""
    try:
        stored = json.loads(current_path(states_file(folder)).read_text())
        return [GatewayState(*row) for row in stored["gateways"]] if stored["format"] == STATES_FORMAT else []
    except (OSError, ValueError, KeyError, TypeError):
        return []
