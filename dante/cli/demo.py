"""`dante demo`: run a simulated machine."""

import contextlib
import shlex
import shutil
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.shared.options import connect_as
from dante.errors import PlantError


def demo(
    headless: Annotated[bool, typer.Option("--headless", help="Open no window.")] = False,
    directory: Annotated[
        Path | None, typer.Option("--dir", metavar="DIR", help="Keep the plant in this folder, not a temporary one.")
    ] = None,
) -> None:
    """Run a simulated storage ring. Closing the console, or Ctrl-C, stops it."""
    import tempfile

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
            with connect_as(folder, None) as console:
                tour.show_one_command(console)
        print(tour.next_steps(folder, _dante_command()))
        print("The ring is running. Ctrl-C stops it.")
        if headless or problem:
            supervisor.wait()
        else:
            from dante.consoles.shell.application import run_console

            run_console(folder)


def _dante_command() -> str:
    """Return what to type in another terminal to run `dante`."""
    installed = Path(sys.executable).with_name("dante")
    return "dante" if shutil.which("dante") or not installed.exists() else shlex.quote(str(installed))
