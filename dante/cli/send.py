"""`dante send`: send one command, or STOP to many elements."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.shared.options import PlantOption, UserOption, code_of, connect_as, open_reader, plant_folder
from dante.cli.shared.output import full_text
from dante.cli.shared.waiting import print_verdict, send_and_wait
from dante.errors import Code, CommandError, DanteError, counted, explanations
from dante.mailbox.messages import DEMAND_SERVICES, STOP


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
    from dante.client.commands.tickets import GroupTicket, wait_for_errors

    parameters = parameters or []
    if options := [word for word in (service, element, *parameters) if word.startswith("--")]:
        raise typer.BadParameter(f"there is no option {options[0]}")
    if service.upper() == STOP:  # it has no parameters, so further words name further elements
        _stop(plant_folder(plant), " ".join([element, *parameters]), user)
        return
    with connect_as(plant, user) as console:

        def send_it() -> GroupTicket:
            return console.__dante__.group({element.upper(): console.send(service, element, *parameters)})

        # A request for measurements needs no STOP at Ctrl-C: it ends with this console, and STOP leaves it alone.
        errors = wait_for_errors(send_it()) if service.upper() in DEMAND_SERVICES else send_and_wait(send_it).errors
        if error := errors.get(element.upper()):
            if error.code == Code.BAD_ELEMENT_NAME and (many := console.names(element)) and many != [element.upper()]:
                raise DanteError(
                    f"{error.code}: {full_text(element)} stands for {counted(len(many), 'element')}, and `dante send` "
                    f"takes one name, like {many[0]}. `dante set` and `dante ramp` take many."
                )
            raise _with_advice(error)
    print("done")


def _stop(folder: Path, selection: str, user: str | None) -> None:
    """Send STOP in the way that needs no free console number, and print the result."""
    from dante.client.login import resolve_credentials
    from dante.client.stop_command import stop_elements

    outcomes = stop_elements(folder, selection, resolve_credentials(user, code_of(user)))
    for lack, unhalted in _unable_to_halt(folder, [name for name, error in outcomes.items() if not error]).items():
        others = f" and {counted(len(unhalted) - 1, 'other')}" if len(unhalted) > 1 else ""
        print(f"Note: {lack.format(unhalted[0] + others)}. STOP ends its commands, and no more.", file=sys.stderr)
    if list(outcomes) != [selection.upper()]:
        print_verdict(outcomes)
    elif error := outcomes[selection.upper()]:
        raise _with_advice(error)
    else:
        print("done")


def _unable_to_halt(folder: Path, names: list[str]) -> dict[str, list[str]]:
    """Return those elements that set real hardware and have no way to halt it, by a sentence that says why."""
    from dante.devil.api.services import HALTING_STOP

    with contextlib.closing(open_reader(folder)) as reader:
        views = [view for name in names if (view := reader.element(name)) and view.static["address"] not in ("", "sim")]
    lacking: dict[str, list[str]] = {}
    for view in views:
        described = view.element_class
        can_halt = "stop.service_channel" in view.static or described.service(STOP) == HALTING_STOP
        if not can_halt and any(service.sets or service.bounded for service in described.services):
            lack = (
                "the row of {} has no stop.channel" if described.is_bound else "the class of {} has no @on_stop method"
            )
            lacking.setdefault(lack, []).append(view.static["name"])
    return lacking


def _with_advice(error: CommandError) -> DanteError:
    """Add to an error what `dante explain` says to do about it."""
    explanation = explanations().get(error.code)
    return DanteError(f"{error}\n{explanation.action}" if explanation else str(error))
