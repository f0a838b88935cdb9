"""A server in memory, and a bench whose element is bound to it."""

import pytest

import dante.foreign
from dante.client.reading.views import ElementView
from dante.errors import Code, DeviceError, RefusedError
from dante.foreign.source import ChannelInfo, ChannelValue
from dante.testing import Bench


class MemoryServer:
    """A `ChannelSource` whose channels a test makes. Its callbacks come at once.

    `on_write[name]` replaces what a write does. A write to a channel in `slow` completes at `complete()`.
    """

    def __init__(self):
        self.infos, self.values, self.listeners = {}, {}, {}
        self.on_write, self.slow, self.pending = {}, set(), []
        self.writes, self.writes_without_waiting = [], []
        self.is_up = True

    def add(self, name, value, type="float", **info):
        self.infos[name], self.values[name] = ChannelInfo(type, **info), ChannelValue(value, 0.0)

    def describe(self, name, **changes):
        self.infos[name] = self.infos[name]._replace(**changes)
        for listener in self.listeners.get(name, ()):
            listener.on_info(self.infos[name])

    def put(self, name, value, time=0.0, severity=0, status="", silently=False):
        self.values[name] = ChannelValue(value, time, severity, status)
        for listener in () if silently else self.listeners.get(name, ()):
            listener.on_value(self.values[name])

    def set_up(self, is_up):
        self.is_up = is_up
        for name, listeners in self.listeners.items():
            for listener in listeners:
                self._announce(name, listener)
        for done in [] if is_up else self.pending[:]:
            done(DeviceError("The write may or may not be done.", code=Code.OUTCOME_UNKNOWN))

    def complete(self):
        pending, self.pending = self.pending, []
        for done in pending:
            done(None)

    def _announce(self, name, listener):
        if self.is_up and name in self.infos:
            listener.on_info(self.infos[name])
            listener.on_value(self.values[name])
        else:
            listener.on_lost("ioc:5064", "the connection is lost")

    def monitor(self, name, listener):
        self.listeners.setdefault(name, []).append(listener)
        self._announce(name, listener)

    def read(self, name, done):
        done(self.values[name] if self.is_up else DeviceError(f"{name} cannot be read.", code=Code.CONNECTION_LOST))

    def write(self, name, value, done, wait=True, **_):
        if not self.is_up:
            done(RefusedError(f"{name} was not written.", code=Code.CONNECTION_LOST))
            return lambda: None
        self.writes.append((name, value))
        self.writes_without_waiting += [] if wait else [name]
        self.on_write.get(name, lambda value: self.put(name, value))(value)
        if name in self.slow and wait:
            self.pending.append(done)
        else:
            done(None)
        return lambda: done in self.pending and self.pending.remove(done)

    def check(self):
        """It has no thread that could be stuck."""

    def close(self):
        self.listeners.clear()


class BoundBench(Bench):
    """A bench that takes `current__channel=` for the column `current.channel`, and follows what the server says."""

    def __init__(self, cls, address="ca://", **cells):
        columns = {key.replace("__", "."): cell for key, cell in cells.items()}
        super().__init__(cls, address=address, **columns)

    @property
    def view(self):
        self.advance(0.02)
        plant = self.__dante__
        if plant.view.has_outdated_columns():
            plant.view = ElementView(plant.view.devil, self.name)
        return plant.view

    def read(self):
        assert self.view
        return super().read()

    def error(self, *command):
        with pytest.raises(dante.CommandError) as caught:
            self.run(*command)
        return caught.value


@pytest.fixture
def server(monkeypatch):
    server = MemoryServer()
    monkeypatch.setattr(dante.foreign, "open_source", lambda *_: server)
    return server


@pytest.fixture
def bound(server):
    return BoundBench
