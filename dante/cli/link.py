"""`dante link`: set up and show the links of a plant on many hosts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from dante.cli.shared.action_log import log_action
from dante.cli.shared.options import JsonOption, PlantOption, open_reader, plant_folder
from dante.cli.shared.output import full_text, print_json, print_table
from dante.errors import PlantError

if TYPE_CHECKING:
    from dante.mailbox.hosts import HostStatus

app = typer.Typer(help="Run one plant on many hosts.", no_args_is_help=True)
_NO_LINK = 'plant.toml has no [link]. Add one, with a line like url = "nats://127.0.0.1:4222".'


@app.command()
def init(plant: PlantOption = None) -> None:
    """Write the NATS servers' configuration and each host's credential. Credentials that exist are kept."""
    import importlib.util

    from dante.link.credentials import write_link_files
    from dante.plant.hosts import credential_file, require_centre
    from dante.plant.settings import read_settings
    from dante.supervisor.config.hosts import LINK_INSTALL_HINT

    folder = plant_folder(plant)
    require_centre(folder, "`dante link init` is run")
    settings = read_settings(folder)
    if settings.link is None:
        raise PlantError(_NO_LINK)
    if importlib.util.find_spec("cryptography") is None:
        raise PlantError(f"`dante link init` needs cryptography. {LINK_INSTALL_HINT}")
    written = write_link_files(folder, settings.name, settings.link.url, list(settings.hosts))
    new = f" New credentials: {', '.join(written.new_hosts)}." if written.new_hosts else ""
    log_action(folder, "credentialsMade", f"Wrote the NATS servers' configuration and certificates.{new}")
    for url, path in written.servers.items():
        print(f"For {url}, run this or have it reload: nats-server -c {path}")
    for host in written.new_hosts:
        print(f"New credential of {host}: {credential_file(folder, host)}")
    print("Give each host its own file, at the same place in its copy of the folder, and nothing else from link/.")


@app.command()
def status(json: JsonOption = False, plant: PlantOption = None) -> None:
    """Show each host and its link."""
    from dante.client.reading.plant_status import host_statuses

    hosts = host_statuses(open_reader(plant))
    if json:
        print_json([host._asdict() for host in hosts])
    elif hosts:
        print_hosts(hosts)
    else:
        print(_NO_LINK)


def print_hosts(hosts: Sequence["HostStatus"]) -> None:
    """Print a row for each host, and then why any is not linked."""
    from dante.mailbox.hosts import link_problems

    rows = [(f"{host.host} (here)" if host.here else host.host, host.link, *host.columns()) for host in hosts]
    print_table([("host", "link", "consoles", "round trip", "clock", "DEVILs"), *rows])
    for line in link_problems(hosts):
        print(full_text(line))
