"""Commands that fail together: those of one synchronous ramp, and a logical element's command with its deputy's.

CARON keeps these groups, and not the console that sent them, so that they hold when that console is frozen or dead.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from dante.caron.peers import DevilPeer

_FAILED_GROUPS_KEPT = 1000


class CommandGroup(NamedTuple):
    """Names the GROUPED commands of one sender with one start time."""

    console: int
    incarnation: int
    start: int


class CommandGroups:
    """Halts a whole group when one of its commands fails. Commands are known by their numbers in the log.

    `halt` tells one DEVIL to halt its commands of a group.

    Attributes:
        by_command: The groups that fail if a command fails: its own, or those that its deputy has sent.
    """

    def __init__(self, halt: Callable[[CommandGroup, DevilPeer], None]) -> None:
        self._halt = halt
        self._members: dict[CommandGroup, dict[int, DevilPeer]] = {}
        self._failed: deque[CommandGroup] = deque(maxlen=_FAILED_GROUPS_KEPT)
        self._parents: set[int] = set()
        self.by_command: dict[int, set[CommandGroup]] = {}

    def tie(self, number: int, group: CommandGroup | None, parent: int | None) -> None:
        """Tie a new command to its group, if it has one. If a deputy has sent it, its parent is tied to that too."""
        groups = {group} if group else set()
        self.by_command.setdefault(number, set()).update(groups)
        if parent is not None:
            self.by_command.setdefault(parent, set()).update(groups)
            self._parents.add(parent)

    def note_devil(self, number: int, devil: DevilPeer) -> None:
        """Note the DEVIL that a tied command goes to."""
        for group in self.by_command[number]:
            self._members.setdefault(group, {})[number] = devil

    def has_failed(self, number: int) -> bool:
        """Has a group of this command failed?"""
        return any(group in self._failed for group in self.by_command.get(number, ()))

    def note_end(self, number: int, has_failed: bool) -> bool:
        """Note the end of a tied command. Returns whether a deputy has sent commands for it."""
        for group in self.by_command.pop(number):
            members = self._members.get(group, {})
            members.pop(number, None)
            if has_failed:
                self._fail(group)
            elif not members:
                self._members.pop(group, None)
        was_parent = number in self._parents
        self._parents.discard(number)
        return was_parent

    def fail_where(self, is_late: Callable[[DevilPeer], bool]) -> None:
        """Fail every group that has a command on a DEVIL that is late."""
        for group, members in list(self._members.items()):
            if any(map(is_late, set(members.values()))):
                self._fail(group)

    def _fail(self, group: CommandGroup) -> None:
        """Halt the group's running commands, and have those that are still to come refused."""
        if group not in self._failed:
            self._failed.append(group)
        for devil in set(self._members.pop(group, {}).values()):
            self._halt(group, devil)
