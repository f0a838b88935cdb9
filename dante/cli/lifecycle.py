"""The subcommands that make, start, change and stop a plant."""

import contextlib
import json
import os
import shutil
import signal
import sys
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.link import report_link, reporting_lost_hosts
from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.user import UserOption, code_of
from dante.errors import PlantError
from dante.mailbox.layouts import LOGGER
from dante.plant.accounts import account_name, plant_owner
from dante.plant.gateway_states import GATEWAYS, read_gateway_states

_FIRST_ELEMENTS = """name,devil,address,min,max,slew,description
QUATM001,300,sim,-100,100,50,A simulated quadrupole
CHHTM001,301,sim,-10,10,2,A simulated corrector
"""


def init(directory: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Make a new plant, with two simulated magnets."""
    from dante.system.atomic_files import make_folder, write_durably

    folder = directory.resolve()
    name = folder.name.encode(errors="replace")[:80].decode(errors="ignore")
    files = {
        "elements.csv": _FIRST_ELEMENTS,
        ".gitignore": "/data/\n",
        # Last, so that a folder where the others could not be written is not taken for a plant.
        "plant.toml": f"name = {json.dumps(name, ensure_ascii=False)}\n",
    }
    if (folder / "elements.xlsx").exists():
        del files["elements.csv"]
    if (folder / "plant.toml").exists():
        raise PlantError(f"{folder} is a plant already. Nothing was changed.")
    kept = [file for file in (*files, "elements.xlsx") if (folder / file).exists()]
    try:
        make_folder(folder / "classes")
        for file, text in files.items():
            if file not in kept:
                write_durably(folder / file, text, replace=False)
    except OSError as error:
        raise PlantError(f"{folder} cannot be made a plant: {error.strerror}.") from None
    table = "elements.csv" if "elements.csv" in files else "elements.xlsx"
    print(f"Made the plant {name} in {folder}. List your elements in {table}, then run `dante up` there.")
    if kept:
        print(f"Kept as found, and not checked: {', '.join(kept)}. `dante check` checks the plant's files.")


@contextlib.contextmanager
def _on_ctrl_c(told: str) -> Iterator[None]:
    """Say what state an interruption leaves the plant in."""
    try:
        yield
    except KeyboardInterrupt:
        print(f"Interrupted. {told}", file=sys.stderr)
        raise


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
    from dante.supervisor.config.plant_config import read_config
    from dante.supervisor.loop import Supervisor

    folder = plant_folder(plant)
    if os.geteuid() == 0 and (owner := plant_owner(folder)):
        name = account_name(owner)
        _warn(f"This plant belongs to {name}, who cannot reach it while root runs it. `sudo -u {name}` avoids that.")
    if detach:
        with _on_ctrl_c("The plant may go on starting. `dante status` shows that, and `dante down` stops it."):
            control.launch(folder, host=host)
            control.wait_until_alive(folder)
            report_link(folder, stop_if_refused=True)
            _check_store(folder)
        print(f"The plant in {folder} is up. `dante down` stops it.")
        _show_gateways(folder, GATEWAYS)
    else:
        Supervisor(folder, read_config(folder, host)).run()


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def _check_store(folder: Path) -> None:
    from dante.supervisor.control import store_problem

    if trouble := store_problem(folder):
        _warn(f"Commands work, but the log and the archive are not being stored. {trouble}")


def _show_gateways(folder: Path, numbers: Container[int]) -> None:
    for each in read_gateway_states(folder):
        if each.number in numbers:
            print(f"{GATEWAYS[each.number].title}: {each.detail}")
            if each.state != "Alive":
                _warn(f"{GATEWAYS[each.number].title} does not serve yet, and keeps trying. See `dante status`.")


def down(plant: PlantOption = None) -> None:
    """Stop the plant. Running commands are halted, and the hardware stays where it is."""
    from dante.supervisor.control import take_down

    folder = plant_folder(plant)
    with _on_ctrl_c("The plant may still be going down. `dante down` waits for the end."):
        was_running = take_down(folder)
    print(f"The plant in {folder} {'is down' if was_running else 'was not running'}.")


def reload(plant: PlantOption = None) -> None:
    """Apply changes to the plant's files, restarting only the DEVILs concerned."""
    from dante.supervisor import control

    folder = plant_folder(plant)
    with _on_ctrl_c("The running plant was not changed."):
        blueprint = control.check_for_reload(folder)
    applied = (
        "The supervisor goes on applying the change. `dante log --kind action` and `dante status` show the result."
    )
    with _on_ctrl_c(applied), reporting_lost_hosts(folder):
        changes = control.apply_config(folder, blueprint)
        control.wait_for_changes(folder, changes)
        _show_restarts(changes)
        if LOGGER in changes["restarted"]:
            _check_store(folder)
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

    was_reset = control.reset(plant_folder(plant), cpu, user or "", code_of(user) or "")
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
    from dante.demo import plant_files, tour
    from dante.supervisor import control

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        folder = Path(directory or stack.enter_context(tempfile.TemporaryDirectory(prefix="dante-demo-"))).resolve()
        try:
            plant_files.write_plant(folder)
        except OSError as error:
            raise PlantError(f"The demo cannot be written to {folder}: {error.strerror}.") from None
        print(f"Starting the ThomX storage ring in {folder}. All its hardware is simulated.")
        supervisor = control.launch(folder, tied=True)
        stack.callback(supervisor.wait)
        stack.callback(supervisor.terminate)
        control.wait_until_alive(folder)
        if not plant_files.has_toolbox():
            print(plant_files.INSTALL_HINT)
        problem = "" if headless else display_problem()
        if problem:
            print(f"{problem}\nThe demo runs without a window.")
        if (headless or problem) and plant_files.has_toolbox():
            with connect(folder) as console:
                tour.show_one_command(console)
        print(tour.next_steps(folder, _program()))
        print("The ring is running. Ctrl-C stops it.")
        if headless or problem:
            supervisor.wait()
        else:
            from dante.consoles.shell.application import run_console

            run_console(folder)


def _program() -> str:
    """How to call this command from another terminal."""
    import shlex

    installed = Path(sys.executable).with_name("dante")
    return "dante" if shutil.which("dante") or not installed.exists() else shlex.quote(str(installed))
