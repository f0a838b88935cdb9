"""The subcommands that command and read elements."""

import contextlib
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dante.cli.options import JsonOption, PlantOption, folder_of
from dante.cli.output import bare, brief, print_json, print_table, utc
from dante.cli.users import UserOption, code_of
from dante.errors import CommandError, DanteError, UnknownNameError, explanations

if TYPE_CHECKING:
    from dante.client.reader import Reader

_WATCH_INTERVAL = 0.1


def send(
    service: str,
    element: str,
    parameters: Annotated[list[str] | None, typer.Argument()] = None,
    user: UserOption = None,
    plant: PlantOption = None,
) -> None:
    """Send a command and wait for its end, as in: dante send SETT QUATM001 12.5. Ctrl-C sends STOP."""
    from dante.client import connect

    if options := [word for word in (service, element, *(parameters or ())) if word.startswith("--")]:
        raise typer.BadParameter(f"there is no option {options[0]}")
    with connect(folder_of(plant), user=user, code=code_of(user)) as console:
        ticket = console.send(service, element, *parameters or ())
        try:
            try:
                ticket.wait()
            except KeyboardInterrupt:
                if not ticket.done:
                    console.send("STOP", element).wait()
                ticket.wait()
        except CommandError as error:
            known = explanations().get(error.code)
            raise DanteError(f"{error}\n{known.action}" if known else str(error)) from None
    print("done")


def get(
    address: Annotated[str, typer.Argument(metavar="ELEMENT[.FIELD]")],
    json: JsonOption = False,
    plant: PlantOption = None,
) -> None:
    """Print a field's value, or an element's whole record. A value that is not good is an error."""
    from dante.client.reader import Reader

    reader = Reader(folder_of(plant))
    name, _, field = address.partition(".")
    if field and not json:
        print(bare(reader.get(address)))
    elif field:
        value, record = reader.get(address), reader.read(name)
        about = {key: getattr(record, key) for key in ("time", "quality", "simulated")}
        print_json(
            {"name": record.name, "field": field, "value": value, "unit": units(reader, record.name).get(field, "")}
            | about
        )
    elif json:
        print_json(vars(reader.read(name)))
    else:
        record = reader.read(name)
        unit_of = units(reader, record.name)
        times = {key: utc(value) for key in ("time", "reserved_at") if (value := getattr(record, key))}
        print_table((key, times.get(key) or brief(value, unit_of.get(key, ""))) for key, value in vars(record).items())


def units(reader: "Reader", name: str) -> dict[str, str]:
    view = reader.element(name)
    fields = (*view.element_class.readings, *view.element_class.statics) if view else ()
    return {field.name: field.unit for field in fields}


def summary(reader: "Reader", name: str, only: str = "") -> str:
    """An element's readings and what is unusual about it, on one line."""
    record, view = reader.read(name), reader.element(name)
    if record.quality != "good" or view is None:
        parts = [f"{record.quality.upper()}: {record.quality_reason}"]
    else:
        fields, unit_of = [only] if only else [each.name for each in view.element_class.readings], units(reader, name)
        parts = [f"{field}={brief(getattr(record, field), unit_of.get(field, ''))}" for field in fields]
    notes: dict[str, Any] = {
        f"running {record.running_service}": record.busy,
        f"held by {record.owner}": record.owner,
        "offline": record.quality == "good" and not record.online,
        "local": record.quality == "good" and not record.remote,
        "bypassed": record.bypass,
        "simulated": record.simulated,
    }
    return "  ".join(parts + [f"[{note}]" for note, applies in notes.items() if applies])


def matching(reader: "Reader", pattern: str) -> list[str]:
    names = reader.names(pattern)
    if not names and pattern != "*":
        if not set(pattern) & set("*?["):
            reader.read(pattern)  # raises, with a near name if there is one
        raise UnknownNameError(f"badElementName: No element matches {pattern}.")
    return names


def watch(pattern: Annotated[str, typer.Argument(metavar="PATTERN[.FIELD]")], plant: PlantOption = None) -> None:
    """Print a line whenever a matching element changes, until Ctrl-C."""
    from dante.client.reader import Reader
    from dante.errors import StaleError

    reader = Reader(folder_of(plant))
    pattern, _, field = pattern.partition(".")
    shown = dict.fromkeys(matching(reader, pattern), "")
    for name in shown if field else ():
        with contextlib.suppress(StaleError):
            reader.get(f"{name}.{field}")  # a wrong field is refused here
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            for name, before in shown.items():
                try:
                    shown[name] = summary(reader, name, field)
                except (UnknownNameError, AttributeError):
                    shown[name] = "no longer in the plant"
                if shown[name] != before:
                    print(utc(time.time()), name, bare(shown[name]))
            time.sleep(_WATCH_INTERVAL)
