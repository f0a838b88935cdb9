"""The rules of the Progress queue, the Wait queue and reservation."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dante.errors import Code, CommandError, Location
from dante.mailbox.messages import RELEASE
from dante.mailbox.queue_list import QueuedCommand

_LISTED_PER_ELEMENT = 50


class Sender(NamedTuple):
    """One attachment of a console. The next console with that number is another sender."""

    console: int
    incarnation: int


@dataclass(slots=True, eq=False)
class Command:
    number: int
    term: int
    sender: Sender
    service: str
    text: str  # without the sender's number
    arguments: Sequence[Any] = ()
    start: int = 0  # monotonic nanoseconds, for a command that runs together with others
    # Once it is in the Progress queue:
    next_step: float = 0.0  # set by a generator that must not go by the usual pace
    deadline: float = math.inf
    fraction: float = math.nan
    progress_mark: object = None
    halt_reason: CommandError | None = None


class ElementQueue:
    """One element's place in both queues, and its reservation. Whatever waits is the owner's."""

    __slots__ = ("name", "owner", "owner_has_left", "reserved_at", "running", "stays_reserved", "waiting")

    def __init__(self, name: str) -> None:
        self.name = name
        self.running: Command | None = None
        self.waiting: deque[Command] | tuple[()] = ()  # most elements never need one, and an empty deque is large
        self.owner: Sender | None = None
        self.reserved_at = 0.0
        self.stays_reserved = (
            False  # has a command really run? Until one has, the reservation lasts only as long as they wait
        )
        self.owner_has_left = False


class CommandQueues:
    def __init__(self, per_element: int, in_all: int) -> None:
        self.per_element = per_element
        self._in_all = in_all
        self.progress: dict[str, ElementQueue] = {}
        self.reserved: dict[str, ElementQueue] = {}
        self.waiting = 0

    def submit(self, lane: ElementQueue, command: Command, wall_time: float) -> bool:
        """True if the command goes straight to the Progress queue. Raises CommandError, and then changes nothing."""
        if lane.owner is not None and lane.owner != command.sender:
            since = time.strftime("%H:%M", time.localtime(lane.reserved_at))
            raise CommandError(
                Code.ELEMENT_RESERVED,
                Location.DEVIL_QUEUE,
                f"{lane.name} is reserved by console {lane.owner.console} (since {since}). "
                "Ask for its release, or override as an expert.",
            )
        if lane.running is None:
            lane.running = command
            self.progress[lane.name] = lane
        elif len(lane.waiting) >= self.per_element or self.waiting >= self._in_all:
            whose = (
                f"{lane.name} has {len(lane.waiting)}"
                if self.waiting < self._in_all
                else f"Its DEVIL has {self.waiting}"
            )
            detail = f"{whose} commands waiting, which is the most. Not run: {command.text}"
            raise CommandError(Code.QUEUE_FULL, Location.DEVIL_QUEUE, detail)
        else:
            lane.waiting = lane.waiting or deque()
            lane.waiting.append(command)
            self.waiting += 1
        if lane.owner is None:
            lane.owner, lane.reserved_at = command.sender, wall_time
            self.reserved[lane.name] = lane
        return lane.running is command

    def finish(self, lane: ElementQueue, ran: bool) -> Command | None:
        """Take the running command out, and return the one that takes its place."""
        assert lane.running is not None
        if ran and lane.running.sender == lane.owner:
            lane.stays_reserved = lane.running.service != RELEASE
        if lane.waiting:
            lane.running = lane.waiting.popleft()
            self.waiting -= 1
        else:
            lane.running = None
            del self.progress[lane.name]
        self._settle(lane)
        return lane.running

    def drop_waiting(self, lane: ElementQueue, doomed: Callable[[Command], bool]) -> list[Command]:
        dropped = [command for command in lane.waiting if doomed(command)]
        if dropped:
            lane.waiting = deque(command for command in lane.waiting if not doomed(command))
            self.waiting -= len(dropped)
            self._settle(lane)
        return dropped

    def close(self, lane: ElementQueue) -> None:
        """The owner has left in good order: its commands finish first."""
        lane.owner_has_left = True
        self._settle(lane)

    def evict(self, lane: ElementQueue) -> list[Command]:
        """The owner is dead or overridden. Its running command finishes; its waiting ones are returned."""
        dropped = self.drop_waiting(lane, lambda _: True)
        self._free(lane)
        return dropped

    def listing(self) -> Iterator[QueuedCommand]:
        for lane in self.progress.values():
            for command in (lane.running, *itertools.islice(lane.waiting, _LISTED_PER_ELEMENT)):
                if command is not None:
                    yield QueuedCommand(lane.name, command is lane.running, command.sender.console, command.text[:80])

    def _settle(self, lane: ElementQueue) -> None:
        at_work = lane.waiting or (lane.running is not None and lane.running.sender == lane.owner)
        if not at_work and (lane.owner_has_left or not lane.stays_reserved):
            self._free(lane)

    def _free(self, lane: ElementQueue) -> None:
        lane.owner, lane.reserved_at, lane.stays_reserved, lane.owner_has_left = None, 0.0, False, False
        self.reserved.pop(lane.name, None)
