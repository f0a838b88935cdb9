"""The C core's objects over any memory, for tests in one process or several."""

import mmap
import subprocess
import sys
import textwrap
from pathlib import Path

from dante.mailbox._core import Bell, Log, Ring, Word

CONTROL = 40


def ring_over(memory):
    """The ring, its reader's bell and its writer's."""
    head, tail, wants_room = (Word(memory[at : at + 8]) for at in (0, 8, 16))
    reader, writer = Bell(memory[24:32]), Bell(memory[32:40])
    return Ring(memory[CONTROL:], head, tail, wants_room, reader, writer), reader, writer


def empty_ring(memory):
    ring, reader, writer = ring_over(memory)
    ring.clear()
    return ring, reader, writer


def log_over(memory):
    return Log(memory[16:], Word(memory[:8]), Word(memory[8:16]))


def private(size):
    return memoryview(mmap.mmap(-1, size))


def shared(path, size=None):
    if size:
        Path(path).write_bytes(bytes(size))
    with open(path, "r+b") as file:
        return memoryview(mmap.mmap(file.fileno(), 0))


def other_process(path, source):
    """Runs `source` with this module's names, and `memory` mapped from the file."""
    start = f"from tests.mailbox.core_objects import *\nmemory = shared({str(path)!r})\n"
    return subprocess.Popen([sys.executable, "-c", start + textwrap.dedent(source)], cwd=Path(__file__).parents[2])


def numbered(number):
    """A message whose length and every byte follow from its number."""
    return number.to_bytes(4, "little") + bytes([number % 251]) * (number % 29)
