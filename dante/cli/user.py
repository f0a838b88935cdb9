"""`dante user`, and how the command line learns who is typing."""

import contextlib
import getpass
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.shared.action_log import log_action
from dante.cli.shared.options import JsonOption, PlantOption, plant_folder
from dante.cli.shared.output import print_json, print_table
from dante.errors import AccessError, PlantError, suggestion
from dante.mailbox.selector import words_of

app = typer.Typer(help="Define who may command the plant.", no_args_is_help=True, rich_markup_mode=None)
_SUPERVISOR_TIMEOUT = 10

UserOption = Annotated[
    str | None,
    typer.Option(
        "--user",
        metavar="NAME",
        envvar="DANTE_USER",
        help="Who you are, if the plant has users. The code is taken from DANTE_CODE, or asked for.",
    ),
]


class RoleChoice(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    EXPERT = "expert"


def _ask(prompt: str) -> str:
    """A code is never an argument: those can be read by everybody on the host."""
    return getpass.getpass(prompt) if sys.stdin.isatty() else sys.stdin.readline().rstrip("\r\n")


def code_of(user: str | None) -> str | None:
    return (os.environ.get("DANTE_CODE") or _ask(f"Code of {user}: ")) if user else None


def _centre(plant: Path | None) -> Path:
    from dante.plant.hosts import require_centre

    require_centre(folder := plant_folder(plant), "the users are kept")
    return folder


def _trouble_of_supervisor(folder: Path) -> str:
    """Have a running plant read the users. Returns why it has not, or nothing."""
    from dante.plant.running import find_running, request

    try:
        return str(request(folder, {"do": "follow_users"}, _SUPERVISOR_TIMEOUT) or "")
    except PlantError as error:
        return f"{error} It reads the file as soon as it can." if find_running(folder) else ""


def _tell_supervisor(folder: Path) -> None:
    if trouble := _trouble_of_supervisor(folder):
        raise PlantError(f"users.json was changed, but the running plant has not taken that up. {trouble}")


@app.command()
def add(
    name: str,
    role: Annotated[RoleChoice, typer.Option(case_sensitive=False)] = RoleChoice.OPERATOR,
    elements: Annotated[
        list[str] | None,
        typer.Option(metavar="ELEMENTS", help="Allow only this name, pattern, range or group. May be repeated."),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Give an existing user a new code and role.")] = False,
    plant: PlantOption = None,
) -> None:
    """Add a user. The personal code is asked for, or read from standard input."""
    from dante.plant.users import User, checked_user, editing_users, hash_code, read_users

    folder = _centre(plant)
    patterns = tuple(word for given in elements or () for word in words_of(given.upper()))
    if elements and not patterns:
        raise AccessError("--elements is empty. Leave it out to allow every element.")
    user = checked_user(User(name, role.value, patterns, ""))
    exists = AccessError(f"The user {name} exists. Use --replace to change the code, the role or the elements.")
    if name in read_users(folder) and not replace:
        raise exists
    code = _ask(f"New code of {name}: ")
    if sys.stdin.isatty() and _ask("The same again: ") != code:
        raise AccessError("The two codes differ. Nothing was changed.")
    user = user._replace(hash=hash_code(code))
    with editing_users(folder) as users:
        if name in users and not replace:
            raise exists
        was_open, was_there, users[name] = not users, name in users, user
    code, verb = ("userReplaced", "Replaced") if was_there else ("userAdded", "Added")
    log_action(folder, code, f"{verb} the user {name}: {role}, for {' '.join(patterns) or 'all elements'}.")
    _tell_supervisor(folder)
    print(f"{name} is {'an' if role != 'viewer' else 'a'} {role}.")
    if patterns:
        _warn_of_unknown(folder, patterns)
    if was_open:
        print("From now on, only users who have logged in can send commands.")
    if all(each.role != "expert" for each in users.values()):
        print("The plant has no expert yet, so nobody can override a reservation or reset a CPU.")


def _warn_of_unknown(folder: Path, patterns: tuple[str, ...]) -> None:
    """A right to elements that are yet to come is legal, but more often it is mistyped."""
    from dante.plant.tables.element_names import read_selector

    with contextlib.suppress(PlantError):
        selector = read_selector(folder)
        for word in patterns:
            if not selector.matching(word):
                print(f"Warning: {word} gives no right yet. {selector.why_empty(word)}", file=sys.stderr)


@app.command()
def remove(name: str, plant: PlantOption = None) -> None:
    """Remove a user. Consoles where they are logged in lose their rights at once."""
    from dante.plant.users import editing_users

    folder = _centre(plant)
    with editing_users(folder) as users:
        if users.pop(name, None) is None:
            raise AccessError(f"There is no user {name}.{suggestion(name, users)}")
    log_action(folder, "userRemoved", f"Removed the user {name}.{'' if users else ' The plant has no users left.'}")
    _tell_supervisor(folder)
    print(f"{name} is removed.{'' if users else ' The plant has no users now, so its owner may do everything.'}")


@app.command("list")
def list_(json: JsonOption = False, plant: PlantOption = None) -> None:
    """List the users."""
    from dante.plant.users import read_users

    folder = _centre(plant)
    users = read_users(folder).values()
    if trouble := _trouble_of_supervisor(folder):
        print(f"Warning: The running plant does not go by this list. {trouble}", file=sys.stderr)
    if json:
        print_json([{"name": user.name, "role": user.role, "elements": list(user.patterns)} for user in users])
    elif users:
        print_table((user.name, user.role, " ".join(user.patterns) or "all elements") for user in users)
    else:
        print("The plant has no users, so its owner may do everything.")
