import socket
import sys
import termios
import types

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dante import CommandError, DeviceError, Element, Reading, service
from dante.devil.ports.connection import OutageError, SharedConnection
from dante.devil.ports.line_exchange import LineExchange
from dante.devil.ports.lines import LinePort
from dante.devil.ports.streams import Framing
from dante.testing import Bench, ScriptedPort
from dante.testing.scripted import FakeClock, ScriptedStream
from tests.harness import wait_for
from tests.instruments import SerialServer, TcpServer


class Echo(Element, code="ECH", timeout=20):
    """Asks two questions, to which the device answers with the question."""

    first = Reading(str)
    second = Reading(str)

    def control(self):
        self.first, self.second = self.port.query("A?"), self.port.query("B?")

    @service("SAY")
    def say(self, text: str):
        self.port.write(f"SAY {text}")

    @service("ASK")
    def ask(self, question: str):
        if (answer := self.port.query(question)) != question:
            raise DeviceError(f"the answer is {answer}")

    @service("RAW")
    def raw(self, terminator: int):
        self.port.write(f"A{chr(terminator)}B")


def echo(line):
    return line if line.endswith("?") else None


ROADS = {
    "tcp": (TcpServer, lambda server: server.address),
    "serial": (SerialServer, lambda server: f"serial://{server.path}"),
    "VISA socket": (TcpServer, lambda server: f"TCPIP::127.0.0.1::{server.port}::SOCKET"),
    "VISA serial": (SerialServer, lambda server: f"ASRL{server.path}::INSTR"),
}


@pytest.mark.parametrize("road", ROADS)
def test_each_kind_of_address_carries_lines_with_the_elements_terminators(road):
    kind, address = ROADS[road]
    with kind(echo, "\r", "\r\n") as server:
        bench = Bench(Echo, address=address(server), terminator="CR", reply_terminator="CRLF")
        assert (bench.read().first, bench.read().second, bench.read().quality) == ("A?", "B?", "good")
        bench.run("SAY", "25 °C")
        assert server.received == ["A?", "B?", "SAY 25 °C", "A?", "B?"]


@pytest.mark.parametrize("road", ROADS)
def test_replies_that_come_after_their_time_out_answer_no_later_question(road):
    def wake_at_the_next_question(line):
        owed.append(line)
        if line == "LATE?":
            return None
        return "\n".join(owed.pop(0) for _ in list(owed))

    kind, address = ROADS[road]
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


def test_a_command_is_never_sent_twice_to_find_the_step_again():
    bench = Bench(Echo, ScriptedPort(echo), timeout=1)
    bench.port.replies = lambda line: None
    bench.advance(1)
    bench.port.replies = echo
    bench.run("ASK", "FIRE?")
    assert bench.port.sent.count("FIRE?") == 1


def test_a_question_that_a_healthy_device_ignores_fails_only_its_command():
    bench = Bench(Echo, ScriptedPort(echo))
    assert bench.send("ASK", "NONSENSE").error.code == "deviceError"
    assert (bench.read().quality, bench.messages()) == ("good", [])


def test_a_lost_connection_is_one_error_and_is_tried_less_and_less_often():
    bench = Bench(Echo, ScriptedPort(echo), period=0.01, timeout=0.001)
    bench.port.replies, bench.port.sent = lambda line: None, []
    bench.advance(30)
    assert bench.read().quality == "invalid"
    assert len(bench.port.sent) == 9  # after 0.5, 1, 2 and 4 s, and then every 5 s
    bench.port.replies = echo
    bench.advance(5.1)
    assert [each.code for each in bench.messages()] == ["connectionLost", "controlResumed"]


def test_a_device_that_hangs_up_when_idle_is_no_failure():
    with TcpServer(echo) as server:
        bench = Bench(Echo, address=server.address)
        server.hanging_up = True
        wait_for(lambda: not server.connected)
        server.hanging_up = False
        bench.advance(0.6)
        assert (bench.messages(), server.connections) == ([], 2)


@pytest.mark.parametrize("text", ["a\nOUTP ON", "a\rOUTP ON", "a;OUTP ON", "a\x03", "a\u2028b", "a\x85b", "a!b"])
def test_a_text_parameter_cannot_smuggle_in_a_second_command(text):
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
    assert [each.code for each in first.messages()] == ["connectionLost"]


