"""STOP and switching off reach the hardware, whatever state it is in and whatever can be read of it."""

from itertools import pairwise

import pytest

from dante.classes.julabo import Circulator, SimulatedCirculator
from dante.classes.kicker import Kicker
from dante.classes.magnet import MagnetSupply
from dante.testing import Bench, ScriptedPort
from tests.classes.supplies import LIMITS, error_of, fastps, scpi, simulated
from tests.instruments import FakeFastPs, FakeScpiSupply


def replace_answer(bench, question, answer):
    """From now on the device gives this answer to one question."""
    device = bench.port.replies
    usual_reply = device.reply
    device.reply = lambda line: answer if line == question else usual_reply(line)


def ramping_by_itself(make):
    bench = make()
    bench.send("SETT", 20)
    bench.advance(1)
    bench.restart()
    bench.advance(1)
    return bench


@pytest.mark.parametrize("make", [simulated, fastps])
def test_stop_halts_a_ramp_that_outlived_its_devil(make):
    bench = ramping_by_itself(make)
    bench.run("STOP")
    bench.advance(20)
    assert bench.read().current == bench.read().setpoint == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("answer", [None, "nonsense"])
@pytest.mark.parametrize("question", ["MST", "MRV", "MWI:?", "MWIR:?"])
def test_stop_halts_a_fastps_although_a_question_fails(question, answer):
    bench = ramping_by_itself(lambda: fastps(timeout=0.1))
    replace_answer(bench, question, answer)
    bench.advance(1)
    bench.run("STOP")
    bench.advance(20)
    assert bench.port.replies.current == bench.port.replies.target < 10


def test_a_fastps_whose_current_cannot_be_read_goes_back_to_where_it_was_seen_and_stop_says_so():
    bench = ramping_by_itself(fastps)
    replace_answer(bench, "MRI", "nonsense")
    bench.advance(2)
    assert "where it was last seen" in error_of(bench, "STOP").detail
    assert bench.port.replies.target == pytest.approx(4, abs=1.1)
    assert bench.port.replies.current > 7  # with no jump


@pytest.mark.parametrize(
    ("obstacle", "said"),
    [
        (lambda bench: setattr(bench.port, "connected", False), "not connected"),
        (lambda bench: setattr(bench.port.replies, "local", True), "local mode"),
        (lambda bench: setattr(bench.port.replies, "bits", 1 << 12), "goes on ramping"),
        (lambda bench: setattr(bench.port.replies, "bits", 1 << 13), "waveform"),
    ],
)
def test_stop_fails_when_a_fastps_may_still_move(obstacle, said):
    bench = ramping_by_itself(fastps)
    obstacle(bench)
    assert said in error_of(bench, "STOP").detail


def test_stop_fails_when_a_scpi_supply_cannot_be_reached():
    bench = scpi()
    bench.port.connected = False
    assert error_of(bench, "STOP").code == "connectionLost"


def test_stop_ends_a_kickers_firing_and_leaves_it_charged():
    bench = Bench(Kicker)
    bench.run("SETT", 5)
    bench.run("MODE", "continuous")
    bench.advance(2.5)
    bench.run("STOP")
    bench.advance(10)
    assert (bench.read().pulses, bench.read().mode, bench.read().voltage) == (2, "single", 5)


@pytest.mark.parametrize("stepwise", [False, True])
def test_a_fastps_that_ignores_a_setpoint_question_is_good_and_is_asked_it_at_most_once(stepwise):
    bench = fastps(stepwise=stepwise)
    bench.run("POWR", "off")
    replace_answer(bench, "MWIR:?", None)
    bench.restart()
    bench.port.sent.clear()
    bench.run("POWR", "on")
    bench.run("SETT", 3)
    bench.advance(10)
    assert (bench.read().quality, bench.read().state, bench.read().setpoint) == ("good", "on", 3)
    assert bench.port.sent.count("MWIR:?") == (not stepwise)
    assert bench.messages() == []
    bench.run("POWR", "off")
    assert not bench.port.replies.on


def test_a_fastps_that_ignores_the_slew_command_ramps_in_steps():
    bench = fastps()
    replace_answer(bench, "MSRI:2.000000", None)
    bench.run("SETT", 3)
    assert bench.port.replies.setpoints == {"MWI": 3, "MWIR": 0}


def test_a_scpi_supply_needs_no_error_queue():
    bench = scpi()
    replace_answer(bench, "SYST:ERR?", None)
    bench.run("SETT", 3)
    bench.run("POWR", "off")
    assert (bench.read().quality, bench.read().state) == ("good", "off")


