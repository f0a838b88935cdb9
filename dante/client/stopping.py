"""Stopping one's own commands. STOP halts whatever runs, so it is sent only when that is known to be one's own."""

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dante.client.commands.tickets import Ticket
from dante.errors import Code, CommandError, UnknownNameError
from dante.mailbox.messages import STOP

if TYPE_CHECKING:
    from dante.client.console import Console


def stop_own(console: "Console", name: str, tickets: Sequence[Ticket], wait: bool = True) -> Ticket | None:
    """The STOP's ticket, or None if none was needed.

    A command that is still on its way either reserves the element or is refused, and with `wait` this waits to see
    which. One whose outcome is unknown may have left the hardware moving, so it gets a STOP unless another console
    has the element by now.
    """
    while pending := [ticket for ticket in tickets if not ticket.done]:
        with contextlib.suppress(UnknownNameError):
            if console.read(name).owner == console._principal:
                return console.send(STOP, name)
        if not wait:
            return None
        with contextlib.suppress(CommandError, TimeoutError):
            pending[0].wait(0.005)
    if any(ticket.error and ticket.error.code == Code.OUTCOME_UNKNOWN for ticket in tickets):
        with contextlib.suppress(UnknownNameError):
            if console.read(name).owner in (None, console._principal):
                return console.send(STOP, name)
    return None
