"""What DANTE keeps about a running element. It is all under `element.__dante__`, so no class can clash with it."""

from collections.abc import Mapping
from typing import Any

from dante.devil.api.services import ServiceMethod
from dante.devil.commands.queues import Command
from dante.mailbox.descriptions import Field

# A numeric parameter's position, the parameter, and its lowest and highest value for one element.
Bounds = tuple[int, Field, float | None, float | None]


class ElementInternals:
    """One element's state, as its driver and its readings share it."""

    __slots__ = ("bounds", "command", "encoded", "halting", "invalid", "services", "static")

    command: Command  # the one that runs, or ran last

    def __init__(
        self, static: Mapping[str, Any], services: Mapping[str, ServiceMethod], encoded: dict[str, Any]
    ) -> None:
        self.static = static
        self.services = services
        self.encoded = encoded  # the readings, as the record's codec packs them
        self.invalid = ""  # what `mark_invalid` was told in this run of the control routine
        self.halting = False
        self.bounds: dict[str, dict[str, list[Bounds]]] = {}  # by method and service, filled at first use
