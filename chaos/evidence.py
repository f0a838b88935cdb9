"""What the consoles and the devices write down, and reading it back. Times are monotonic seconds."""

import contextlib
import json
import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

# The services that reach a device.
WRITING_SERVICES = ("SETT", "LONG", "SRMP")


class EventLog:
    """A file of events that many processes append to.

    Each line is a single write, so it survives a kill, and a line that is cut short spoils no other.
    """

    def __init__(self, path: Path, author: str) -> None:
        self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
        self._author = author

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)

    def note(self, event: str, *facts: object) -> None:
        os.write(self._descriptor, f"\n{json.dumps([event, time.monotonic(), self._author, *facts])}\n".encode())


class EventLogReader:
    """Reads the lines of an event log as they are added."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._at = 0

    def new_lines(self) -> Iterator[list[Any]]:
        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as file:
            file.seek(self._at)
            whole = file.read().rpartition(b"\n")[0]
            self._at += len(whole)
            for line in filter(None, whole.splitlines()):
                with contextlib.suppress(ValueError):  # its writer was killed in the middle
                    yield json.loads(line)


class CommandEnd(NamedTuple):
    """The end of a command, as its console was told it."""

    time: float
    code: str  # done, or the error's
    location: str


@dataclass
class SentCommand:
    """A command that a console sent, and every end that it was told."""

    console: str
    time: float
    service: str
    element: str
    ends: list[CommandEnd] = field(default_factory=list)


class DeviceEvent(NamedTuple):
    """One thing that a device did for a command."""

    event: str  # enter, write, and then finish or halt; or refuse, from the client of an IOC
    time: float
    element: str
    value: float
    pid: int


class IocWrite(NamedTuple):
    """A write that has reached the IOC. `ioc_started` is when that process of the IOC began."""

    time: float
    element: str
    value: float
    ioc_started: float


class OldValue(NamedTuple):
    """A value of the IOC that a console was shown as good, although it was past its lifetime."""

    time: float
    element: str
    age: float


class LoggedCommand(NamedTuple):
    """A command's row in the stored log."""

    value: float
    element: str
    code: str | None


class Period(NamedTuple):
    """A storm and its recovery: what could make the Logger lose something, and the warnings `logGap` that came."""

    began: float
    ended: float
    store_failed: bool  # its disk was full, or it could not be written
    logger_killed: bool
    gaps: list[str]


class Finding(NamedTuple):
    """A broken promise."""

    rule: str
    detail: str


class Evidence:
    """All that a trial has recorded. A command is identified by its value, which no other command has."""

    def __init__(self) -> None:
        self.sent: dict[float, SentCommand] = {}
        self.device_events: list[DeviceEvent] = []
        self.ioc_writes: list[IocWrite] = []
        self.old_values: list[OldValue] = []
        self.ioc_freezes: list[tuple[float, float]] = []  # when each began and ended
        self.logged: list[LoggedCommand] = []
        self.periods: list[Period] = []
        self.findings: list[Finding] = []  # those that can be seen only at the time
        self.reads: Counter[str] = Counter()
        self.open: defaultdict[str, dict[float, SentCommand]] = defaultdict(dict)
        # Of each console: its number and the wall time before which it did not have it.
        self.numbers: dict[str, tuple[int, float]] = {}
        # Of each console and element: when the newest command that reached the device and ended well was sent.
        self.served: dict[tuple[str, str], float] = {}

    def add_console_event(self, event: str, when: float, console: str, *facts: Any) -> None:
        """Takes in one line of the consoles' event log."""
        if event == "send":
            value, service, element = facts
            self.sent[value] = self.open[console][value] = SentCommand(console, when, service, element)
        elif event == "end":
            value, code, location = facts
            sent = self.sent[value]
            sent.ends.append(CommandEnd(when, code, location))
            self.open[console].pop(value, None)
            if code == "done" and sent.service in WRITING_SERVICES:
                self.served[console, sent.element] = sent.time
        elif event == "number":
            self.numbers[console] = (facts[0], facts[1])
        elif event == "old":
            self.old_values.append(OldValue(*facts))
        elif event == "reads":
            self.reads.update(facts[0])
        else:
            self.findings.append(Finding(facts[0], f"{console} at {when:.3f}: {facts[1]}"))
