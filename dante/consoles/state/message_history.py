"""The errors and warnings that a console has received. Repeats of a message are counted, not listed again."""

from typing import NamedTuple

from dante.client import Message
from dante.errors import Code

MAX_MESSAGES = 2000
# Two messages are the same if all but their times agree: kind, CPU, code, location and detail.
MessageKey = tuple[str, int, str, str, str]


class RepeatedMessage(NamedTuple):
    """A message, when it first came, and how many times it has come."""

    latest: Message
    first_time: float
    times: int


def is_console_start_or_stop(message: Message) -> bool:
    return message.code in (Code.CPU_START, Code.CPU_STOP) and message.detail.lower().startswith("console")


class MessageHistory:
    """The newest `MAX_MESSAGES` different messages.

    Attributes:
        entries: The messages, with the most recent last.
        revision: Goes up with every change.
        dropped: How many messages were dropped to make room, repeats included.
        unseen_errors: How many errors have come since the operator last looked at the messages.
    """

    def __init__(self) -> None:
        self.entries: dict[MessageKey, RepeatedMessage] = {}
        self.revision = self.dropped = self.unseen_errors = 0

    def add(self, message: Message) -> None:
        key = (message.kind, message.cpu, message.code, message.location, message.detail)
        earlier = self.entries.pop(key, RepeatedMessage(message, message.time, 0))
        self.entries[key] = RepeatedMessage(message, earlier.first_time, earlier.times + 1)
        if len(self.entries) > MAX_MESSAGES:
            oldest = next(iter(self.entries))
            self.dropped += self.entries.pop(oldest).times
        # A stopped command is not counted, because whoever pressed Stop knows of it.
        if message.kind == "error" and message.code != Code.STOPPED and not is_console_start_or_stop(message):
            self.unseen_errors += 1
        self.revision += 1

    def clear(self) -> None:
        self.entries.clear()
        self.dropped = self.unseen_errors = 0
        self.revision += 1
