"""The list of queued commands that a DEVIL publishes for experts to look at."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from dante.mailbox._core import MapFault
from dante.mailbox.layouts import QUEUE_LIST_SIZE, WINDOW
from dante.mailbox.window import Window

_AT = WINDOW.offset("queue_list")


class QueuedCommand(NamedTuple):
    """One line of the list."""

    element: str
    running: bool  # in the Progress queue, else in the Wait queue
    console: int
    text: str


def publish_queue_list(window: Window, commands: Iterable[QueuedCommand]) -> None:
    """Publish as many of the commands as fit. The element is left out, because the text has it."""
    lines = bytearray()
    for command in commands:
        line = json.dumps(command[1:]).encode() + b"\n"
        if len(lines) + len(line) > QUEUE_LIST_SIZE:
            break
        lines += line
    window.records.publish(_AT, bytes(lines).ljust(QUEUE_LIST_SIZE, b"\0"))


def read_queue_list(window: Window) -> list[QueuedCommand]:
    """Read the list. It is empty if it is damaged."""
    try:
        lines = window.records.read(_AT, QUEUE_LIST_SIZE).rstrip(b"\0").splitlines()
        rows = map(json.loads, lines)
        return [QueuedCommand(text.split()[1], running, console, text) for running, console, text in rows]
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError, MapFault):
        return []
