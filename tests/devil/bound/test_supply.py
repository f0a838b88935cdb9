"""A magnet supply that is bound to channels."""

from itertools import pairwise

import pytest

from dante.classes.magnet import MagnetSupply
from dante.foreign.source import INVALID


@pytest.fixture
def supply(server, bound):
    """Makes a supply whose current follows its setpoint at once."""
    server.add("PS:I", 0.0)
    server.add("PS:SET", 0.0)
    server.add("PS:ON", 1, "enum", words=("Off", "On", "Fault"))
    server.on_write["PS:SET"] = lambda value: (server.put("PS:SET", value), server.put("PS:I", value))
    channels = {"current__channel": ":I", "setpoint__channel": ":SET", "state__channel": ":ON"}
    return lambda **cells: bound(MagnetSupply, "ca://PS", **channels, writable="on", min=-20, max=20, **cells)


def currents(server):
    return [value for name, value in server.writes if name == "PS:SET"]


def test_the_server_ramps_and_the_command_ends_when_the_current_has_arrived(server, supply):
    del server.on_write["PS:SET"]
    bench = supply()
    ticket = bench.send("SETT", 10)
    for current in range(1, 10):
        server.put("PS:I", float(current))
        bench.advance(8)
    assert (ticket.done, currents(server), bench.read().fraction_done) == (False, [10], pytest.approx(0.9))
    server.put("PS:I", 9.995, silently=True)
    ticket.wait(1)
    assert "current has not come to 5 in 10 s: ca://PS:I shows 9.995" in bench.error("SETT", 5).detail


def test_with_a_slew_it_ramps_in_steps_and_stop_leaves_it_where_it_is(server, supply):
    bench = supply(slew=2)
    ticket = bench.send("SETT", 10)
    bench.advance(2)
    bench.run("STOP")
    bench.advance(1)
    assert (ticket.error.code, bench.read().current) == ("stopped", pytest.approx(4, abs=0.2))
    bench.run("SETT", 5)
    assert max(after - before for before, after in pairwise(currents(server))) <= 2 * 0.0501
    assert currents(server)[-1] == 5


def test_a_supply_that_is_not_on_is_not_ramped_and_a_trip_ends_a_ramp(server, supply):
    bench = supply(slew=1)
    ticket = bench.send("SETT", 10)
    bench.advance(1)
    server.put("PS:ON", 2)
    bench.advance(0.2)
    assert "during the ramp, the supply's state is fault" in ticket.error.detail
    server.writes.clear()
    assert [bench.error(*command).code for command in (("SETT", 1), ("CYCL",), ("POWR", "on"))] == [
        "commandRefused"
    ] * 3
    assert server.writes == []


def test_it_is_switched_only_at_zero_current(server, supply):
    bench = supply()
    bench.run("SETT", 10)
    bench.run("POWR", "off")
    server.put("PS:SET", 7.0)
    bench.run("POWR", "on")
    assert server.writes[1:] == [("PS:SET", 0), ("PS:ON", 0), ("PS:SET", 0), ("PS:ON", 1)]
    bench.run("SETT", 10)
    assert "has no value for standby" in bench.error("POWR", "standby").detail
    del server.on_write["PS:SET"]
    assert "it was not switched under load" in bench.error("POWR", "off").detail
    assert (server.writes[-2:], bench.read().state) == ([("PS:SET", 10), ("PS:SET", 0)], "on")


def test_a_cycle_goes_to_both_limits_and_back(server, supply):
    bench = supply()
    bench.run("SETT", 3)
    bench.run("CYCL", 2)
    assert currents(server) == [3, 20, -20, 20, -20, 3]


def test_a_synchronous_ramp_takes_its_time_with_one_write_at_a_time(server, supply):
    bench = supply()
    assert "slew rate is 10 A/s" in bench.error("SRMP", 20, 1).detail
    server.slow.add("PS:SET")
    ticket = bench.send("SRMP", 10, 2)
    for _ in range(10):
        bench.advance(0.1)
        assert len(server.pending) == 1
        server.complete()
    assert bench.read().current == pytest.approx(5, abs=0.6)
    server.slow.clear()
    server.complete()
    ticket.wait(1.1)
    assert currents(server) == sorted(currents(server))
    assert bench.read().current == 10


def test_a_synchronous_ramp_fails_when_the_current_does_not_follow(server, supply):
    del server.on_write["PS:SET"]
    assert "fell behind the ramp" in supply().error("SRMP", 10, 10).detail


def test_stop_fails_while_the_server_ramps_for_somebody_else(server, supply):
    bench = supply()
    server.put("PS:SET", 10.0)
    server.put("PS:I", 4.0)
    bench.advance(0.1)
    assert "its current is 4 and its setpoint 10, and it has no stop.channel" in bench.error("STOP").detail
    server.put("PS:I", 10.0)
    bench.advance(0.1)
    bench.run("STOP")
    server.set_up(False)
    bench.advance(0.1)
    assert "its current is not known" in bench.error("STOP").detail


def test_a_supply_that_carries_current_is_not_taken_for_off(server, supply):
    bench = supply()
    bench.run("SETT", 10)
    server.put("PS:ON", 0, silently=True)
    assert "its state is off, but its current is 10" in bench.error("POWR", "on").detail
    assert server.writes == [("PS:SET", 10)]
    bench.run("POWR", "off")
    assert server.writes[1:] == [("PS:SET", 0), ("PS:ON", 0)]


def test_a_supply_that_another_client_has_just_switched_on_keeps_its_setpoint(server, supply):
    server.put("PS:ON", 0)
    server.put("PS:SET", 5.0)
    bench = supply()
    server.put("PS:ON", 1, silently=True)
    bench.run("POWR", "on")
    assert currents(server) == []


def test_steps_end_when_they_do_not_reach_the_supply(server, supply):
    server.on_write["PS:SET"] = lambda value: server.put("PS:SET", value, severity=INVALID, status="COMM")
    assert "does not follow the ramp" in supply(slew=1).error("SETT", 20).detail
    assert max(currents(server)) < 2.6