@pytest.mark.parametrize(("module", "address"), [("serial", "/dev/absent"), ("pyvisa", "ASRL/dev/absent::INSTR")])
def test_a_missing_extra_says_what_to_install(monkeypatch, module, address):
    monkeypatch.setitem(sys.modules, module, None)
    assert "pip install 'dante-control[hardware]'" in Bench(Echo, address=address).messages()[0].detail


def test_a_gpib_instrument_is_cleared_after_a_time_out_and_never_read_unasked(monkeypatch):
    import pyvisa
    from pyvisa.constants import InterfaceType, StatusCode

    class Instrument:
        resource_info = types.SimpleNamespace(interface_type=InterfaceType.gpib, resource_class="INSTR")
        slow = False

        def write_raw(self, data):
            output.append(data.strip())  # its end is marked by EOI alone

        def read_raw(self):
            assert output
            if Instrument.slow:
                raise pyvisa.VisaIOError(StatusCode.error_timeout)
            return output.pop(0)

        def clear(self):
            output.clear()

        def close(self):
            pass

    output = []
    manager = types.SimpleNamespace(open_resource=lambda name, **_: Instrument())
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda: manager)
    bench = Bench(Echo, address="GPIB0::5::INSTR")
    Instrument.slow = True
    assert bench.send("ASK", "LATE?").error.code == "connectionLost"
    Instrument.slow = False
    bench.advance(2)
    assert (bench.read().first, bench.read().second, bench.read().quality) == ("A?", "B?", "good")


class Bus:
    """Devices 1, 2 and 3 on one line, each read once a second."""

    def __init__(self, dead=()):
        self.dead, self.clock = set(dead), FakeClock()
        self.script = ScriptedPort(lambda line: None if line in self.dead else line)
        connection, line = (
            SharedConnection("bus", self.clock),
            LineExchange(ScriptedStream(self.script, self.clock), self.clock),
        )
        self.ports = {name: LinePort("bus", Framing("\n", "\n", 1, ""), name, connection, line) for name in "123"}

    def round(self):
        self.clock.sleep(1)
        return [self._read(name, port) for name, port in self.ports.items()]

    def _read(self, name, port):
        port.__dante__.is_routine = True
        try:
            return port.query(name)
        except OutageError as error:
            return f"{error.source} is out"


def test_one_dead_device_on_a_shared_line_takes_no_other_with_it():
    bus = Bus()
    bus.round()
    bus.dead = {"2"}
    assert [bus.round() for _ in range(100)] == [["1", "2 is out", "3"]] * 100
    assert bus.script.sent.count("2") < 12
    bus.dead = set()
    assert [bus.round() for _ in range(31)][-1] == ["1", "2", "3"]


def test_devices_that_are_dead_from_the_start_do_not_hide_a_live_one():
    bus = Bus(dead="12")
    assert [bus.round() for _ in range(40)][-20:] == [["1 is out", "2 is out", "3"]] * 20


def test_a_dead_line_is_one_outage_and_costs_two_time_outs_not_one_each():
    bus = Bus()
    bus.round()
    bus.dead, bus.script.sent = set("123"), []
    assert bus.round() == ["bus is out"] * 3
    assert len(bus.script.sent) == 2
    assert [bus.round() for _ in range(30)] == [["bus is out"] * 3] * 30


def test_a_silent_modbus_server_is_a_lost_connection():
    from dante.classes.channels import AnalogueInput

    with socket.create_server(("127.0.0.1", 0)) as silent:
        bench = Bench(AnalogueInput, address=f"modbus://127.0.0.1:{silent.getsockname()[1]}", register=0, timeout=0.2)
        assert "answer in 0.2 s" in bench.read().quality_reason
        assert [each.code for each in bench.messages()] == ["connectionLost"]


def test_a_line_written_to_a_device_that_has_fallen_silent_is_not_done_and_one_that_was_answered_is():
    port = ScriptedPort(echo)
    bench = Bench(Echo, port)
    port.replies = {"BYE?": "BYE?"}
    bench.run("ASK", "BYE?")
    with pytest.raises(CommandError, match="not known whether the device took SAY") as caught:
        bench.run("SAY", "more")
    assert (caught.value.code, "SAY more" in port.sent) == ("connectionLost", True)
