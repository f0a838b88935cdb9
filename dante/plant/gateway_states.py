"""Which gateways there are, and how those of a running plant are doing."""

import json
from pathlib import Path
from typing import NamedTuple

from dante.plant.memory_fallback import current_path

STATES_FORMAT = 1


class GatewayKind(NamedTuple):
    """A gateway has no part of the map. Its number is what `dante status` and `Console.restart` know it by."""

    section: str
    number: int
    protocol: str

    @property
    def title(self) -> str:
        return f"The {self.protocol} gateway"


GATEWAYS = {
    kind.number: kind
    for kind in (GatewayKind("stars", 211, "STARS"), GatewayKind("epics", 212, "EPICS"), GatewayKind("sql", 213, "SQL"))
}


class GatewayState(NamedTuple):
    number: int
    state: str  # NotInit while it starts or waits for another server, Alive, or Dead
    pid: int | None
    restarts: int
    detail: str


def states_file(folder: Path) -> Path:
    """A file, so that `dante status` needs no answer from the supervisor."""
    return folder / "data" / "gateways.json"


def read_gateway_states(folder: Path) -> list[GatewayState]:
    try:
        stored = json.loads(current_path(states_file(folder)).read_text())
        return [GatewayState(*row) for row in stored["gateways"]] if stored["format"] == STATES_FORMAT else []
    except (OSError, ValueError, KeyError, TypeError):
        return []
