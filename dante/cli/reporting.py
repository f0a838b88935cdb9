"""The subcommands that say what is there."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dante.cli.link import print_hosts
from dante.cli.operating import matching, summary
from dante.cli.shared.options import JsonOption, PlantOption, plant_folder
from dante.cli.shared.output import brief_text, full_text, print_json, print_table
from dante.errors import DanteError, Explanation, PlantError, explanations, suggestion

if TYPE_CHECKING:
    from dante.client.reading.plant_status import CpuStatus
    from dante.client.reading.views import ElementView
    from dante.mailbox.hosts import HostStatus


def status(
    json: JsonOption = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with status 1 unless all is Alive and every host is linked.")
    ] = False,
    plant: PlantOption = None,
) -> None:
    """Show every CPU and its ALIVE state. `dante list` shows whether the elements can be read."""
    from dante.client.reading.plant_status import cpu_statuses, gateway_statuses, host_statuses
    from dante.client.reading.reader import Reader
    from dante.mailbox.central import CpuState
    from dante.mailbox.hosts import LinkState

    reader = Reader(plant_folder(plant))
    statuses, gateways, hosts = cpu_statuses(reader), gateway_statuses(reader), host_statuses(reader)
    if json:
        print_json([cpu._asdict() for cpu in statuses] + [{**cpu._asdict(), "detail": said} for cpu, said in gateways])
    else:
        print(f"{reader.file.central.plant}, in {reader.folder}")
        _print_status(statuses, gateways, hosts)
    # A console that has just come, or whose script stands still, is no fault of the plant.
    down = [
        f"{cpu.role} {cpu.cpu} is {cpu.state}"
        for cpu in (*statuses, *(gateway for gateway, _ in gateways))
        if cpu.state is not CpuState.ALIVE and (cpu.role != "console" or cpu.state is CpuState.BUS_ERROR)
    ]
    down += [f"the link of {host.host} is {host.link}" for host in hosts if host.link is not LinkState.LINKED]
    if down:
        print(f"Not all is running: {'; '.join(down)}.", file=sys.stderr)
        if check:
            raise typer.Exit(1)


def _print_status(
    statuses: list["CpuStatus"], gateways: list[tuple["CpuStatus", str]], hosts: Sequence["HostStatus"]
) -> None:
    rows: list[Sequence[object]] = [
        ("CPU", "role", "state", "pid", "restarts", "elements", "running", "waiting", "user")
    ]
    listed = [*statuses, *(each for each, _ in gateways)]
    for each in listed:
        queued = (each.elements, each.in_progress, each.waiting) if each.role == "DEVIL" else ("", "", "")
        restarts = "" if each.role == "console" else each.restarts
        rows.append((each.cpu, each.role, each.state, each.pid or "-", restarts, *queued, each.user or ""))
    if hosts:
        print_table((*row, host) for row, host in zip(rows, ["host", *(each.host for each in listed)], strict=False))
        print()
        print_hosts(hosts)
    else:
        print_table(rows)
    for each, said in gateways:
        print(f"{each.role}: {said or 'It is starting.'}")


def list_(pattern: Annotated[str, typer.Argument()] = "*", plant: PlantOption = None) -> None:
    """List the elements that match a pattern. For one name, also show its fields and services."""
    from dante.client.reading.reader import Reader

    reader = Reader(plant_folder(plant))
    names, rows = matching(reader, pattern), []
    for name in names:
        record = vars(reader.read(name))
        rows.append(
            (name, record.get("class", "?"), record["devil"], record.get("description", ""), summary(reader, name))
        )
    print_table(rows)
    if names == [pattern.upper()] and (view := reader.element(names[0])):
        _describe(view)


def _describe(view: "ElementView") -> None:
    described = view.element_class
    print(f"\n{full_text(described.description)}\n")
    common = {
        "Address:": view.static["address"],
        "Period:": brief_text(view.static["period"], "s"),
        "Groups:": " ".join(view.static["groups"]),
    }
    print_table(row for row in common.items() if row[1])
    print("Readings:")
    print_table(
        ((each.name, each.unit or "|".join(each.choices), each.description) for each in described.readings), "  "
    )
    if described.statics:
        print("Static fields:")
        print_table(
            (
                (each.name, brief_text(view.static[each.name], each.unit), each.description)
                for each in described.statics
            ),
            "  ",
        )
    print("Services:")
    rows = []
    for service in described.services:
        limits = [(p, *service.limits(p, view.static)) for p in service.parameters]
        ranges = [
            f"{'' if low is None else brief_text(low)} .. {'' if high is None else brief_text(high)} {p.unit}".strip()
            for p, low, high in limits
            if low is not None or high is not None
        ]
        rows.append((service.usage, ", ".join(ranges), service.description + " Experts only." * service.expert))
    print_table(rows, "  ")


def explain(code: str, plant: PlantOption = None) -> None:
    """Explain an error code or an error location."""
    known, gap = explanations(), ""
    if code not in known:
        known, gap = _plant_explanations(plant)
    alike = (row for row in known.values() if row.name.lower() == code.lower())
    found = known.get(code) or next(alike, None)
    if found is None:
        where = f" among DANTE's own.{suggestion(code, known)} {gap}" if gap else f".{suggestion(code, known)}"
        raise DanteError(f"There is no error code or location {full_text(code)}{where}")
    print(f"{found.name} ({found.kind}): {full_text(found.description)}")
    parts = (("What to do:", found.action), ("Its text gives:", found.parameters), ("Raised in:", found.source))
    print_table(part for part in parts if part[1])


def _plant_explanations(plant: Path | None) -> tuple[dict[str, Explanation], str]:
    """DANTE's and the plant's. If the plant's cannot be had, a sentence on why."""
    from dante.plant.tables import error_codes

    try:
        known = error_codes.read_explanations(
            plant_folder(plant), lambda warning: print(f"Warning: {full_text(warning)}", file=sys.stderr)
        )
    except PlantError as error:
        return explanations(), f"No plant's own codes were searched:\n{error}"
    return known, ""
