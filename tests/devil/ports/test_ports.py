"""Each kind of port carries lines, keeps replies in step with their questions, and sends one command at a time."""

import socket
import sys
import termios

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyvisa.constants import InterfaceType

from dante import CommandError
from dante.classes.channels import AnalogueInput
from dante.testing import Bench, ScriptedPort
from tests.devil.ports.echo import TRANSPORTS, Echo, FakeVisaInstrument, echo
from tests.harness import wait_for
from tests.instruments import SerialServer, TcpServer


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_each_kind_of_address_carries_lines_with_the_elements_terminators(transport):
    kind, address = TRANSPORTS[transport]
    with kind(echo, "\r", "\r\n") as server:
        bench = Bench(Echo, address=address(server), terminator="CR", reply_terminator="CRLF")
        assert (bench.read().first, bench.read().second, bench.read().quality) == ("A?", "B?", "good")
        bench.run("SAY", "25 °C")
        assert server.received == ["A?", "B?", "SAY 25 °C", "A?", "B?"]


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_replies_that_come_after_their_time_out_answer_no_later_question(transport):
    def wake_at_the_next_question(line):
        owed.append(line)
        if line == "LATE?":
            return None
        return "\n".join(owed.pop(0) for _ in list(owed))

    kind, address = TRANSPORTS[transport]
    owed = []
    with kind(wake_at_the_next_question) as server:
        bench = Bench(Echo, address=address(server), timeout=0.3)
        wait_for(lambda: bench.advance(10) or bench.read().quality == "good")
        assert "no answer in 0.3 s" in bench.send("ASK", "LATE?").error.detail
        wait_for(lambda: bench.advance(10) or bench.read().quality == "good")
        assert (bench.read().first, bench.read().second) == ("A?", "B?")
        assert not owed


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0, 12), st.integers(1, 8)), max_size=4))
def test_no_hang_of_any_length_puts_replies_out_of_step(hangs):
    """The device answers nothing until a moment, and then all that it owes."""

    def reply(line):
        port.delay = max(awake_at - bench.clock.monotonic(), 0) if bench else 0
        return line

    bench, awake_at, port = None, 0, ScriptedPort(reply)
    bench = Bench(Echo, port, timeout=1)
    for seconds, periods in [*hangs, (0, 20)]:
        awake_at = max(awake_at, bench.clock.monotonic() + seconds)
        for _ in range(periods if seconds else 60):
            bench.advance(0.5)
            assert (bench.read().first, bench.read().second) == ("A?", "B?")
    bench.advance(20)
    assert bench.read().quality == "good"


def test_a_command_is_never_sent_twice_to_get_back_in_step():
    bench = Bench(Echo, ScriptedPort(echo), timeout=1)
    bench.port.replies = lambda line: None
    bench.advance(1)
    bench.port.replies = echo
    bench.run("ASK", "FIRE?")
    assert bench.port.sent.count("FIRE?") == 1


def test_a_device_that_hangs_up_when_idle_is_no_failure():
    with TcpServer(echo) as server:
        bench = Bench(Echo, address=server.address)
        server.hanging_up = True
        wait_for(lambda: not server.connected)
        server.hanging_up = False
        bench.advance(0.6)
        assert (bench.messages(), server.connections) == ([], 2)


@pytest.mark.parametrize("text", ["a\nOUTP ON", "a\rOUTP ON", "a;OUTP ON", "a\x03", "a\u2028b", "a\x85b", "a!b"])
def test_a_text_parameter_cannot_inject_a_second_command(text):
    bench = Bench(Echo, ScriptedPort(echo), terminator="0x21")
    assert bench.send("SAY", text).error.code == "badParameter"
    assert (bench.port.sent, bench.read().owner) == (["A?", "B?"], None)


def test_a_class_names_its_own_separators():
    class Plain(Echo, code="PLN", separators="&"):
        pass

    bench = Bench(Plain, ScriptedPort(echo))
    bench.run("SAY", "a;b")
    assert bench.send("SAY", "a&b").error.code == "badParameter"


@pytest.mark.parametrize("end", "\r\n")
def test_the_port_itself_sends_no_line_with_a_line_end_in_it(end):
    bench = Bench(Echo, ScriptedPort(echo))
    assert "was not sent" in bench.send("RAW", ord(end)).error.detail
    assert set(bench.port.sent) == {"A?", "B?"}


def test_a_wrong_terminator_is_named_and_latin_1_is_understood():
    with TcpServer(lambda line: b"21 \xb0C", "\n", "\r") as server:
        assert Bench(Echo, address=server.address, reply_terminator="CR").read().first == "21 °C"
    bench = Bench(Echo, ScriptedPort(echo))
    bench.__dante__.stream.receive = lambda seconds, parts=[b"", b"A?\r"]: parts.pop() if parts else b""
    bench.advance(0.6)
    assert "came, but not the terminator" in bench.messages()[0].detail


def test_a_serial_line_gets_its_settings_and_has_one_user():
    with SerialServer(echo) as server:
        first = Bench(Echo, address=f"serial://{server.path}?baud=4800&format=8N2")
        _, _, control, _, speed, _, _ = termios.tcgetattr(server.slave)
        assert (first.read().quality, speed, bool(control & termios.CSTOPB)) == ("good", termios.B4800, True)
        assert "another process has the line" in Bench(Echo, address=server.path).read().quality_reason
    first.advance(1)
    assert [message.code for message in first.messages()] == ["connectionLost"]


@pytest.mark.parametrize(("module", "address"), [("serial", "/dev/absent"), ("pyvisa", "ASRL/dev/absent::INSTR")])
def test_a_missing_extra_says_what_to_install(monkeypatch, module, address):
    monkeypatch.setitem(sys.modules, module, None)
    assert "pip install 'dante-control[hardware]'" in Bench(Echo, address=address).messages()[0].detail


def test_a_gpib_instrument_is_cleared_after_a_time_out_and_never_read_unasked(monkeypatch):
    class GpibInstrument(FakeVisaInstrument):
        def write_raw(self, data):
            super().write_raw(data.strip())  # its end is marked by EOI alone

        def read_raw(self):
            assert self.output
            return super().read_raw()

        def clear(self):
            self.output.clear()

    instrument = GpibInstrument(InterfaceType.gpib)
    instrument.install(monkeypatch)
    bench = Bench(Echo, address="GPIB0::5::INSTR")
    instrument.slow = True
    assert bench.send("ASK", "LATE?").error.code == "connectionLost"
    instrument.slow = False
    bench.advance(2)
    assert (bench.read().first, bench.read().second, bench.read().quality) == ("A?", "B?", "good")


def test_a_silent_modbus_server_is_a_lost_connection():

    with socket.create_server(("127.0.0.1", 0)) as silent:
        bench = Bench(AnalogueInput, address=f"modbus://127.0.0.1:{silent.getsockname()[1]}", register=0, timeout=0.2)
        assert "answer in 0.2 s" in bench.read().quality_reason
        assert [message.code for message in bench.messages()] == ["connectionLost"]


def test_a_line_written_to_a_device_that_has_fallen_silent_is_not_done_and_one_that_was_answered_is():
    port = ScriptedPort(echo)
    bench = Bench(Echo, port)
    port.replies = {"BYE?": "BYE?"}
    bench.run("ASK", "BYE?")
    with pytest.raises(CommandError, match="not known whether the device took SAY") as caught:
        bench.run("SAY", "more")
    assert (caught.value.code, "SAY more" in port.sent) == ("connectionLost", True)