@pytest.mark.parametrize("midway", [False, True])
@pytest.mark.parametrize("answer", [None, "nonsense"])
@pytest.mark.parametrize(
    ("make", "question"), [(fastps, "MRV"), (scpi, "MEAS:VOLT?"), (scpi, "MEAS:CURR?"), (scpi, "STAT:QUES:COND?")]
)
def test_a_supply_that_cannot_be_read_is_ramped_down_and_switched_off(make, question, answer, midway):
    bench = make(fault_bits=1, stepwise=True)
    bench.run("SETT", 6)
    bench.port.sent.clear()
    if midway:
        ticket = bench.send("POWR", "off")
        bench.advance(1)
    replace_answer(bench, question, answer)
    bench.advance(1)
    assert bench.read().quality == "invalid"
    (ticket if midway else bench.send("POWR", "off")).wait()
    steps = [6, *(float(line[4:]) for line in bench.port.sent if line[:4] in ("MWI:", "CURR") and "?" not in line)]
    assert (bench.port.replies.on, steps[-1]) == (False, 0)
    assert all(0 <= before - after < 0.51 for before, after in pairwise(steps))


@pytest.mark.parametrize(("make", "question"), [(fastps, "MST"), (scpi, "OUTP?")])
def test_switching_off_is_sent_but_is_not_done_if_it_cannot_be_confirmed(make, question):
    bench = make()
    replace_answer(bench, question, None)
    bench.advance(1)
    assert "does not confirm it" in error_of(bench, "POWR", "off").detail
    assert not bench.port.replies.on


def test_a_fastps_that_only_listens_is_switched_off():
    device = FakeFastPs()
    bench = fastps(device)
    bench.port.replies = lambda line: device.reply(line) and None
    bench.advance(1)
    assert error_of(bench, "POWR", "off").code == "connectionLost"
    assert not device.on


def test_a_subclass_whose_own_reading_fails_is_switched_off():
    class Cooled(MagnetSupply, code="MGC"):
        def control(self):
            super().control()
            float(self.port.query("TEMP?"))

    device = FakeScpiSupply()
    device.setpoint = 5.0
    bench = Bench(Cooled, ScriptedPort(device), **LIMITS)
    bench.run("POWR", "off")
    assert (device.on, device.setpoint, bench.read().quality) == (False, 0, "invalid")


@pytest.mark.parametrize("trouble", ["stuck", "offset", "fault"])
def test_a_supply_that_does_not_reach_zero_or_is_on_in_fault_is_switched_off(trouble):
    bench = fastps() if trouble == "stuck" else scpi(fault_bits=16)
    bench.run("SETT", 4)
    if trouble == "offset":
        replace_answer(bench, "MEAS:CURR?", "4.0")
    bench.port.replies.stuck, bench.port.replies.questionable = True, 16 * (trouble == "fault")
    bench.run("POWR", "off")
    assert not bench.port.replies.on


def test_a_failed_stop_does_not_let_switching_off_go_on():
    bench = fastps()
    bench.run("SETT", 10)
    ticket = bench.send("POWR", "off")
    bench.advance(1)
    bench.port.replies.local = True
    assert error_of(bench, "STOP").code == ticket.error.code == "localMode"
    assert "MOFF" not in bench.port.sent


def test_a_circulator_last_seen_under_manual_control_is_stopped_although_it_cannot_be_read():
    device = SimulatedCirculator()
    device.running = True
    bench = Bench(Circulator, ScriptedPort(lambda line: "01 MANUAL START" if line == "STATUS" else device.reply(line)))
    bench.port.replies = lambda line: "---.--" if line == "IN_PV_00" else device.reply(line)
    bench.advance(2)
    bench.run("POWR", "off")
    assert not device.running


@pytest.mark.parametrize("init", [MagnetSupply.__init__, lambda self: None], ids=["inherited", "its own"])
def test_a_subclass_with_a_protocol_of_its_own_is_sent_no_scpi_at_a_stop(init):
    class Foreign(MagnetSupply, code="FRN"):
        __init__ = init

        def control(self):
            self.current, self.state = float(self.port.query("I?")), "on"

        def set_current(self, current):
            try:
                yield from range(100)
            finally:
                self.port.query("HALT")

    bench = Bench(Foreign, ScriptedPort({"I?": "0", "HALT": "ok"}))
    bench.send("SETT", 1)
    bench.run("STOP")
    assert set(bench.port.sent) == {"I?", "HALT"}
