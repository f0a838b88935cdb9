"""The subcommands that make, start, change and stop a plant."""

import contextlib
import json
import shutil
import signal
import sys
from collections.abc import Container
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.link import report_link, reporting_lost_hosts
from dante.cli.options import PlantOption, folder_of
from dante.cli.users import UserOption, code_of
from dante.errors import PlantError
from dante.mailbox.layouts import LOGGER
from dante.plant.gateways import GATEWAYS, gateway_states

_FIRST_ELEMENTS = """name,devil,address,min,max,slew,description
QUATM001,300,sim,-100,100,50,A simulated quadrupole
CHHTM001,301,sim,-10,10,2,A simulated corrector
"""


def init(directory: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Make a new plant, with two simulated magnets."""
    folder = directory.resolve()
    name = folder.name.encode(errors="replace")[:80].decode(errors="ignore")
    files = {
        "plant.toml": f"name = {json.dumps(name, ensure_ascii=False)}\n",
        "elements.csv": _FIRST_ELEMENTS,
        ".gitignore": "/data/\n",
    }
    if (folder / "elements.xlsx").exists():
        del files["elements.csv"]
    if (folder / "plant.toml").exists():
        raise PlantError(f"{folder} is a plant already. Nothing was changed.")
    try:
        (folder / "classes").mkdir(parents=True, exist_ok=True)
        for file, text in files.items():
            if not (folder / file).exists():
                (folder / file).write_text(text, encoding="utf-8")
    except OSError as error:
        raise PlantError(f"{folder} cannot be made a plant: {error.strerror}.") from None
    print(f"Made the plant {name} in {folder}. List your elements in elements.csv, then run `dante up` there.")


def up(
    detach: Annotated[
        bool, typer.Option("--detach", help="Run in the background, and return when all is Alive.")
    ] = False,
    host: Annotated[
        str, typer.Option(metavar="NAME", help="Run this crate or desk of plant.toml, and not the centre.")
    ] = "",
    plant: PlantOption = None,
) -> None:
    """Start the plant and keep it running. Ctrl-C stops it."""
    from dante.supervisor import control
    from dante.supervisor.blueprint import read_blueprint
    from dante.supervisor.supervisor import Supervisor

    folder = folder_of(plant)
    if detach:
        control.launch(folder, host=host)
        control.wait_until_alive(folder)
        report_link(folder, stop_if_refused=True)
        print(f"The plant in {folder} is up. `dante down` stops it.")
        _show_gateways(folder, GATEWAYS)
    else:
        Supervisor(folder, read_blueprint(folder, host)).run()


def _show_gateways(folder: Path, numbers: Container[int]) -> None:
    for each in gateway_states(folder):
        if each.number in numbers:
            print(f"{GATEWAYS[each.number].title}: {each.detail}")


def down(plant: PlantOption = None) -> None:
    """Stop the plant. Running commands are halted, and the hardware stays where it is."""
    from dante.supervisor.control import take_down

    folder = folder_of(plant)
    print(f"The plant in {folder} {'is down' if take_down(folder) else 'was not running'}.")


def reload(plant: PlantOption = None) -> None:
    """Apply changes to the plant's files, restarting only the DEVILs concerned."""
    from dante.supervisor import control

    folder = folder_of(plant)
    with reporting_lost_hosts(folder):
        changes = control.reload(folder)
        _show_restarts(changes)
        report_link(folder)
    _show_gateways(folder, changes["restarted"] + changes["added"])
    for number in GATEWAYS.keys() & changes["removed"]:
        print(f"{GATEWAYS[number].title} has been stopped.")


def _show_restarts(changes: dict[str, list[int]]) -> None:
    devils = {what: [str(cpu) for cpu in cpus if cpu not in (LOGGER, *GATEWAYS)] for what, cpus in changes.items()}
    told = [f"{what.capitalize()} DEVIL {', '.join(cpus)}." for what, cpus in devils.items() if cpus]
    logger = " The Logger has its new settings." if LOGGER in changes["restarted"] else ""
    print((" ".join(told) or "No DEVIL had to be restarted.") + logger)


def reset(
    cpu: Annotated[int, typer.Argument(metavar="CPU")], user: UserOption = None, plant: PlantOption = None
) -> None:
    """Take a CPU out of BusError."""
    from dante.supervisor import control

    was_reset = control.reset(folder_of(plant), cpu, user or "", code_of(user) or "")
    print(f"CPU {cpu} has been reset." if was_reset else f"CPU {cpu} is not in BusError. Nothing was done.")


def demo(
    headless: Annotated[bool, typer.Option("--headless", help="Open no window.")] = False,
    directory: Annotated[
        Path | None, typer.Option("--dir", metavar="DIR", help="Keep the plant in this folder, not a temporary one.")
    ] = None,
) -> None:
    """Run a simulated storage ring. Closing the console, or Ctrl-C, stops it."""
    import tempfile

    from dante.client import connect
    from dante.consoles.display import display_problem
    from dante.demo import model, tour
    from dante.supervisor import control

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        folder = Path(directory or stack.enter_context(tempfile.TemporaryDirectory(prefix="dante-demo-"))).resolve()
        try:
            model.write_plant(folder)
        except OSError as error:
            raise PlantError(f"The demo cannot be written to {folder}: {error.strerror}.") from None
        print(f"Starting the ThomX storage ring in {folder}. All its hardware is simulated.")
        supervisor = control.launch(folder, tied=True)
        stack.callback(supervisor.wait)
        stack.callback(supervisor.terminate)
        control.wait_until_alive(folder)
        if not model.has_toolbox():
            print(model.INSTALL_HINT)
        problem = "" if headless else display_problem()
        if problem:
            print(f"{problem}\nThe demo runs without a window.")
        if (headless or problem) and model.has_toolbox():
            with connect(folder) as console:
                tour.show_one_command(console)
        print(tour.next_steps(folder, _program()))
        print("The ring is running. Ctrl-C stops it.")
        if headless or problem:
            supervisor.wait()
        else:
            from dante.consoles.application import run_console

            run_console(folder)


def _program() -> str:
    """How to call this command from another terminal."""
    import shlex

    installed = Path(sys.executable).with_name("dante")
    return "dante" if shutil.which("dante") or not installed.exists() else shlex.quote(str(installed))
