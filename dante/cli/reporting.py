"""The subcommands that say what is there."""

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from dante.cli.link import print_hosts
from dante.cli.operating import matching, summary
from dante.cli.options import JsonOption, PlantOption, folder_of
from dante.cli.output import bare, brief, print_json, print_table
from dante.errors import DanteError, PlantError, explanations, suggestion

if TYPE_CHECKING:
    from dante.client.views import ElementView


def status(json: JsonOption = False, plant: PlantOption = None) -> None:
    """Show every CPU and its ALIVE state."""
    from dante.client.reader import Reader
    from dante.client.survey import cpu_statuses, gateway_statuses, host_statuses

    reader = Reader(folder_of(plant))
    statuses, gateways = cpu_statuses(reader), gateway_statuses(reader)
    if json:
        print_json(
            [each._asdict() for each in statuses] + [{**each._asdict(), "detail": said} for each, said in gateways]
        )
        return
    print(f"{reader.file.central.plant}, in {reader.folder}")
    rows: list[Sequence[object]] = [
        ("CPU", "role", "state", "pid", "restarts", "elements", "running", "waiting", "user")
    ]
    listed = [*statuses, *(each for each, _ in gateways)]
    for each in listed:
        queued = (each.elements, each.in_progress, each.waiting) if each.role == "DEVIL" else ("", "", "")
        restarts = "" if each.role == "console" else each.restarts
        rows.append((each.cpu, each.role, each.state, each.pid or "-", restarts, *queued, each.user or ""))
    if hosts := host_statuses(reader):
        print_table((*row, host) for row, host in zip(rows, ["host", *(each.host for each in listed)], strict=False))
        print()
        print_hosts(hosts)
    else:
        print_table(rows)
    for each, said in gateways:
        print(f"{each.role}: {said or 'It is starting.'}")


def list_(pattern: Annotated[str, typer.Argument()] = "*", plant: PlantOption = None) -> None:
    """List the elements that match a pattern. For one name, also show its fields and services."""
    from dante.client.reader import Reader

    reader = Reader(folder_of(plant))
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
    print(f"\n{bare(described.description)}\n\nReadings:")
    print_table(
        ((each.name, each.unit or "|".join(each.choices), each.description) for each in described.readings), "  "
    )
    if described.statics:
        print("Static fields:")
        print_table(
            ((each.name, brief(view.static[each.name], each.unit), each.description) for each in described.statics),
            "  ",
        )
    print("Services:")
    rows = []
    for service in described.services:
        limits = [(each, *service.limits(each, view.static)) for each in service.parameters]
        ranges = [
            f"{'' if low is None else brief(low)} .. {'' if high is None else brief(high)} {each.unit}".strip()
            for each, low, high in limits
            if low is not None or high is not None
        ]
        rows.append((service.usage, ", ".join(ranges), service.description + " Experts only." * service.expert))
    print_table(rows, "  ")


def explain(code: str, plant: PlantOption = None) -> None:
    """Explain an error code or an error location."""
    from dante.plant import codes

    known = explanations()
    if all(name.lower() != code.lower() for name in known):
        with contextlib.suppress(PlantError):
            known = codes.explanations(folder_of(plant))
    found = next((row for row in known.values() if row.name.lower() == code.lower()), None)
    if found is None:
        raise DanteError(f"There is no error code or location {bare(code)}.{suggestion(code, known)}")
    print(f"{found.name} ({found.kind}): {found.description}")
    parts = (("What to do:", found.action), ("Its text gives:", found.parameters), ("Raised in:", found.source))
    print_table(part for part in parts if part[1])
