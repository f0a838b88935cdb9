"""The subcommands that command and read elements."""

import contextlib
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dante.cli.interrupts import Interrupts
from dante.cli.machine import print_verdict, wait_or_stop
from dante.cli.shared.options import JsonOption, PlantOption, plant_folder
from dante.cli.shared.output import brief_text, counted, full_text, print_json, print_table, utc_text
from dante.cli.user import UserOption, code_of
from dante.errors import Code, CommandError, DanteError, StaleError, UnknownNameError, explanations
from dante.mailbox.messages import DEMAND_SERVICES, STOP

if TYPE_CHECKING:
    from dante.client.reading.reader import Reader

_WATCH_INTERVAL = 0.1


def send(
    service: str,
    element: str,
    parameters: Annotated[list[str] | None, typer.Argument()] = None,
    user: UserOption = None,
    plant: PlantOption = None,
) -> None:
    """Send a command and wait for its end, as in: dante send SETT QUATM001 12.5. Ctrl-C sends STOP.

    STOP also takes a pattern, a range or a group, and gets through when every console number is taken.
    """
    from dante.client import connect

    if options := [word for word in (service, element, *(parameters or ())) if word.startswith("--")]:
        raise typer.BadParameter(f"there is no option {options[0]}")
    if service.upper() == STOP:  # it has no parameters, so further words name further elements
        _stop(plant_folder(plant), " ".join([element, *(parameters or ())]), user)
        return
    with connect(plant_folder(plant), user=user, code=code_of(user)) as console:
        if service.upper() in DEMAND_SERVICES:  # it lapses with this console, and STOP leaves it alone
            ticket = console.send(service, element, *parameters or ())
            with contextlib.suppress(CommandError):
                ticket.wait()
        else:
            with Interrupts() as interrupts:
                ticket = console.send(service, element, *parameters or ())
                wait_or_stop(console.__dante__.group({element.upper(): ticket}), interrupts)
        if error := ticket.error:
            if error.code == Code.BAD_ELEMENT_NAME and (many := console.names(element)) and many != [element.upper()]:
                raise DanteError(
                    f"{error.code}: {full_text(element)} stands for {counted(len(many), 'element')}, and `dante send` "
                    f"takes one name, like {many[0]}. `dante set` and `dante ramp` take many."
                )
            raise _with_advice(error)
    print("done")


def _stop(folder: Path, selection: str, user: str | None) -> None:
    from dante.client.login import resolve_credentials
    from dante.client.stop_command import stop_elements

    outcomes = stop_elements(folder, selection, resolve_credentials(user, code_of(user)))
    if untold := _without_halt(folder, [name for name, error in outcomes.items() if not error]):
        others = f" and {counted(len(untold) - 1, 'other')}" if untold[1:] else ""
        note = f"Note: the class of {untold[0]}{others} has no @on_stop method. STOP ends its commands, and no more."
        print(note, file=sys.stderr)
    if list(outcomes) != [selection.upper()]:
        print_verdict(outcomes)
    elif error := outcomes[selection.upper()]:
        raise _with_advice(error)
    else:
        print("done")


def _without_halt(folder: Path, names: list[str]) -> list[str]:
    """Those that command real hardware, and have no way to halt what that does by itself."""
    from dante.client.reading.reader import Reader
    from dante.devil.api.services import HALTING_STOP

    with contextlib.closing(Reader(folder)) as reader:
        views = [view for name in names if (view := reader.element(name)) and view.static["address"] not in ("", "sim")]
    return [
        view.static["name"]
        for view in views
        if any(service.sets or service.bounded for service in view.element_class.services)
        and view.element_class.service(STOP) != HALTING_STOP
    ]


def _with_advice(error: CommandError) -> DanteError:
    known = explanations().get(error.code)
    return DanteError(f"{error}\n{known.action}" if known else str(error))


def get(
    address: Annotated[str, typer.Argument(metavar="ELEMENT[.FIELD]")],
    json: JsonOption = False,
    plant: PlantOption = None,
) -> None:
    """Print a field's value, or an element's whole record. A value that is not good is an error.

    With a pattern, a range or a group before the dot, print each element's name and value.
    """
    from dante.client.reading.reader import Reader
    from dante.client.reading.selection import select_names, split_field

    reader = Reader(plant_folder(plant))
    name, field = split_field(address)
    if name.upper() not in reader.directory().elements:
        names = select_names(reader, name)
        if not field:
            raise UnknownNameError(
                f"{full_text(name)} stands for {counted(len(names), 'element')}, so it needs a field, as in "
                "QUA*.current. `dante list` shows all their readings."
            )
        _get_many(reader, names, field, json)
    elif field and not json:
        print(full_text(reader.get(address)))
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
        times = {key: utc_text(value) for key in ("time", "reserved_at") if (value := getattr(record, key))}
        print_table(
            (key, times.get(key) or brief_text(value, unit_of.get(key, ""))) for key, value in vars(record).items()
        )


def _get_many(reader: "Reader", names: list[str], field: str, json: bool) -> None:
    values, faults = dict.fromkeys(names), []
    for name in names:
        try:
            values[name] = reader.get(f"{name}.{field}")
        except StaleError as error:
            faults.append(full_text(str(error)))
    if json:
        print_json(values)
    else:
        print_table((name, full_text(value)) for name, value in values.items())
    if faults:
        raise StaleError("\n".join(faults))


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
        parts = [f"{field}={brief_text(getattr(record, field), unit_of.get(field, ''))}" for field in fields]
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
    from dante.client.reading.selection import select_names

    return reader.names() if pattern == "*" else select_names(reader, pattern)


def watch(pattern: Annotated[str, typer.Argument(metavar="PATTERN[.FIELD]")], plant: PlantOption = None) -> None:
    """Print a line whenever a matching element changes, until Ctrl-C."""
    from dante.client.reading.reader import Reader
    from dante.client.reading.selection import split_field

    reader = Reader(plant_folder(plant))
    pattern, field = split_field(pattern)
    shown = dict.fromkeys(matching(reader, pattern), "")
    for name in shown if field else ():
        with contextlib.suppress(StaleError):
            reader.get(f"{name}.{field}")  # a wrong field is refused here
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            for name, before in shown.items():
                try:
                    shown[name] = summary(reader, name, field)
                except UnknownNameError:
                    shown[name] = "no longer in the plant"
                except AttributeError:
                    shown[name] = f"has no field {field} any more"
                if shown[name] != before:
                    print(utc_text(time.time()), name, full_text(shown[name]))
            time.sleep(_WATCH_INTERVAL)
