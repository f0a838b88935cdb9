"""The campaign's element classes. This file becomes the plant's classes/hardware.py, so it stands alone.

Each command carries a value that no other has. The device notes when the class's code is entered for it, each write
that it makes, and when it is left, in a file that outlives every process.
"""

import functools
import json
import os
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from dante import Element, Reading, RefusedError, service
from dante.classes.magnet import MagnetSupply

PERIOD = 0.2
# Enough to fill a volume of the archive every few minutes, so that a soak sees the Logger's whole cycle.
ECHOES = 64
_CHECK_BITS = 16


def stamp(name: str, milliseconds: int) -> int:
    """A time, and a check on it and the element's name. It fits a double, so that a vector can carry it."""
    return milliseconds << _CHECK_BITS | zlib.crc32(f"{name}{milliseconds}".encode()) % (1 << _CHECK_BITS)


def time_in(name: str, value: float) -> float | None:
    """When the device was read, in monotonic seconds. None if it never gave this value."""
    milliseconds = int(value) >> _CHECK_BITS
    return milliseconds / 1000 if value == stamp(name, milliseconds) else None


def note(event: str, element: str, value: float) -> None:
    line = json.dumps([event, time.monotonic(), element, value, os.getpid()])
    with open("device.jsonl", "ab", buffering=0) as file:
        file.write(f"\n{line}\n".encode())


class Timestamp(Element, code="TLY", period=PERIOD):
    """A device whose readings all follow from the moment at which they were taken."""

    first = Reading(int)
    echoes = Reading(int, length=ECHOES, archive=True)
    spelled = Reading(str)
    last = Reading(int)

    def control(self) -> None:
        self.first = self.last = stamp(self.name, time.monotonic_ns() // 1_000_000)
        self.spelled = str(self.first)
        self.echoes = [self.first] * ECHOES

    @service("SETT")
    def at_once(self, value: float) -> None:
        for event in ("enter", "write", "finish"):
            note(event, self.name, value)

    @service("LONG")
    def in_steps(self, value: float, steps: int) -> Iterator[float]:
        note("enter", self.name, value)
        try:
            for step in range(steps):
                note("write", self.name, value)
                yield step / steps
        except GeneratorExit:
            note("halt", self.name, value)
            raise
        note("finish", self.name, value)


class SlowTimestamp(Timestamp, code="SLW", blocking=True):
    """The same on a worker, with a device that takes a moment to answer."""

    def at_once(self, value: float) -> None:
        note("enter", self.name, value)
        note("write", self.name, value)
        time.sleep(0.02)
        note("finish", self.name, value)


class WatchedSupply(MagnetSupply, code="MAG", period=PERIOD):
    """The magnet supply that ships, on its own simulator."""

    def set_current(self, current: float) -> Iterator[float]:
        yield from self._watched(current, super().set_current(current))

    def ramp_in_time(self, current: float, seconds: float) -> Iterator[float]:
        yield from self._watched(current, super().ramp_in_time(current, seconds))

    def _watched(self, current: float, steps: Iterator[float]) -> Iterator[float]:
        note("enter", self.name, current)
        arrived = False
        try:
            yield from steps
            arrived = abs(self.current - current) <= self.tolerance
        finally:
            note("finish" if arrived else "halt", self.name, current)


def watch_channel_writes() -> None:
    """Note when this DEVIL hands a write to its EPICS client, and how that ends. A bound element has no own code."""
    from dante.foreign.base import BaseSource

    write = BaseSource.write

    @functools.wraps(write)
    def watched(source: Any, name: str, value: Any, done: Callable[[Any], None], **options: Any) -> Callable[[], None]:
        element, once = name.partition(":")[0], threading.Lock()

        def leave(event: str) -> None:
            if once.acquire(blocking=False):
                note(event, element, value)

        def ended(error: Any) -> None:
            if isinstance(error, RefusedError):
                note("refuse", element, value)
            leave("halt" if error else "finish")
            done(error)

        def given_up() -> None:
            give_up()
            leave("halt")

        note("enter", element, value)
        give_up = write(source, name, value, ended, **options)
        return given_up

    BaseSource.write = watched  # type: ignore[assignment, method-assign]
