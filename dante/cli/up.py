"""`dante up`: start a plant. `dante reload` reports on its result with the same functions."""

import os
from collections.abc import Container
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.shared.output import explaining_ctrl_c, warn
from dante.errors import PlantError
from dante.plant.accounts import account_name, plant_owner
from dante.plant.gateway_states import GATEWAYS, read_gateway_states


def up(
    detach: Annotated[
        bool, typer.Option("--detach", help="Run in the background, and return when all is Alive.")
    ] = False,
    host: Annotated[
        str, typer.Option(metavar="NAME", help="Run this crate or desk of plant.toml, and not the centre.")
    ] = "",
    plant: PlantOption = None,
) -> None:
    """Start the plant and keep it running. Ctrl-C stops it."""
    from dante.supervisor import control
    from dante.supervisor.config.plant_config import read_config
    from dante.supervisor.loop import Supervisor

    folder = plant_folder(plant)
    if os.geteuid() == 0 and (owner := plant_owner(folder)):
        name = account_name(owner)
        warn(f"This plant belongs to {name}, who cannot reach it while root runs it. `sudo -u {name}` avoids that.")
    if detach:
        with explaining_ctrl_c("The plant may go on starting. `dante status` shows that, and `dante down` stops it."):
            control.launch(folder, host=host)
            control.wait_until_alive(folder)
            report_link(folder, stop_if_refused=True)
            report_store(folder)
        print(f"The plant in {folder} is up. `dante down` stops it.")
        report_gateways(folder, GATEWAYS)
    else:
        Supervisor(folder, read_config(folder, host)).run()


def report_link(folder: Path, stop_if_refused: bool = False) -> None:
    """Wait for this host's link, and raise PlantError if the centre refuses the host.

    It is only a warning if the centre or its server is away, because the host runs and joins later by itself.
    """
    from dante.mailbox.hosts import LinkState
    from dante.supervisor import control

    status = control.wait_for_link(folder)
    if status is None or status.link is LinkState.LINKED:
        return
    if status.link is LinkState.REFUSED:
        if stop_if_refused:
            control.take_down(folder)
        stopped = ", and has been stopped again" if stop_if_refused else ""
        raise PlantError(f"{status.host} is refused{stopped}. {status.reason}")
    warn(f"{status.host} is not linked yet, and keeps trying. {status.reason}".rstrip())


def report_store(folder: Path) -> None:
    """Warn if the Logger, which has just started, cannot write to the store."""
    from dante.supervisor.control import store_problem

    if problem := store_problem(folder):
        warn(f"Commands work, but the log and the archive are not being stored. {problem}")


def report_gateways(folder: Path, numbers: Container[int]) -> None:
    """Print the state of the gateways with these numbers, and warn of each that does not serve yet."""
    for gateway in read_gateway_states(folder):
        if gateway.number in numbers:
            print(f"{GATEWAYS[gateway.number].title}: {gateway.detail}")
            if gateway.state != "Alive":
                warn(f"{GATEWAYS[gateway.number].title} does not serve yet, and keeps trying. See `dante status`.")
