"""The subcommand that checks a plant's files."""

from dante.cli.options import PlantOption, folder_of
from dante.cli.output import counted


def check(plant: PlantOption = None) -> None:
    """Check the plant's files, and start nothing. A fault gives exit status 1; a warning does not."""
    from dante.supervisor.blueprint import read_blueprint

    blueprint = read_blueprint(folder_of(plant))
    elements, devils = counted(len(blueprint.elements), "element"), counted(len(blueprint.plans), "DEVIL")
    verdict = (
        f"can start, but has {counted(len(blueprint.warnings), 'warning')}" if blueprint.warnings else "is in order"
    )
    unchecked = f" Not checked: {'; '.join(blueprint.unchecked)}." if blueprint.unchecked else ""
    size = f"{elements} ({len(blueprint.simulated)} simulated) on {devils}"
    print(f"{blueprint.settings['name']} {verdict}: {size}.{unchecked}")
