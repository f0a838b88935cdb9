"""The subcommands that work on many elements at once: set, ramp and run."""

import contextlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from dante.cli.interrupts import Interrupts
from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.shared.output import ProgressLine, counted, full_text, print_table
from dante.cli.user import UserOption, code_of
from dante.errors import CommandError, DanteError
from dante.plant.tracebacks import describe_exception

if TYPE_CHECKING:
    from dante.client import Console, GroupTicket

Assignments = Annotated[
    list[str],
    typer.Argument(metavar="ELEMENTS=VALUE...", help="Each a name, a pattern, a range or a group, with its value."),
]


def _targets(console: "Console", assignments: list[str]) -> dict[str, float]:
    """A later assignment overrides an earlier one."""
    from dante.client.reading.selection import select_names
    from dante.mailbox.descriptions import Field

    targets: dict[str, float] = {}
    for assignment in assignments:
        elements, equals, text = assignment.partition("=")
        try:
            if not equals:
                raise ValueError("it has no = and no value")
            value = Field("value", "float").parse(text)
            if abs(value) >= 2**53 and text.lstrip("+-").isdigit():  # a float would round it
                value = int(text)
            targets |= dict.fromkeys(select_names(console.__dante__.reader, elements), value)
        except ValueError as error:
            raise DanteError(
                f"{full_text(assignment)}: {error}. Write it like QUATM001=12.5. Nothing was sent."
            ) from None
    return targets


def wait_or_stop(ticket: "GroupTicket", interrupts: Interrupts, meanwhile: Callable[[], None] = lambda: None) -> None:
    """Wait for the end of every command. After Ctrl-C or SIGTERM, halt them, and raise DanteError if that fails."""
    while not ticket.done and not interrupts.has_come:
        meanwhile()
        with contextlib.suppress(CommandError, TimeoutError):
            ticket.wait(0.1)
    if interrupts.has_come:
        try:
            ticket.stop().wait()
        except CommandError as error:
            raise DanteError(f"It was interrupted, but STOP has failed. {error}") from None
    with contextlib.suppress(CommandError):
        ticket.wait()


def print_verdict(outcomes: Mapping[str, CommandError | None]) -> None:
    """Raises DanteError, after a line for each element, if any has failed."""
    from dante.client.commands.tickets import combined_error

    if error := combined_error({name: error for name, error in outcomes.items() if error}, len(outcomes)):
        print_table((name, error or "done") for name, error in outcomes.items())
        raise DanteError(str(error))
    print(f"done: {counted(len(outcomes), 'element')}")


def _follow(console: "Console", start: Callable[[], "GroupTicket"]) -> None:
    """Send commands, and wait for them with a progress line."""
    with Interrupts() as interrupts, ProgressLine() as line:
        ticket = start()

        def show_progress() -> None:
            shares = [1 if result else console.read(name).fraction_done or 0 for name, result in ticket.results.items()]
            line.show(sum(shares) / len(shares))

        wait_or_stop(ticket, interrupts, show_progress)
    print_verdict(dict.fromkeys(ticket.results) | ticket.errors)


def set_(assignments: Assignments, user: UserOption = None, plant: PlantOption = None) -> None:
    """Send SETT to many elements at once, as in: dante set 'CHH*=0' QUATM001=12.5"""
    from dante.client import connect

    with connect(plant_folder(plant), user=user, code=code_of(user)) as console:
        targets = _targets(console, assignments)
        _follow(
            console,
            lambda: console.__dante__.group({name: console.send("SETT", name, to) for name, to in targets.items()}),
        )


def ramp(
    assignments: Assignments,
    seconds: Annotated[float | None, typer.Option(min=0.001, help="Without it: at the slowest supply's pace.")] = None,
    user: UserOption = None,
    plant: PlantOption = None,
) -> None:
    """Ramp supplies in proportion, so that they arrive together. If one fails, all halt."""
    from dante.client import connect

    with connect(plant_folder(plant), user=user, code=code_of(user)) as console:
        targets = _targets(console, assignments)
        _follow(console, lambda: console.ramp(targets, seconds=seconds))


def run(
    name: Annotated[str | None, typer.Argument(help="Without it, the sequences are listed.")] = None,
    arguments: Annotated[list[str] | None, typer.Argument(help="Values in order, or NAME=VALUE.")] = None,
    user: UserOption = None,
    plant: PlantOption = None,
) -> None:
    """Run one of the plant's sequences. Ctrl-C stops it and its commands."""
    from dante.client import connect
    from dante.operations.sequences.runner import describe_sequences
    from dante.operations.sequences.sequence import LoadedSequence, usage
    from dante.operations.signals import interrupted_by_signals

    folder = plant_folder(plant)
    if name is None:
        known = describe_sequences(folder)
        print_table((usage(each["name"], each["parameters"]), each["fault"] or each["description"]) for each in known)
        if not known:
            print(f"There is no sequence yet. One is a Python file in {folder / 'sequences'}.")
        return
    sequence = LoadedSequence(folder, name)
    given = sequence.parse(arguments or ())
    with interrupted_by_signals(), connect(folder, user=user, code=code_of(user)) as console:
        try:
            with ProgressLine() as line:
                result = sequence.run(console, given, lambda progress: line.show(*progress))
        except KeyboardInterrupt:
            raise DanteError(f"stopped: {sequence.name} was interrupted, and its commands were halted.") from None
        except Exception as error:
            raise DanteError(f"{sequence.name} failed: {describe_exception(folder / 'sequences', error)}") from None
    print("done" if result is None else result)
