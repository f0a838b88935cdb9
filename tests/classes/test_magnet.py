"""The magnet supply ramps, switches and changes polarity in the same way with each driver."""

from itertools import pairwise

import pytest

from dante import PlantError
from dante.classes.magnet import MagnetSupply
from dante.devil.simulation.simulation_file import SimulationFile
from dante.testing import Bench
from tests.classes.supplies import error_of, fastps, scpi, simulated
from tests.instruments import FakeFastPs, FakeScpiSupply

SUPPLIES = {
    "simulated": simulated,
    "simulated in steps": lambda: simulated(stepwise=True),
    "FAST-PS": fastps,
    "FAST-PS without MWIR": lambda: fastps(FakeFastPs(lacks=["MWIR"])),
    "FAST-PS that tells no setpoint": lambda: fastps(FakeFastPs(lacks=["?"])),
    "SCPI": scpi,
}


@pytest.fixture(params=SUPPLIES)
def bench(request):
    return SUPPLIES[request.param]()


def test_a_setting_ramps_at_the_slew_rate_and_ends_on_arrival(bench):
    ticket = bench.send("SETT", -10)
    bench.advance(2.5)
    record = bench.read()
    assert (record.current, record.fraction_done) == pytest.approx((-5, 0.5), abs=0.25)
    bench.advance(2.3)
    assert not ticket.done
    ticket.wait(0.5)
    assert (bench.read().current, bench.read().setpoint) == (-10, -10)
    assert bench.read().voltage < 0


def test_stop_leaves_the_current_where_it_is(bench):
    ticket = bench.send("SETT", 10)
    bench.advance(2)
    bench.run("STOP")
    bench.advance(10)
    assert ticket.error.code == "stopped"
    assert bench.read().current == bench.read().setpoint == pytest.approx(4, abs=0.25)


def test_a_restart_shows_what_is_there(bench):
    bench.run("SETT", 3)
    bench.restart()
    assert (bench.read().current, bench.read().setpoint, bench.read().state) == (3, 3, "on")


@pytest.mark.parametrize("state", ["standby", "off"])
def test_it_ramps_to_zero_before_it_leaves_on(bench, state):
    bench.run("SETT", 4)
    ticket = bench.send("POWR", state)
    bench.advance(1)
    assert (bench.read().state, bench.read().current) == ("on", pytest.approx(2, abs=0.25))
    ticket.wait()
    assert (bench.read().state, bench.read().current) == (state, 0)
    assert "send POWR on first" in error_of(bench, "SETT", 1).detail
    bench.run("POWR", "on")
    bench.run("POWR", "on")
    assert (bench.read().state, bench.read().current) == ("on", 0)


def test_slew_slows_later_ramps_and_cannot_pass_the_element_list(bench):
    assert error_of(bench, "SLEW", 3).code == "outOfLimits"
    bench.run("SLEW", 0.5)
    bench.send("SETT", 10)
    bench.advance(4)
    assert bench.read().current == pytest.approx(2, abs=0.1)


def test_a_cycle_goes_to_both_limits_and_back():
    bench, seen = simulated(min=-2, max=3), []
    bench.run("SETT", 1)
    ticket = bench.send("CYCL", 2)
    while not ticket.done:
        bench.advance(0.05)
        seen.append(bench.read().current)
    moves = [after - before for before, after in pairwise(seen) if after != before]
    assert sum(first * second < 0 for first, second in pairwise(moves)) == 4
    assert (max(seen), min(seen), seen[-1]) == pytest.approx((3, -2, 1), abs=0.11)
    assert error_of(simulated(max=""), "CYCL").code == "commandRefused"


def test_a_simulated_ramp_goes_on_while_its_devil_is_away():
    bench = simulated()
    bench.send("SETT", 10)
    bench.restart()
    bench.advance(6)
    assert bench.read().current == 10


@pytest.mark.parametrize("kind", ["simulated", "FAST-PS"])
def test_a_trip_ends_the_ramp_and_holds_until_it_is_reset(kind):
    bench = SUPPLIES[kind]()
    ticket = bench.send("SETT", 10)
    bench.advance(1)
    if bench.port:
        bench.port.replies.trip()
    else:
        SimulationFile(bench.__dante__.folder).port(bench.name, "MG1").environment.write([1])
    bench.advance(0.2)
    assert "went to fault during the ramp" in ticket.error.detail
    assert "send RSET" in error_of(bench, "POWR", "on").detail
    bench.run("RSET")
    assert bench.read().state == "off"


def test_a_fastps_ramps_by_itself_unless_told_otherwise():
    bench = fastps()
    bench.run("SETT", 1.5)
    assert [line for line in bench.port.sent if line[-1].isdigit()] == ["MSRI:2.000000", "MWIR:1.500000"]
    bench = fastps(stepwise="yes")
    bench.run("SETT", 1.5)
    assert {line.partition(":")[0] for line in bench.port.sent if line[-1].isdigit()} == {"MWI"}


