"""`dante check`: check a plant's files without starting it."""

from typing import Annotated

import typer

from dante.cli.shared.options import PlantOption, plant_folder
from dante.errors import PlantError, counted


def check(
    host: Annotated[str, typer.Option(metavar="NAME", help="Check for running this crate or desk.")] = "",
    plant: PlantOption = None,
) -> None:
    """Check the plant's files, and start nothing. A fault gives exit status 1; a warning does not."""
    from dante.plant.hosts import host_of
    from dante.supervisor.config.hosts import config_for_host
    from dante.supervisor.config.plant_config import print_warnings, read_config

    folder = plant_folder(plant)
    config = read_config(folder, host)
    warnings = config.warning_count
    if config.link_plan or host:
        try:
            config_for_host(config, host or host_of(folder))
        except PlantError as error:
            if host:
                raise
            # This is only a warning, because the files may be checked before `dante link init`, or for another host.
            print_warnings([f"The plant cannot start here yet. {error}"])
            warnings += 1
    elements, devils = counted(len(config.elements), "element"), counted(len(config.devil_plans), "DEVIL")
    verdict = f"has no fault, but {counted(warnings, 'warning')}" if warnings else "is in order"
    size = f"{elements} ({len(config.simulated)} simulated) on {devils}"
    unchecked = f" Not checked: {'; '.join(config.unchecked)}." if config.unchecked else ""
    print(f"{config.settings['name']} {verdict}: {size}.{unchecked}")
