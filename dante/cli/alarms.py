"""`dante alarms`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.shared.options import JsonOption, PlantOption, choose_plant, plant_folder
from dante.cli.shared.output import counted, full_text, print_json, print_table, utc_text
from dante.cli.user import UserOption, code_of
from dante.errors import DanteError
from dante.mailbox.alarm_board import ACKNOWLEDGE, SHELVE, UNSHELVE, AlarmState
from dante.mailbox.selector import is_pattern
from dante.mailbox.watch_options import alarm_matches, element_of_alarm

app = typer.Typer(rich_markup_mode=None)

PatternArgument = Annotated[
    str,
    typer.Argument(metavar="ALARM", help="An alarm, a reading, or elements: a name, a pattern, a range or a group."),
]


@app.callback(invoke_without_command=True)
def alarms(context: typer.Context, json: JsonOption = False, plant: PlantOption = None) -> None:
    """Show the alarms, the most urgent first. While the Logger is not running, this is an error."""
    if context.invoked_subcommand:
        choose_plant(plant)
        return
    from dante.client.reading.alarms import AlarmReader
    from dante.client.reading.reader import Reader

    found = AlarmReader(Reader(plant_folder(plant))).read()
    if json:
        print_json([_plain(each) for each in found])
    elif not found:
        print("No alarms.")
    else:
        print_table(
            (utc_text(each.since), (each.severity or "-").upper(), each.name, each.status, each.message)
            for each in found
        )
        advice = {each.guidance: each.name for each in reversed(found) if each.guidance and not each.shelved_until}
        for guidance, name in reversed(advice.items()):
            others = sum(each.guidance == guidance for each in found) - 1
            print(f"\n{name}{f' and {others} more' if others else ''}: {full_text(guidance)}")


def _plain(alarm: AlarmState) -> dict[str, object]:
    times = {"since": utc_text(alarm.since), "shelved_until": alarm.shelved_until and utc_text(alarm.shelved_until)}
    return asdict(alarm) | {"element": alarm.element} | times


@app.command()
def ack(pattern: PatternArgument, user: UserOption = None, plant: PlantOption = None) -> None:
    """Acknowledge alarms."""
    _act(ACKNOWLEDGE, "Acknowledged", pattern, (), user, plant)


@app.command()
def shelve(
    pattern: PatternArgument,
    until: Annotated[str, typer.Option(metavar="TIME", help="For this long (30m, 8h), or to an ISO date in UTC.")],
    user: UserOption = None,
    plant: PlantOption = None,
) -> None:
    """Silence alarms until a time. One that is named without a pattern need not be active."""
    _act(SHELVE, "Shelved", pattern, (until,), user, plant)


@app.command()
def unshelve(pattern: PatternArgument, user: UserOption = None, plant: PlantOption = None) -> None:
    """Take alarms off the shelf."""
    _act(UNSHELVE, "Unshelved", pattern, (), user, plant)


def _named(patterns: list[str]) -> list[str]:
    """What the patterns spell out, if none has a wildcard. In a pattern, the * of an element's name is [*]."""
    has_wildcard = any(is_pattern(pattern.replace("[*]", "")) for pattern in patterns)
    return [] if has_wildcard else [pattern.replace("[*]", "*") for pattern in patterns]


def _act(service: str, done: str, pattern: str, first: tuple[str, ...], user: str | None, plant: Path | None) -> None:
    from dante.client import connect
    from dante.client.reading.reader import Reader

    with connect(folder := plant_folder(plant), user=user, code=code_of(user)) as console:
        patterns = Reader(folder).selector().alarm_patterns(pattern)
        listed = [alarm for alarm in console.alarms() if any(alarm_matches(alarm.name, plain) for plain in patterns)]
        if service == SHELVE and (named := _named(patterns)):
            names = named
        elif service == UNSHELVE:
            names = [each.name for each in listed if each.shelved_until]
        else:
            names = [each.name for each in listed if service == SHELVE or not each.acknowledged]
        if not names and not listed and pattern != "*":
            raise DanteError(f"No alarm matches {full_text(pattern)}. `dante alarms` lists them.")
        tickets = {name: console.send(service, element_of_alarm(name), *first, name) for name in names}
        failures = []
        for name, ticket in tickets.items():
            try:
                ticket.wait()
                print(done, name)
            except DanteError as error:
                failures.append(f"{name}: {error}")
    if failures:
        raise DanteError("\n".join(failures))
    if not names:
        print(f"{done} {counted(0, 'alarm')}.")