def test_a_stepwise_ramp_does_not_jump_after_a_delay():
    bench = scpi()
    ticket = bench.send("SETT", 15)
    bench.advance(1)
    bench.clock.sleep(4)
    ticket.wait()
    steps = [float(line[5:]) for line in bench.port.sent if line.startswith("CURR ")]
    assert max(after - before for before, after in pairwise(steps)) == pytest.approx(0.5)


def test_a_fastps_refusal_has_its_cause_and_reserves_nothing():
    bench = fastps()
    assert (error := error_of(bench, "SETT", 25)).code == "outOfLimits"
    assert "#NAK:10" in error.detail
    bench.port.replies.local = True
    assert error_of(bench, "SETT", 1).code == "localMode"
    assert bench.read().owner is None


def test_a_ramp_that_never_arrives_fails():
    bench = fastps()
    bench.port.replies.stuck = True
    assert error_of(bench, "SETT", 5).code == "commandStalled"
    assert bench.port.replies.target == 0
    assert "the ramp to 5 A ended at" in error_of(scpi(FakeScpiSupply(lag=100)), "SETT", 5).detail


def test_a_scpi_error_ends_the_command_but_an_older_one_does_not():
    bench = scpi()
    bench.port.replies.errors.append('-113,"Undefined header"')
    bench.run("SETT", 19.5)
    assert (error := error_of(bench, "SETT", 25)).code == "outOfLimits"
    assert "Data out of range" in error.detail


def test_a_scpi_supply_is_switched_on_at_zero_whatever_was_left_in_it():
    device = FakeScpiSupply()
    device.on, device.setpoint = False, 15.0
    scpi(device).run("POWR", "on")
    assert (device.on, device.setpoint) == (True, 0)


def test_a_scpi_fault_is_one_of_the_named_bits_and_a_reset_leaves_the_output_off():
    bench = scpi(fault_bits=0b10000)
    bench.port.replies.questionable = 0b1
    bench.advance(1)
    assert bench.read().state == "on"
    bench.port.replies.questionable = 0b10001
    bench.advance(1)
    assert bench.read().state == "fault"
    bench.run("RSET")
    assert bench.read().state == "off"


def test_a_change_of_sign_goes_through_zero_and_standby_and_waits_for_the_coil():
    device = FakeScpiSupply(lowest=0, lag=0.3)
    bench = scpi(device, unipolar=True)
    bench.run("SETT", 5)
    bench.run("SETT", -3)
    ((was_on, current),) = device.switched_at
    assert not was_on
    assert abs(current) <= 0.01
    assert (device.reverse, device.setpoint) == (True, 3)
    assert (bench.read().state, bench.read().setpoint) == ("on", -3)


def test_the_switch_stays_put_while_current_flows_in_a_supply_that_is_off():
    device = FakeScpiSupply(lowest=0, lag=1000)
    device.on, device.current = False, 8.0
    assert "the polarity was not changed" in error_of(scpi(device, unipolar=True), "POLA", "-").detail
    assert not device.switched_at


def test_a_switch_that_does_not_move_is_an_error_and_no_current_follows():
    device = FakeScpiSupply(lowest=0)
    device.welded = True
    assert "did not move" in error_of(scpi(device, unipolar=True), "SETT", -3).detail
    assert (device.on, device.setpoint) == (False, 0)


def test_polarity_is_for_unipolar_supplies_with_a_switch():
    assert "bipolar" in error_of(simulated(), "POLA", "-").detail
    bench = simulated(unipolar=True)
    bench.run("SETT", 2)
    bench.run("POLA", "-")
    assert (bench.read().current, bench.read().state) == (0, "on")
    bench.run("SETT", -2)
    assert bench.read().current == -2
    with pytest.raises(PlantError, match="a FAST-PS has no polarity switch"):
        fastps(unipolar=True)


def test_a_healthy_ramp_of_thirty_seconds_and_more_succeeds_on_defaults():
    bench = Bench(MagnetSupply, slew=1)
    ramp = bench.send("SETT", 100)
    bench.advance(99)
    assert not ramp.done
    ramp.wait()
    assert bench.read().current == 100


@pytest.mark.parametrize("state", ["on", "standby", "off"])
@pytest.mark.parametrize("make", [simulated, scpi])
def test_the_polarity_switch_is_a_reading_that_holds_at_zero_current_in_any_state(make, state):
    bench = make(unipolar=True)
    bench.run("POWR", state)
    assert bench.read().polarity_switch == "+"
    bench.run("POLA", "-")
    assert (bench.read().polarity_switch, bench.read().setpoint, bench.read().state) == ("-", 0, state)
    bench.run("POWR", "on")
    bench.run("SETT", 0)
    bench.run("POWR", "standby")
    bench.restart()
    assert bench.read().polarity_switch == "-"
    assert make().read().polarity_switch == "none"
