"""`dante stars`: set up the STARS gateway."""

import os
from typing import Annotated

import typer

from dante.cli.shared.action_log import log_action
from dante.cli.shared.options import PlantOption, plant_folder
from dante.errors import PlantError

app = typer.Typer(help="Set up the STARS gateway.", no_args_is_help=True, rich_markup_mode=None)

_KEYWORD_COUNT = 200
_INITIAL_FILES = {
    "allow.cfg": "# The hosts that may connect, one a line. * is one or more characters.\nlocalhost\n127.0.0.1\n",
    ".gitignore": "*.key\n",
}


@app.command()
def key(
    node: Annotated[str, typer.Argument(metavar="NODE")],
    replace: Annotated[bool, typer.Option("--replace", help="Replace the node's key, if it has one.")] = False,
    plant: PlantOption = None,
) -> None:
    """Make the key file with which a node logs in. The node's client needs a copy of it."""
    import secrets

    from dante.foreign.stars.keys import is_login_name
    from dante.plant.accounts import give_to_plant_owner
    from dante.plant.hosts import require_centre
    from dante.system.atomic_files import make_folder, write_durably

    if not is_login_name(node) or "." in node or node == "System":
        raise PlantError(f"{node[:40]!r} cannot be a node's name. One has letters, digits, _ and -, and is not System.")
    require_centre(folder := plant_folder(plant), "the STARS gateway runs")
    stars_folder = folder / "stars"
    path = stars_folder / f"{node}.key"
    if os.path.lexists(path) and not replace:
        raise PlantError(f"{path} exists. --replace makes a new one, and the copies of this one then stop working.")
    try:
        make_folder(stars_folder)
        made = [name for name in _INITIAL_FILES if not os.path.lexists(stars_folder / name)]
        for name in made:
            write_durably(stars_folder / name, _INITIAL_FILES[name])
        keywords = "".join(f"{secrets.token_urlsafe(12)}\n" for _ in range(_KEYWORD_COUNT))
        write_durably(path, keywords, mode=0o600, replace=replace)
        give_to_plant_owner(folder, [path])
    except OSError as error:
        raise PlantError(f"{path} cannot be written: {error.strerror}.") from None
    log_action(folder, "keyMade", f"Made a new STARS key for the node {node}.")
    print(f"Made {path}. Give a copy to the client that logs in as {node}.")
    if "allow.cfg" in made:
        print(f"Made {stars_folder / 'allow.cfg'}, which lets in this host only.")
