"""The `dante` command. Each subcommand imports what it needs when it runs, so that the small ones start fast."""

import os
import sys
from typing import Any

import typer
from typer.core import TyperGroup

from dante.cli import (
    alarms,
    check,
    console,
    dataset,
    hardware,
    history,
    lifecycle,
    link,
    log,
    machine,
    operating,
    post_mortem,
    reporting,
    stars,
    user,
)
from dante.cli.shared.options import choose_plant
from dante.errors import DanteError

# Words that people expect from other programs. The nearest spelling would lead them to `stars`.
_EXPECTED = {
    "start": "`dante up` starts the plant.",
    "stop": "`dante send STOP NAME` halts an element, and `dante down` stops the whole plant.",
    "restart": "`dante reload` applies changed files; `dante down` and `dante up` restart the whole plant.",
}


class _Commands(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if way_out := _EXPECTED.get(args[0].lower()):
            ctx.fail(f"No such command {args[0]!r}. {way_out}")
        return super().resolve_command(ctx, args)


app = typer.Typer(
    cls=_Commands,
    help="DANTE, a control system for accelerators, beamlines and test stands.",
    callback=choose_plant,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    *(lifecycle.demo, lifecycle.init, check.check, lifecycle.up, lifecycle.down, lifecycle.reload, lifecycle.reset),
    *(reporting.status, reporting.list_, log.log, history.history, reporting.explain),
    *(operating.get, operating.watch, console.console),
    *(machine.set_, machine.ramp),
    *(hardware.new_class, hardware.measure),
):
    app.command(_command.__name__.rstrip("_").replace("_", "-"))(_command)
# So that a negative number is a parameter and no option.
app.command(context_settings={"ignore_unknown_options": True})(operating.send)
app.command(context_settings={"ignore_unknown_options": True})(machine.run)
app.add_typer(dataset.app, name="dataset")
app.add_typer(alarms.app, name="alarms")
app.add_typer(post_mortem.app, name="post-mortem")
app.add_typer(link.app, name="link")
app.add_typer(stars.app, name="stars")
app.add_typer(user.app, name="user")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        app(prog_name="dante")
    except DanteError as error:
        sys.exit(str(error))
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    except OSError as error:  # such as output to a file on a full disk
        from dante.plant.process_log import explain_os_error

        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try the same output again as it exits
        sys.exit(f"The command has failed: {explain_os_error(error)}")
