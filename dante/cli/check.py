"""The subcommand that checks a plant's files."""

from typing import Annotated

import typer

from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.shared.output import counted
from dante.errors import PlantError


def check(
    host: Annotated[str, typer.Option(metavar="NAME", help="Check for running this crate or desk.")] = "",
    plant: PlantOption = None,
) -> None:
    """Check the plant's files, and start nothing. A fault gives exit status 1; a warning does not."""
    from dante.plant.hosts import host_of
    from dante.supervisor.config.hosts import config_for_host
    from dante.supervisor.config.plant_config import print_warnings, read_config

    folder = plant_folder(plant)
    blueprint = read_config(folder, host)
    warnings = blueprint.warning_count
    if blueprint.link_plan or host:
        try:
            config_for_host(blueprint, host or host_of(folder))
        except PlantError as error:
            if host:
                raise
            # No fault: the files may be checked before `dante link init`, or for another host.
            print_warnings([f"The plant cannot start here yet. {error}"])
            warnings += 1
    elements, devils = counted(len(blueprint.elements), "element"), counted(len(blueprint.devil_plans), "DEVIL")
    verdict = f"has no fault, but {counted(warnings, 'warning')}" if warnings else "is in order"
    size = f"{elements} ({len(blueprint.simulated)} simulated) on {devils}"
    unchecked = f" Not checked: {'; '.join(blueprint.unchecked)}." if blueprint.unchecked else ""
    print(f"{blueprint.settings['name']} {verdict}: {size}.{unchecked}")
