"""Stopping one's own commands. STOP halts whatever runs, so it is sent only when that is known to be one's own."""

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dante.client.tickets import Ticket
from dante.errors import CommandError, UnknownNameError
from dante.mailbox.messages import STOP

if TYPE_CHECKING:
    from dante.client.console import Console


def stop_own(console: "Console", name: str, tickets: Sequence[Ticket]) -> Ticket | None:
    """The STOP's ticket, or None if none was needed.

    A command that is still on its way either reserves the element or is refused, and this waits to see which.
    """
    while pending := [ticket for ticket in tickets if not ticket.done]:
        with contextlib.suppress(UnknownNameError):
            if console.read(name).owner == console._principal:
                return console.send(STOP, name)
        with contextlib.suppress(CommandError, TimeoutError):
            pending[0].wait(0.005)
    return None
