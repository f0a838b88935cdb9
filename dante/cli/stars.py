"""`dante stars`."""

import os
from typing import Annotated

import typer

from dante.cli.shared.action_log import log_action
from dante.cli.shared.options import PlantOption, plant_folder
from dante.errors import PlantError

app = typer.Typer(help="Set up the STARS gateway.", no_args_is_help=True, rich_markup_mode=None)

_KEYWORDS = 200
_FIRST_FILES = {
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

    from dante.gateways.stars.config import is_login_name
    from dante.plant.accounts import give_to_plant_owner
    from dante.plant.hosts import require_centre
    from dante.system.atomic_files import make_folder, write_durably

    if not is_login_name(node) or "." in node or node == "System":
        raise PlantError(f"{node[:40]!r} cannot be a node's name. One has letters, digits, _ and -, and is not System.")
    require_centre(home := plant_folder(plant), "the STARS gateway runs")
    folder = home / "stars"
    path = folder / f"{node}.key"
    if os.path.lexists(path) and not replace:
        raise PlantError(f"{path} exists. --replace makes a new one, and the copies of this one then stop working.")
    try:
        make_folder(folder)
        made = [name for name in _FIRST_FILES if not os.path.lexists(folder / name)]
        for name in made:
            write_durably(folder / name, _FIRST_FILES[name])
        keywords = "".join(f"{secrets.token_urlsafe(12)}\n" for _ in range(_KEYWORDS))
        write_durably(path, keywords, mode=0o600, replace=replace)
        give_to_plant_owner(home, [path])
    except OSError as error:
        raise PlantError(f"{path} cannot be written: {error.strerror}.") from None
    log_action(home, "keyMade", f"Made a new STARS key for the node {node}.")
    print(f"Made {path}. Give a copy to the client that logs in as {node}.")
    if "allow.cfg" in made:
        print(f"Made {folder / 'allow.cfg'}, which lets in this host only.")
