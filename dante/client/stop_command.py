"""`stop`: sending STOP without a console of one's own. It gets through when every console number is taken."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from dante.client.commands.attachment import NoFreeNumberError
from dante.client.commands.tickets import combined_error
from dante.client.console import open_console
from dante.client.login import Credentials, resolve_credentials
from dante.client.reading.reader import Reader
from dante.client.reading.selection import Selection
from dante.errors import Code, CommandError, Location
from dante.mailbox.messages import STOP
from dante.mailbox.selector import words_of
from dante.plant.hosts import host_of
from dante.plant.running import PlantArgument, ask_centre, find_folder

# For each element: what its STOP failed with, or None if it is done.
Outcomes = Mapping[str, CommandError | None]


def stop(
    selection: Selection, plant: PlantArgument = None, *, user: str | None = None, code: str | None = None
) -> None:
    """Send STOP to a name, a pattern, a range, a group or a list of these, and wait until each has ended.

    Unlike `connect`, this works when every console number is taken. The other arguments are as for `connect`.
    Every element is tried. Raises CommandError if any was not halted.
    """
    outcomes = stop_elements(find_folder(plant), selection, resolve_credentials(user, code))
    if error := combined_error({name: error for name, error in outcomes.items() if error}, len(outcomes)):
        raise error


def stop_elements(folder: Path, selection: Selection, credentials: Credentials) -> Outcomes:
    """A word that matches nothing counts as a failure, and keeps no other from being stopped.

    Raises DanteError if nothing could be sent.
    """
    words = words_of(selection if isinstance(selection, str) else " ".join(selection))
    with contextlib.closing(Reader(folder)) as reader:
        matches = {word: reader.names(word) for word in words}
        selector = reader.file.central.selector()
        has_numbers = all(host.consoles for host in reader.file.central.hosts.read() if host.here)
    names = list(dict.fromkeys(name for found in matches.values() for name in found))
    unmatched = {
        word.upper(): CommandError(Code.BAD_ELEMENT_NAME, Location.CONSOLE_SEND, selector.why_empty(word))
        for word in words or [""]
        if not matches.get(word)
    }
    return {**(_stop_named(folder, names, credentials, has_numbers) if names else {}), **unmatched}


def _stop_named(folder: Path, names: list[str], credentials: Credentials, has_numbers: bool) -> Outcomes:
    try:
        if has_numbers:
            with open_console(folder, credentials, for_stop=True) as console:
                tickets = {name: console.send(STOP, name) for name in names}
                for ticket in tickets.values():
                    with contextlib.suppress(CommandError):
                        ticket.wait()
                return {name: ticket.error for name, ticket in tickets.items()}
    except NoFreeNumberError:
        if not host_of(folder):
            raise
    # Only the centre has spare numbers, so it sends for this host.
    answer = ask_centre(folder, {"do": "stop", "elements": names, **credentials._asdict()})
    return {name: CommandError(*error) if error else None for name, error in answer.items()}
