"""Waiting for commands, halting them at Ctrl-C, and printing how they ended."""

import contextlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from dante.cli.shared.output import print_table
from dante.errors import CommandError, DanteError, counted
from dante.system.interrupts import signals_noted

if TYPE_CHECKING:
    from dante.client import GroupTicket

_POLL_INTERVAL = 0.1


def send_and_wait(
    send: Callable[[], "GroupTicket"], meanwhile: Callable[["GroupTicket"], None] = lambda _: None
) -> "GroupTicket":
    """Call `send`, and wait until all its commands have ended. `meanwhile` is called ten times a second.

    Ctrl-C or SIGTERM halts the commands, also if it comes while they are sent. Raises DanteError if that fails.
    """
    with signals_noted() as signals:
        ticket = send()
        while not ticket.done and not signals:
            meanwhile(ticket)
            with contextlib.suppress(CommandError, TimeoutError):
                ticket.wait(_POLL_INTERVAL)
        if signals:
            try:
                ticket.stop().wait()
            except CommandError as error:
                raise DanteError(f"It was interrupted, but STOP has failed. {error}") from None
        with contextlib.suppress(CommandError):
            ticket.wait()
    return ticket


def print_verdict(outcomes: Mapping[str, CommandError | None]) -> None:
    """Print that all elements are done. If any has failed, print a line for each and raise DanteError."""
    from dante.client.commands.tickets import combined_error

    if error := combined_error(outcomes):
        print_table((name, error or "done") for name, error in outcomes.items())
        raise DanteError(str(error))
    print(f"done: {counted(len(outcomes), 'element')}")
