"""`dante user`: add, remove and list a plant's users."""

import contextlib
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.shared.action_log import log_action
from dante.cli.shared.options import JsonOption, PlantOption, ask_code, plant_folder
from dante.cli.shared.output import print_json, print_table, warn
from dante.errors import AccessError, PlantError, suggestion
from dante.mailbox.selector import words_of

app = typer.Typer(help="Define who may command the plant.", no_args_is_help=True, rich_markup_mode=None)
_SUPERVISOR_TIMEOUT = 10


class RoleChoice(StrEnum):
    """The values of --role."""

    VIEWER = "viewer"
    OPERATOR = "operator"
    EXPERT = "expert"


def _centre_folder(plant: Path | None) -> Path:
    """Return the plant's folder. Raises PlantError on any host but the centre."""
    from dante.plant.hosts import require_centre

    require_centre(folder := plant_folder(plant), "the users are kept")
    return folder


def _reload_users(folder: Path) -> str:
    """Have the plant read users.json again, if it runs. Return why it has not, or nothing."""
    from dante.plant.running import ask_supervisor, find_running
    from dante.plant.supervisor_requests import ReloadUsersRequest

    try:
        return ask_supervisor(folder, ReloadUsersRequest(), _SUPERVISOR_TIMEOUT)
    except PlantError as error:
        return f"{error} It reads the file as soon as it can." if find_running(folder) else ""


def _require_reload(folder: Path) -> None:
    if problem := _reload_users(folder):
        raise PlantError(f"users.json was changed, but the running plant has not taken that up. {problem}")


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

    folder = _centre_folder(plant)
    patterns = tuple(word for given in elements or () for word in words_of(given.upper()))
    if elements and not patterns:
        raise AccessError("--elements is empty. Leave it out to allow every element.")
    user = checked_user(User(name, role.value, patterns, ""))
    exists = AccessError(f"The user {name} exists. Use --replace to change the code, the role or the elements.")
    if name in read_users(folder) and not replace:
        raise exists
    code = ask_code(f"New code of {name}: ")
    if sys.stdin.isatty() and ask_code("The same again: ") != code:
        raise AccessError("The two codes differ. Nothing was changed.")
    user = user._replace(hash=hash_code(code))
    with editing_users(folder) as users:
        if name in users and not replace:
            raise exists
        is_first, was_there = not users, name in users
        users[name] = user
    action, verb = ("userReplaced", "Replaced") if was_there else ("userAdded", "Added")
    log_action(folder, action, f"{verb} the user {name}: {role}, for {' '.join(patterns) or 'all elements'}.")
    _require_reload(folder)
    print(f"{name} is {'an' if role != 'viewer' else 'a'} {role}.")
    if patterns:
        _warn_of_unmatched(folder, patterns)
    if is_first:
        print("From now on, only users who have logged in can send commands.")
    if all(other.role != "expert" for other in users.values()):
        print("The plant has no expert yet, so nobody can override a reservation or reset a CPU.")


def _warn_of_unmatched(folder: Path, patterns: tuple[str, ...]) -> None:
    """Warn of each pattern that matches no element. That is allowed, but is usually a typing error."""
    from dante.plant.tables.element_names import read_selector

    with contextlib.suppress(PlantError):
        selector = read_selector(folder)
        for word in patterns:
            if not selector.matching(word):
                warn(f"{word} gives no right yet. {selector.why_empty(word)}")


@app.command()
def remove(name: str, plant: PlantOption = None) -> None:
    """Remove a user. Consoles where they are logged in lose their rights at once."""
    from dante.plant.users import editing_users

    folder = _centre_folder(plant)
    with editing_users(folder) as users:
        if users.pop(name, None) is None:
            raise AccessError(f"There is no user {name}.{suggestion(name, users)}")
    log_action(folder, "userRemoved", f"Removed the user {name}.{'' if users else ' The plant has no users left.'}")
    _require_reload(folder)
    print(f"{name} is removed.{'' if users else ' The plant has no users now, so its owner may do everything.'}")


@app.command("list")
def list_(json: JsonOption = False, plant: PlantOption = None) -> None:
    """List the users."""
    from dante.plant.users import read_users

    folder = _centre_folder(plant)
    users = read_users(folder).values()
    if problem := _reload_users(folder):
        warn(f"The running plant does not go by this list. {problem}")
    if json:
        print_json([{"name": user.name, "role": user.role, "elements": list(user.patterns)} for user in users])
    elif users:
        print_table((user.name, user.role, " ".join(user.patterns) or "all elements") for user in users)
    else:
        print("The plant has no users, so its owner may do everything.")
