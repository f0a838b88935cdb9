"""Logging an action: something that a person did other than a command, like adding a user or saving a dataset."""

from pathlib import Path

from dante.errors import DanteError
from dante.plant.running import ask_supervisor, find_running
from dante.plant.supervisor_requests import RecordRequest

_TIMEOUT = 5


def record_action(folder: Path, code: str, text: str, user: str = "") -> str:
    """Log an action through the plant's supervisor. Returns why it may be missing from the log, or else nothing.

    `code` is one word, like "userAdded". Without `user`, the action is that of the person who runs this process.
    """
    if find_running(folder) is None:
        return "The plant is not running."
    try:
        ask_supervisor(folder, RecordRequest(code, text, user), _TIMEOUT)
    except DanteError as error:
        return str(error)
    return ""
