"""`stop`, which sends STOP without a console of the caller's, and gets through when every console number is taken."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from dante.client.commands.attachment import NoFreeNumberError
from dante.client.commands.tickets import combined_error, wait_for_errors
from dante.client.console import open_console
from dante.client.login import Credentials, resolve_credentials
from dante.client.reading.reader import Reader
from dante.client.reading.selection import Selection
from dante.errors import Code, CommandError, Location
from dante.mailbox.messages import STOP
from dante.mailbox.selector import words_of
from dante.plant.hosts import host_of
from dante.plant.running import PlantArgument, ask_centre, find_folder

# For each element: the error that its STOP failed with, or None if it was halted.
Outcomes = Mapping[str, CommandError | None]


def stop(
    selection: Selection, plant: PlantArgument = None, *, user: str | None = None, code: str | None = None
) -> None:
    """Send STOP to some elements, and wait until each STOP has ended.

    Unlike `connect`, this works when every console number is taken. Every element is tried, even if others fail.

    Args:
        selection: A name, a pattern, a range or a group, or a list of these.
        plant: The plant's folder, with the same default as for `connect`.
        user: Who you are, if the plant has users. The default is DANTE_USER.
        code: That user's personal code. The default is DANTE_CODE.

    Raises:
        CommandError: An element was not halted, or a part of `selection` matches no element.
        PlantError: The plant is not found or not running.
        AccessError: The user or the code is wrong.
    """
    outcomes = stop_elements(find_folder(plant), selection, resolve_credentials(user, code))
    if error := combined_error(outcomes):
        raise error


def stop_elements(folder: Path, selection: Selection, credentials: Credentials) -> Outcomes:
    """Send STOP to the selected elements, and return the outcome of each.

    A word that matches nothing counts as a failure, and the other elements are still stopped. Raises DanteError if
    nothing could be sent.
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
    """Send the STOPs from this host if it has console numbers and one is free, and else through the centre."""
    try:
        if has_numbers:
            with open_console(folder, credentials, for_stop=True) as console:
                stops = console.__dante__.group({name: console.send(STOP, name) for name in names})
                return dict.fromkeys(names) | wait_for_errors(stops)
    except NoFreeNumberError:
        if not host_of(folder):
            raise
    # Only the centre has spare numbers, so it sends for this host.
    answer = ask_centre(folder, {"do": "stop", "elements": names, **credentials._asdict()})
    return {name: CommandError(error[0], error[1], error[2], name) if error else None for name, error in answer.items()}
