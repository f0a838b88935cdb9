"""Uses a source as its callers do, and records what it reports."""

import contextlib
import os
import queue
from unittest import mock

import numpy as np

from dante.foreign import open_source
from tests.harness import WAIT_TIMEOUT, wait_for

TIMEOUT = 1.0


class Recorder:
    """A listener that keeps all that it is told, in `events`."""

    def __init__(self, source, name):
        self.source, self.name = source, name
        self.events = []
        self.info = self.value = self.loss = self.loss_tick = None
        source.monitor(name, self)

    def on_info(self, info):
        self.events.append("info")
        self.info = info

    def on_value(self, value):
        self.events.append("value")
        self.value, self.loss = value, None

    def on_lost(self, server, reason):
        self.events.append("lost")
        self.loss_tick = self.source._ticks
        self.value, self.loss = None, (server, reason)

    def live(self):
        wait_for(lambda: self.value, f"a value of {self.name}")
        return self

    def lost(self):
        return wait_for(lambda: self.loss, f"the loss of {self.name}")

    def shows(self, wanted):
        """Wait for a value, and return it with its time and severity."""
        return wait_for(lambda: (got := self.value) and np.array_equal(got.value, wanted) and got, f"{wanted!r}")

    def read(self):
        results = queue.SimpleQueue()
        self.source.read(self.name, results.put)
        return results.get(timeout=WAIT_TIMEOUT)

    def start_write(self, value, **options):
        """Return a queue that gets the result, and the function that gives the write up."""
        results = queue.SimpleQueue()
        return results, self.source.write(self.name, value, results.put, **options)

    def write(self, value, **options):
        return self.start_write(value, **options)[0].get(timeout=WAIT_TIMEOUT)


@contextlib.contextmanager
def opened(scheme, environment=(), folder=None, timeout=TIMEOUT):
    with mock.patch.dict(os.environ, environment), contextlib.closing(open_source(scheme, timeout, folder)) as source:
        yield source


def wait_for_ticks(source, count):
    """Wait until a source has checked its servers so many times. Ten checks are one time-out."""
    last = source._ticks + count
    wait_for(lambda: source._ticks >= last, f"{count} ticks")


def kind_of(error):
    return type(error).__name__, getattr(error, "code", None)
