"""Outages and back-off on a connection, which several devices may share."""

from dante.devil.ports.connection import OutageError, SharedConnection
from dante.devil.ports.line_exchange import LineExchange
from dante.devil.ports.lines import LinePort
from dante.devil.ports.streams import Framing
from dante.testing import Bench, ScriptedPort
from dante.testing.scripted import FakeClock, ScriptedStream
from tests.devil.ports.echo import Echo, echo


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
    assert [message.code for message in bench.messages()] == ["connectionLost", "controlResumed"]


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
