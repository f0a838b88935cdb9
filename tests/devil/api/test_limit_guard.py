"""A class's own calls to a service's method are held to the service's limits."""

import math
from typing import Literal

import numpy
import pytest

from dante import CommandError, service
from dante.classes.magnet import MagnetSupply
from dante.testing import Bench
from tests.devil.api.source import Source


def bench_that_calls(call):
    class Caller(Source, code="SRC"):
        @service("CALL")
        def act(self):
            return call(self)

    return Bench(Caller, max=200)


@pytest.mark.parametrize(
    "call",
    [
        lambda element: element.set_level(250),
        lambda element: element.set_level(-51),
        lambda element: element.set_level(level=numpy.float32(250)),
        lambda element: element.set_level(math.nan),
        lambda element: element.set_level(-math.inf),
        lambda element: Source.set_level(element, 10**400),
        lambda element: element.ramp(1, rate=3),
    ],
)
def test_a_service_that_another_calls_directly_is_held_to_its_limits(call):
    bench = bench_that_calls(call)
    with pytest.raises(CommandError, match="outOfLimits"):
        bench.run("CALL")
    assert (bench.read().level, bench.read().owner) == (0, None)


def test_a_direct_call_at_the_limit_runs():
    bench = bench_that_calls(lambda element: element.set_level(200))
    bench.run("CALL")
    assert bench.read().level == 200


def test_what_an_override_passes_to_its_base_is_held_to_the_limits():
    class Doubling(Source, code="SRC"):
        def set_level(self, half):
            super().set_level(2 * half)

    with pytest.raises(CommandError, match=r"outOfLimits.*at most 200, not 202"):
        Bench(Doubling, max=200).run("SETT", 101)


def test_an_override_that_moves_a_parameter_has_it_checked_in_its_new_place():
    class Swapped(Source, code="SRC"):
        def ramp(self, rate, level):
            self.level = level

    assert Bench(Swapped).send("RAMP", 5, 1).error.code == "outOfLimits"


def test_a_subclass_that_declares_wider_limits_has_them_in_its_base_too():
    class Wider(Source, code="SRC"):
        @service("SETT", sets="level", limits=(-500, None))
        def set_level(self, level: float):
            super().set_level(level)

    bench = Bench(Wider)
    bench.run("SETT", -400)
    assert bench.read().level == -400


def test_a_halt_may_keep_hardware_where_it_stands_outside_its_limits():
    def move(element):
        try:
            yield from range(100)
        finally:
            element.set_level(250)

    bench = bench_that_calls(move)
    bench.send("CALL")
    bench.run("STOP")
    assert bench.read().level == 250


def test_only_a_command_that_switches_off_may_go_from_the_limits_down_to_zero():
    class Switched(Source, code="SRC"):
        @service("POWR")
        def power(self, state: Literal["on", "off"]):
            for level in (50, 0):
                self.set_level(level)

        @service("OFF")
        def overshoot(self):
            self.set_level(40)
            self.set_level(-1)

    bench = Bench(Switched, min=100, max=200)
    bench.run("SETT", 150)
    assert (bench.send("POWR", "on").error.code, bench.read().level) == ("outOfLimits", 150)
    assert (bench.send("OFF").error.code, bench.read().level) == ("outOfLimits", 40)
    bench.run("POWR", "off")
    assert bench.read().level == 0


def test_a_supply_whose_subclass_ramps_to_zero_first_can_be_switched_off_below_its_min():
    class Careful(MagnetSupply, code="CRF"):
        def power(self, state):
            yield from self.set_current(0)
            yield from super().power(state)

    bench = Bench(Careful, min=5, max=200)
    bench.run("SETT", 10)
    bench.run("POWR", "off")
    assert bench.read().state == "off"
