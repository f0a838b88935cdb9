"""The Julabo circulator, against its simulator and scripted replies."""

from itertools import pairwise

import pytest

from dante import CommandError
from dante.classes.julabo import Circulator, SimulatedCirculator
from dante.testing import Bench, ScriptedPort
from tests.instruments import TcpServer


def test_a_circulator_that_acknowledges_nothing_works_too():
    bench = Bench(Circulator, ScriptedPort(SimulatedCirculator()))
    bench.run("SETT", 29)
    bench.run("POWR", "on")
    bench.advance(70)
    assert (bench.read().temperature, bench.read().status) == (29, "03 REMOTE START")
    with pytest.raises(CommandError, match=r"ignored 150 °C and stays at 29 °C"):
        bench.run("SETT", 150)


@pytest.mark.parametrize("restart", [False, True])
def test_stop_holds_a_bath_that_is_on_its_way(restart):
    bench = Bench(Circulator, ScriptedPort(SimulatedCirculator()))
    bench.run("SETT", 90)
    bench.run("POWR", "on")
    bench.advance(60)
    if restart:
        bench.restart()
    bench.run("STOP")
    bench.advance(600)
    record = bench.read()
    assert (record.state, record.temperature) == ("on", pytest.approx(29, abs=0.5))


def test_stop_leaves_the_setpoint_of_a_bath_that_had_arrived_and_was_warmed_by_its_load():
    replies = {"IN_PV_00": ["20.1", "26.0"], "IN_SP_00": "20.0", "IN_MODE_05": "1", "STATUS": "03 REMOTE START"}
    bench = Bench(Circulator, ScriptedPort(replies))
    bench.advance(5)
    bench.run("STOP")
    assert bench.read().temperature == 26
    assert not any(line.startswith("OUT") for line in bench.port.sent)


def test_a_slow_acknowledgement_is_not_taken_for_the_setpoint():
    device = SimulatedCirculator()
    bench = Bench(Circulator, ScriptedPort(lambda line: device.reply(line) or ""), period=10)
    bench.port.delay = 0.6
    bench.run("SETT", 30)
    assert (bench.read().setpoint, bench.read().temperature) == (30, 24)


def test_a_circulator_under_manual_control_is_sent_nothing():
    port = ScriptedPort({"IN_PV_00": "21.3", "IN_SP_00": "20.0", "IN_MODE_05": "1", "STATUS": "01 MANUAL START"})
    assert Bench(Circulator, port).send("SETT", 30).error.code == "localMode"
    assert not any(line.startswith("OUT") for line in port.sent)


@pytest.mark.parametrize(("status", "fault"), [("-01 LOW LEVEL ALARM", True), ("-11 VALUE TOO LARGE", False)])
def test_an_alarm_is_a_fault_and_a_refused_command_is_not(status, fault):
    port = ScriptedPort({"IN_PV_00": "21.3", "IN_SP_00": "20.0", "IN_MODE_05": "0", "STATUS": status})
    assert Bench(Circulator, port).read().fault is fault


@pytest.mark.parametrize("status", ["-03 HIGH", "-04 LOW", "-20 CONDENSER", "-21 STAGE 1", "-26 PLUG", "-23 WARNING"])
def test_a_warning_is_shown_and_is_no_fault(status):
    port = ScriptedPort({"IN_PV_00": "21.3", "IN_SP_00": "20.0", "IN_MODE_05": "1", "STATUS": status})
    record = Bench(Circulator, port).read()
    assert not record.fault
    assert record.status_warning == int(status[1:3])


def test_a_circulator_gets_its_pauses_after_a_reply_and_after_a_setting():
    def reply(line):
        if bench:
            times.append((line, bench.clock.monotonic()))
        return device.reply(line)

    bench, times, device = None, [], SimulatedCirculator()
    bench = Bench(Circulator, ScriptedPort(reply))
    bench.run("SETT", 30)
    bench.run("POWR", "on")
    assert len(times) > 10
    for (line, sent), (_, following) in pairwise(times):
        assert following - sent >= (0.25 if line.startswith("OUT") else 0.01)


@pytest.mark.parametrize("shape", ["{}\n", "{}\r\n", "\x13{}\r\n\x11", "\x13\x11{}\x11\n"])
def test_a_circulator_may_end_with_lf_alone_and_send_xon_and_xoff(shape):
    def reply(line):
        return None if (answer := device.reply(line)) is None else shape.format(answer)[:-1]

    device = SimulatedCirculator()
    with TcpServer(reply, "\r", shape[-1]) as server:
        bench = Bench(Circulator, address=server.address)
        bench.run("SETT", 30)
        assert (bench.read().quality, bench.read().setpoint, bench.read().status) == ("good", 30, "02 REMOTE STOP")
