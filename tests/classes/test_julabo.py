import pytest

from dante import CommandError
from dante.classes.julabo import Circulator, SimulatedCirculator
from dante.testing import Bench, ScriptedPort


def test_a_circulator_that_acknowledges_nothing_works_too():
    bench = Bench(Circulator, ScriptedPort(SimulatedCirculator()))
    bench.run("SETT", 29)
    bench.run("POWR", "on")
    bench.advance(70)
    assert (bench.read().temperature, bench.read().status) == (29, "03 REMOTE START")
    with pytest.raises(CommandError, match=r"ignored 150 °C and stays at 29 °C"):
        bench.run("SETT", 150)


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
