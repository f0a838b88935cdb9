"""Benches with a magnet supply on each kind of hardware."""

import pytest

from dante import CommandError
from dante.classes.magnet import MagnetSupply
from dante.testing import Bench, ScriptedPort
from tests.instruments import FakeFastPs, FakeScpiSupply

LIMITS = {"min": -30, "max": 30, "slew": 2}


def fastps(device=None, **cells):
    return Bench(MagnetSupply, ScriptedPort(device or FakeFastPs()), address="fastps://script", **LIMITS | cells)


def scpi(device=None, **cells):
    return Bench(MagnetSupply, ScriptedPort(device or FakeScpiSupply()), **LIMITS | cells)


def simulated(**cells):
    return Bench(MagnetSupply, **LIMITS | cells)


def error_of(bench, *command):
    with pytest.raises(CommandError) as caught:
        bench.run(*command)
    return caught.value
