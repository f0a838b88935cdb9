"""Promises broken on purpose, to show that the checks can fail. Each is code for the end of the plant's classes."""

_IMPORTS = """
import contextlib, sqlite3
from dante.devil.commands.executor import CommandExecutor
from dante.devil.outbox import Outbox
from dante.devil.runtime.runner import ElementRunner
"""


def _deleting(condition: str) -> str:
    """A control routine that also deletes the rows of the stored log that meet an SQL condition."""
    return f"""
_look = WatchedSupply.control
def _delete_and_look(self):
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect("data/store.sqlite", 0)) as store:
        with store:
            store.execute(f"DELETE FROM log WHERE {condition}")
    _look(self)
WatchedSupply.control = lambda self: (_delete_and_look if self.name == "MAGD0000" else _look)(self)"""


def leaking(kib_a_minute: int, peak_seconds: float) -> str:
    """A DEVIL, 300, that holds 32 MiB during its first seconds and then frees them, and leaks all the time."""
    return f"""
import mmap
_measure, _began, _leaked, _peak = Timestamp.control, time.monotonic(), [], []
def _leak_and_measure(self):
    if self.name == "TLYD0000":
        age = time.monotonic() - _began
        if age > {peak_seconds}:
            _peak.clear()
        elif not _peak:
            _peak.append(mmap.mmap(-1, 32 << 20, mmap.MAP_PRIVATE | mmap.MAP_POPULATE))
        while len(_leaked) < age / 60 * {kib_a_minute}:
            _leaked.append(os.urandom(1024))
    _measure(self)
Timestamp.control = _leak_and_measure"""


_SOURCES = {
    # A DEVIL that tries a command again.
    "twice": """
_start = ElementRunner.start
def _start_twice(self, command):
    if command.service == "SETT":
        _start(self, command)
    return _start(self, command)
ElementRunner.start = _start_twice""",
    # A DEVIL that checks neither term nor lease.
    "late": """
_init = ElementRunner.__init__
ElementRunner.__init__ = lambda self, declaration, element, _: _init(self, declaration, element, lambda _: True)""",
    # A DEVIL that does not report the end of every fiftieth command.
    "unended": """
_end = Outbox.end
Outbox.end = lambda self, command, *why: _end(self, command, *why) if command.number % 50 else None""",
    # A start that writes a remembered value.
    "unsent": "Timestamp.__init__ = lambda self: self.at_once(0.0)",
    # A DEVIL that keeps the reservations of dead consoles.
    "reserved": "CommandExecutor.consoles_died = lambda *_: None",
    # A control routine that reads its device only once.
    "stale": """
_control = Timestamp.control
Timestamp.control = lambda self: None if self.first else _control(self)""",
    # A control routine that needs room on the disk.
    "fragile": """
_read = Timestamp.control
def _note_and_read(self):
    with open("data/notes", "ab") as file:
        file.write(bytes(8192))
    _read(self)
Timestamp.control = _note_and_read""",
    # A retention that trusts the clock, and deletes what is more than 1,000 s from it.
    "deleted": _deleting("abs(time - {time.time_ns()}) > 1e12"),
    # A log that drops commands silently.
    "unlogged": _deleting("kind = 'command' AND number % 7 = 0"),
    # A record that is made of two readings of the device.
    "torn": """
_fresh = Timestamp.control
def _keep_last(self):
    last = self.last
    _fresh(self)
    self.last = last or self.last
Timestamp.control = _keep_last""",
    # A client of the IOC that never gives a write up, and tries again until it has been made.
    "replay": """
from dante.foreign.base import BaseSource
_watched_write = BaseSource.write
def _write_until_done(source, name, value, done, **options):
    def again(error):
        if error:
            threading.Timer(0.2, _plain_write, (source, name, value, again)).start()
    return _watched_write(source, name, value, lambda error: (again(error), done(error)), **options)
_plain_write = _watched_write.__wrapped__
BaseSource.write = _write_until_done""",
    # A client of the IOC that does not notice when its server falls silent.
    "silent": """
from dante.foreign.base import BaseSource
BaseSource._count_silence = lambda self, server: None""",
    # For the soak: a slow leak that stays far below an early peak.
    "leak": leaking(kib_a_minute=300, peak_seconds=60),
}
SABOTAGE = {name: f"{_IMPORTS}{source}\n" for name, source in _SOURCES.items()}
