"""The supplies' drivers cope with the peculiarities of particular models."""

import math
import re

import pytest

from dante.classes.magnet import MagnetSupply
from dante.testing import Bench, ScriptedPort
from tests.classes.supplies import LIMITS, error_of, fastps, scpi
from tests.instruments import FakeFastPs, FakeScpiSupply, TcpServer


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("stepwise", [False, True])
def test_a_fastps_whose_current_falls_shows_the_setpoint_last_commanded(stepwise, restarted):
    bench = fastps(stepwise=stepwise)
    bench.run("SETT", 10)
    device = bench.port.replies
    device.current = device.target = 3.0
    if restarted:
        bench.restart()
    bench.advance(1)
    assert (bench.read().current, bench.read().setpoint) == (3, 10)


def test_a_fastps_shows_the_setpoint_that_another_client_commanded_last():
    bench = fastps()
    bench.run("SETT", 10)
    device = bench.port.replies
    for command, setpoint in (("MWI:2", 2), ("MWIR:2.1", 2.1), ("MWI:7", 7)):
        device.reply(command)
        bench.advance(2)
        device.current = device.target = 0.0
        bench.advance(1)
        assert bench.read().setpoint == setpoint


def test_steps_start_from_the_current_of_a_fastps_that_was_last_ramped_by_itself():
    device = FakeFastPs()
    device.reply("MWIR:10")
    device.advance(5)
    bench = fastps(device, stepwise=True)
    bench.send("SETT", 11)
    bench.advance(0.1)
    assert 10 <= device.current < 10.3


def test_a_fastps_shows_local_control_voltage_regulation_and_its_interlocks():
    bench = fastps()
    device = bench.port.replies
    device.bits = 0b01 << 2
    bench.advance(1)
    assert (bench.read().remote, bench.read().supply_status) == (False, "local control")
    device.bits = 1 << 5
    bench.advance(1)
    assert (bench.read().remote, bench.read().supply_status) == (True, "voltage regulation")
    assert math.isnan(bench.read().setpoint)
    assert "does not regulate its current" in error_of(bench, "SETT", 1).detail
    device.trip()
    device.bits = 1 << 27
    assert "in fault (external interlock 2)" in error_of(bench, "POWR", "on").detail


@pytest.mark.parametrize("end", ["\r", "\r\n"])
def test_a_fastps_may_end_its_replies_with_cr_alone(end):
    with TcpServer(FakeFastPs(), "\r", end) as server:
        bench = Bench(MagnetSupply, address=f"fastps://127.0.0.1:{server.port}", stepwise=True, timeout=20)
        assert bench.read().quality == "good"
        bench.run("SETT", 1)
        assert bench.read().current == 1


class Protected(FakeScpiSupply):
    """While a protection has tripped it gives no current, and still calls its output on."""

    def __init__(self, clears):
        super().__init__()
        self.clears, self.setpoint, self.persists = clears, 15.0, False

    def advance(self, seconds):
        self.current = self.setpoint if self.on and not self.questionable else 0.0

    def reply(self, line):
        if not line.endswith("PROT:CLE"):
            return super().reply(line)
        if line not in self.clears:
            self.errors.append('-113,"Undefined header"')
        elif line == self.clears[-1] and not self.persists:
            self.questionable = 0
        return None


@pytest.mark.parametrize("fault_bits", [0, 1024])
@pytest.mark.parametrize("clears", [["OUTP:PROT:CLE"], ["VOLT:PROT:CLE", "CURR:PROT:CLE"]])
def test_a_scpi_reset_clears_a_trip_and_the_output_does_not_come_back(clears, fault_bits):
    device = Protected(clears)
    device.questionable = 1024
    bench = scpi(device, fault_bits=fault_bits)
    bench.run("RSET")
    assert (device.questionable, bench.read().state, bench.read().current) == (0, "off", 0)


def test_a_scpi_reset_leaves_a_working_supply_on():
    bench = scpi(Protected(["OUTP:PROT:CLE"]))
    bench.run("RSET")
    assert (bench.read().state, bench.read().current) == ("on", 15)


@pytest.mark.parametrize(("clears", "said"), [([], "knows none of"), (["OUTP:PROT:CLE"], "still there")])
def test_a_scpi_reset_that_clears_nothing_is_not_done(clears, said):
    device = Protected(clears)
    device.questionable, device.persists = 16, True
    assert said in error_of(scpi(device), "RSET").detail


class SilentlyRefusing(FakeScpiSupply):
    """It refuses every current, and like a TDK-Lambda Genesys logs no error until it is told to."""

    def __init__(self, can_log):
        super().__init__(lowest=99)
        self.can_log, self.logs, self.setpoint = can_log, False, 15.0

    def reply(self, line):
        self.logs |= self.can_log and line == "SYST:ERR:ENAB"
        answer = super().reply(line)
        self.errors = self.errors if self.logs else []
        return answer


@pytest.mark.parametrize(("can_log", "said"), [(True, "Data out of range"), (False, "would come on at 15 A")])
def test_a_scpi_supply_that_did_not_take_zero_is_not_switched_on(can_log, said):
    device = SilentlyRefusing(can_log)
    device.on = False
    assert said in error_of(scpi(device), "POWR", "on").detail
    assert not device.on


def test_a_ramp_ends_early_when_a_scpi_supply_ignores_its_steps_in_silence():
    bench = scpi(SilentlyRefusing(can_log=False))
    assert "does not take its settings" in error_of(bench, "SETT", 0).detail


def test_each_command_for_one_of_several_scpi_outputs_names_its_channel():
    output = FakeScpiSupply()

    def mainframe(line):
        if match := re.fullmatch(r"(\S+) \(@2\)|(\S+ \S+),\(@2\)", line):
            return output.reply(match[1] or match[2])
        assert line in ("*CLS", "SYST:ERR?", "SYST:ERR:ENAB")
        return output.reply(line)

    bench = Bench(
        MagnetSupply, ScriptedPort(lambda line: output.advance(1) or mainframe(line)), scpi_channel=2, **LIMITS
    )
    for command in (("POWR", "off"), ("RSET",), ("POWR", "on"), ("SETT", 2), ("STOP",)):
        bench.run(*command)
    assert (output.on, output.setpoint, bench.read().current) == (True, 2, 2)
