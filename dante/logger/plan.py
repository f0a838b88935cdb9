"""What the supervisor hands the Logger. The rest it learns from the map."""

from typing import Any, NamedTuple


class LoggerPlan(NamedTuple):
    folder: str
    settings: dict[str, Any]  # [logger] in plant.toml
