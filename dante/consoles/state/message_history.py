"""The errors and warnings that a console has received, with repeats folded."""

from typing import NamedTuple

from dante.client import Message
from dante.errors import Code

KEPT = 2000
# What makes two messages the same: all but the time.
Key = tuple[str, int, str, str, str]


class Folded(NamedTuple):
    latest: Message
    first_time: float
    times: int


def is_coming_or_going(message: Message) -> bool:
    return message.code in (Code.CPU_START, Code.CPU_STOP) and message.detail.lower().startswith("console")


class MessageHistory:
    def __init__(self) -> None:
        self.folded: dict[Key, Folded] = {}  # the most recent last
        self.edition = 0
        self.dropped = 0
        self.unseen_errors = 0

    def add(self, message: Message) -> None:
        key = (message.kind, message.cpu, message.code, message.location, message.detail)
        before = self.folded.pop(key, Folded(message, message.time, 0))
        self.folded[key] = Folded(message, before.first_time, before.times + 1)
        if len(self.folded) > KEPT:
            self.dropped += self.folded.pop(next(iter(self.folded))).times
        # Whoever pressed Stop knows.
        self.unseen_errors += (
            message.kind == "error" and message.code != Code.STOPPED and not is_coming_or_going(message)
        )
        self.edition += 1

    def clear(self) -> None:
        self.folded.clear()
        self.dropped = self.unseen_errors = 0
        self.edition += 1
