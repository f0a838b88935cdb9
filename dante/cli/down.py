"""`dante down`: stop a plant."""

from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.shared.output import explaining_ctrl_c


def down(plant: PlantOption = None) -> None:
    """Stop the plant. Running commands are halted, and the hardware stays where it is."""
    from dante.supervisor.control import take_down

    folder = plant_folder(plant)
    with explaining_ctrl_c("The plant may still be going down. `dante down` waits for the end."):
        was_running = take_down(folder)
    print(f"The plant in {folder} {'is down' if was_running else 'was not running'}.")
