"""`dante status`: show the state of every CPU."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from dante.cli.link import print_hosts
from dante.cli.shared.options import JsonOption, PlantOption, open_reader
from dante.cli.shared.output import print_json, print_table

if TYPE_CHECKING:
    from dante.client.reading.plant_status import CpuStatus

_HEADINGS = ("CPU", "role", "state", "pid", "restarts", "elements", "running", "waiting", "user", "host")


def status(
    json: JsonOption = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with status 1 unless all is Alive and every host is linked.")
    ] = False,
    plant: PlantOption = None,
) -> None:
    """Show every CPU and its ALIVE state. `dante list` shows whether the elements can be read."""
    from dante.client.reading.plant_status import cpu_statuses, gateway_statuses, host_statuses
    from dante.mailbox.central import CpuState
    from dante.mailbox.hosts import LinkState

    reader = open_reader(plant)
    statuses, gateways, hosts = cpu_statuses(reader), gateway_statuses(reader), host_statuses(reader)
    cpus = [*statuses, *(gateway for gateway, _ in gateways)]
    if json:
        print_json([cpu._asdict() for cpu in statuses] + [{**cpu._asdict(), "detail": text} for cpu, text in gateways])
    else:
        print(f"{reader.file.central.plant}, in {reader.folder}")
        print_table(_table(cpus, with_hosts=bool(hosts)))
        if hosts:
            print()
            print_hosts(hosts)
        for gateway, detail in gateways:
            print(f"{gateway.role}: {detail or 'It is starting.'}")
    # A console that has just attached, or whose script is paused, is not a fault of the plant.
    down = [
        f"{cpu.role} {cpu.cpu} is {cpu.state}"
        for cpu in cpus
        if cpu.state is not CpuState.ALIVE and (cpu.role != "console" or cpu.state is CpuState.BUS_ERROR)
    ]
    down += [f"the link of {host.host} is {host.link}" for host in hosts if host.link is not LinkState.LINKED]
    if down:
        print(f"Not all is running: {'; '.join(down)}.", file=sys.stderr)
        if check:
            raise typer.Exit(1)


def _table(cpus: list["CpuStatus"], with_hosts: bool) -> list[Sequence[object]]:
    """Return the heading and a row for each CPU."""
    rows: list[Sequence[object]] = [_HEADINGS]
    for cpu in cpus:
        queued = (cpu.elements, cpu.in_progress, cpu.waiting) if cpu.role == "DEVIL" else ("", "", "")
        restarts = "" if cpu.role == "console" else cpu.restarts
        rows.append((cpu.cpu, cpu.role, cpu.state, cpu.pid or "-", restarts, *queued, cpu.user or "", cpu.host))
    return rows if with_hosts else [row[:-1] for row in rows]
