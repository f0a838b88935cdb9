"""The options that several subcommands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

PlantOption = Annotated[
    Path | None,
    typer.Option(
        "--plant",
        metavar="DIR",
        help="The plant's folder. Without it: DANTE_PLANT, the current folder, or your only running plant.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("dante-control"))
        raise typer.Exit


def choose_plant(
    plant: PlantOption = None,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    if plant is not None:
        os.environ["DANTE_PLANT"] = str(plant.absolute())


def plant_folder(plant: Path | None) -> Path:
    from dante.plant.running import find_folder

    return find_folder(plant)
