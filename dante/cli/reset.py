"""`dante reset`: take a CPU out of BusError."""

from typing import Annotated

import typer

from dante.cli.shared.options import PlantOption, UserOption, code_of, plant_folder


def reset(
    cpu: Annotated[int, typer.Argument(metavar="CPU")], user: UserOption = None, plant: PlantOption = None
) -> None:
    """Take a CPU out of BusError."""
    from dante.supervisor import control

    was_reset = control.reset(plant_folder(plant), cpu, user or "", code_of(user) or "")
    print(f"CPU {cpu} has been reset." if was_reset else f"CPU {cpu} is not in BusError. Nothing was done.")
