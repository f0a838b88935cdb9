"""Promises broken on purpose, to show that the checker can fail. Each is code for the end of the plant's classes."""

_PRELUDE = """
from dante.devil.runtime.runner import ElementRunner
from dante.devil.commands.executor import CommandExecutor
from dante.devil.outbox import Outbox
"""


def _deleting(condition: str) -> str:
    return f"""
import contextlib, sqlite3
_look = WatchedSupply.control
def _delete_and_look(self):
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect("data/store.sqlite", 0)) as store:
        with store:
            store.execute(f"DELETE FROM log WHERE {condition}")
    _look(self)
WatchedSupply.control = lambda self: (_delete_and_look if self.name == "MAGD0000" else _look)(self)"""


_BREAKS = {
    # A driver that tries again.
    "twice": (
        "_start = ElementRunner.start\n"
        "ElementRunner.start = lambda self, it: [_start(self, it) for _ in range(1 + (it.service == 'SETT'))][-1]"
    ),
    # A DEVIL that heeds neither term nor lease.
    "late": (
        "_init = ElementRunner.__init__\n"
        "ElementRunner.__init__ = lambda self, declaration, element, _: _init(self, declaration, element, lambda _: True)"
    ),
    "unended": (
        "_end = Outbox.end\nOutbox.end = lambda self, command, *why: command.number % 50 and _end(self, command, *why)"
    ),
    # A start that writes a remembered value.
    "unsent": ("Timestamp.__init__ = lambda self: self.at_once(0.0)"),
    "reserved": ("CommandExecutor.consoles_died = lambda *_: None"),
    # A control routine that reads its device only once.
    "stale": ("_control = Timestamp.control\nTally.control = lambda self: self.first or _control(self)"),
    # A control routine that needs room on the disk.
    "fragile": (
        "_read = Timestamp.control\n"
        "def _note_and_read(self):\n"
        "    with open('data/notes', 'ab') as file:\n"
        "        file.write(bytes(8192))\n"
        "    _read(self)\n"
        "Timestamp.control = _note_and_read"
    ),
    # A retention that believes the clock, and takes what is more than 1,000 s from it for old.
    "deleted": _deleting("abs(time - {time.time_ns()}) > 1e12"),
    # A log that drops commands without a word.
    "unlogged": _deleting("kind = 'command' AND number % 7 = 0"),
    # A record that is made of two readings.
    "torn": (
        "_control = Timestamp.control\n"
        "Timestamp.control = lambda self: [last := self.last, _control(self), setattr(self, 'last', last or self.last)]"
    ),
}
SABOTAGE = {name: f"{_PRELUDE}{source}\n" for name, source in _BREAKS.items()}
