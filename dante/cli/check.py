"""The subcommand that checks a plant's files."""

from dante.cli.options import PlantOption, folder_of
from dante.cli.output import counted


def check(plant: PlantOption = None) -> None:
    """Check the plant's files, and start nothing."""
    from dante.supervisor.blueprint import read_blueprint

    blueprint = read_blueprint(folder_of(plant))
    elements, devils = counted(len(blueprint.elements), "element"), counted(len(blueprint.plans), "DEVIL")
    print(f"{blueprint.settings['name']} is in order: {elements} ({len(blueprint.simulated)} simulated) on {devils}.")
