"""`dante ramp`: move supplies in one synchronous ramp."""

from typing import Annotated

import typer

from dante.cli.set_ import Assignments, parse_targets, send_with_progress
from dante.cli.shared.options import PlantOption, UserOption, connect_as


def ramp(
    assignments: Assignments,
    seconds: Annotated[float | None, typer.Option(min=0.001, help="Without it: at the slowest supply's pace.")] = None,
    user: UserOption = None,
    plant: PlantOption = None,
) -> None:
    """Ramp supplies in proportion, so that they arrive together. If one fails, all halt."""
    with connect_as(plant, user) as console:
        targets = parse_targets(console, assignments)
        send_with_progress(console, lambda: console.ramp(targets, seconds=seconds))
