"""`dante link`: one plant on many hosts."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from dante.cli.shared.action_log import log_action
from dante.cli.shared.options import JsonOption, PlantOption, plant_folder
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
    from dante.client.reading.reader import Reader

    hosts = host_statuses(Reader(plant_folder(plant)))
    if json:
        print_json([each._asdict() for each in hosts])
    elif hosts:
        print_hosts(hosts)
    else:
        print(_NO_LINK)


def print_hosts(hosts: Sequence["HostStatus"]) -> None:
    from dante.mailbox.hosts import link_problems

    rows = [(each.host + " (here)" * each.here, each.link, *each.columns()) for each in hosts]
    print_table([("host", "link", "consoles", "round trip", "clock", "DEVILs"), *rows])
    for line in link_problems(hosts):
        print(full_text(line))


def report_link(folder: Path, stop_if_refused: bool = False) -> None:
    """After a start or a reload. A host whose centre or server is away runs all the same, and joins by itself."""
    from dante.mailbox.hosts import LinkState
    from dante.supervisor import control

    own = control.wait_for_link(folder)
    if own is None or own.link is LinkState.LINKED:
        return
    if own.link is LinkState.REFUSED:
        if stop_if_refused:
            control.take_down(folder)
        raise PlantError(f"{own.host} is refused{', and has been stopped again' * stop_if_refused}. {own.reason}")
    print(f"Warning: {own.host} is not linked yet, and keeps trying. {own.reason}".rstrip(), file=sys.stderr)


@contextlib.contextmanager
def reporting_lost_hosts(folder: Path) -> Iterator[None]:
    """Around a reload, which may leave hosts out that were in: their files are no longer the centre's."""
    from dante.mailbox.hosts import link_problems
    from dante.supervisor import control

    before = control.linked_hosts(folder)
    yield
    for line in link_problems(control.wait_for_hosts(folder, before)):
        print(f"Warning: {full_text(line)}", file=sys.stderr)
