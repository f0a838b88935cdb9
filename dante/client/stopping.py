"""The earlier spelling of `ConsoleInternals.stop_own`."""

from collections.abc import Sequence

from dante.client import Console, Ticket


def stop_own(console: Console, name: str, tickets: Sequence[Ticket]) -> Ticket | None:
    return console.__dante__.stop_own(name, tickets)
