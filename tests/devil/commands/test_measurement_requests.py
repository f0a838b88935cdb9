"""Measurements on demand: DMND asks for a number of them, and WANT for all until further notice."""

import math

import pytest

from dante import DeviceError, Element, Reading, on_demand, service
from dante.testing import Bench


class Scope(Element, code="OSC", period=1):
    shot = Reading(float)
    armed = Reading(bool)
    trouble = Reading(str)

    @on_demand("shot")
    def acquire(self):
        if self.trouble == "raise":
            raise DeviceError("no trigger")
        if self.trouble == "invalid":
            self.mark_invalid("no beam")
        self.shot = self.measurements + 1

    @service("TRBL")
    def set_trouble(self, trouble: str):
        self.trouble = trouble

    @service("WAIT", stall=None)
    def wait(self):
        while True:
            yield


class SlowScope(Scope, code="SLO"):
    @on_demand("shot", stall=10)
    def acquire(self):
        self.armed = True
        try:
            yield from range(100 if self.trouble else 3)
            self.shot = self.measurements + 1
        finally:
            self.armed = False


def test_nothing_is_measured_until_it_is_asked_for_and_then_only_as_often():
    bench = Bench(Scope)
    bench.advance(10)
    assert (bench.read().measurements, math.isnan(bench.read().shot)) == (0, True)
    bench.run("DMND", 3)
    assert (bench.read().shot, bench.read().measured_at) == (3, bench.clock.time())
    bench.advance(10)
    assert (bench.read().shot, bench.read().measuring, bench.read().owner) == (3, False, None)


def test_requests_share_one_acquisition():
    bench = Bench(Scope)
    tickets = [bench.send("DMND", count) for count in (2, 5, 3)]
    bench.advance(3.5)
    assert [ticket.done for ticket in tickets] == [True, False, True]
    bench.advance(10)
    assert bench.read().measurements == 5


def test_an_open_request_lasts_until_it_is_withdrawn_and_leaves_a_counted_one():
    bench = Bench(Scope)
    held, counted = bench.send("WANT", "on"), bench.send("DMND", 30)
    bench.advance(20.5)
    assert (held.done, bench.read().measuring) == (False, True)
    bench.run("WANT", "off")
    assert (held.done, held.error, counted.done) == (True, None, False)
    bench.advance(20)
    assert bench.read().measurements == 30


def test_commands_neither_hold_up_measurements_nor_multiply_them():
    bench = Bench(Scope)
    bench.send("WAIT")
    ticket = bench.send("DMND", 5)
    bench.advance(2.5)
    bench.run("STOP")
    assert (bench.read().measurements, ticket.done) == (2, False)


@pytest.mark.parametrize(("trouble", "said"), [("raise", "no trigger"), ("invalid", "no beam")])
def test_a_failed_measurement_ends_the_request_and_leaves_no_value(trouble, said):
    bench = Bench(Scope)
    bench.run("DMND")
    bench.run("TRBL", trouble)
    ticket = bench.send("DMND", 2)
    bench.advance(3)
    assert said in ticket.error.detail
    assert (bench.read().quality, math.isnan(bench.read().shot), bench.read().measurements) == ("good", True, 1)


def test_a_measurement_begun_before_a_request_does_not_count_for_it():
    bench = Bench(SlowScope)
    bench.send("DMND")
    bench.advance(2)
    bench.run("DMND")
    assert bench.read().shot == 2


def test_a_long_acquisition_is_closed_when_nobody_asks_and_fails_when_it_stalls():
    bench = Bench(SlowScope)
    bench.send("WANT", "on")
    bench.advance(1.5)
    assert bench.read().armed
    bench.run("WANT", "off")
    bench.advance(1)
    assert (bench.read().armed, bench.read().measurements) == (False, 0)
    bench.run("TRBL", "slow")
    ticket = bench.send("DMND")
    bench.advance(14)
    assert (ticket.error.code, bench.read().armed) == ("commandStalled", False)


def test_requests_are_bounded_and_checked():
    bench = Bench(Scope)
    assert bench.send("DMND", 0).error.code == "outOfLimits"
    assert [bench.send("DMND").error for _ in range(400)][-1].code == "queueFull"

    class Plain(Element, code="PLN"):
        pass

    assert {Bench(Plain).send(*command).error.code for command in (["DMND"], ["WANT", "on"])} == {"serviceNotFound"}
