"""Commands that stand or fall together, and commands that a logical element sends on its sender's behalf.

CARON keeps these ties, and not the console that sent them, so that they hold when that console is frozen or dead.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from dante.caron.peers import DevilPeer

_BROKEN_KEPT = 1000


class CommandGroup(NamedTuple):
    """Commands of one sender with one start time."""

    console: int
    incarnation: int
    start: int


class CommandGroups:
    """Commands are known by their numbers in the log."""

    def __init__(self, halt: Callable[[CommandGroup, DevilPeer], None]) -> None:
        self._halt = halt
        self._members: dict[CommandGroup, dict[int, DevilPeer]] = {}
        self._broken: deque[CommandGroup] = deque(maxlen=_BROKEN_KEPT)
        self._parents: set[int] = set()
        # The groups that fall with a command: its own, or those sent on its behalf.
        self.ties: dict[int, set[CommandGroup]] = {}

    def tie(self, number: int, group: CommandGroup | None, parent: int | None) -> None:
        for tied in (number, parent):
            if tied is not None:
                self.ties.setdefault(tied, set()).update([group] if group else ())
        if parent is not None:
            self._parents.add(parent)

    def join(self, number: int, devil: DevilPeer) -> None:
        for group in self.ties[number]:
            self._members.setdefault(group, {})[number] = devil

    def has_fallen(self, number: int) -> bool:
        return any(group in self._broken for group in self.ties.get(number, ()))

    def ended(self, number: int, failed: bool) -> bool:
        """True if commands were sent on this one's behalf."""
        for group in self.ties.pop(number):
            members = self._members.get(group, {})
            members.pop(number, None)
            if failed:
                self._break_up(group)
            elif not members:
                self._members.pop(group, None)
        was_parent = number in self._parents
        self._parents.discard(number)
        return was_parent

    def break_up_where(self, is_late: Callable[[DevilPeer], bool]) -> None:
        """A DEVIL that misses its beats has left the ramp long before it counts as Dead."""
        for group, members in list(self._members.items()):
            if any(map(is_late, set(members.values()))):
                self._break_up(group)

    def _break_up(self, group: CommandGroup) -> None:
        """Halt the commands that run, and have those that are still to come refused."""
        if group not in self._broken:
            self._broken.append(group)
        for devil in set(self._members.pop(group, {}).values()):
            self._halt(group, devil)
