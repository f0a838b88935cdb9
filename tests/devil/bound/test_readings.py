"""The values, quality, time, units and words of bound elements."""

import numpy
import pytest

from dante.classes.foreign import ForeignChannel
from dante.classes.magnet import MagnetSupply
from dante.classes.monitors import BeamPositionMonitor, VacuumGauge
from dante.classes.rf import RfStation
from dante.devil.bound.channels import BoundChannel, ChannelQueue
from dante.foreign.source import INVALID, ChannelInfo, ChannelValue
from dante.testing import bench_plant


def test_only_the_bound_readings_exist_and_nothing_is_written_at_the_start(server, bound):
    server.add("PS:I", 12.5, unit="A")
    bench = bound(MagnetSupply, "ca://PS", current__channel=":I")
    record = bench.read()
    assert (record.current, record.quality) == (12.5, "good")
    assert not {"voltage", "setpoint", "state", "slew"} & vars(record).keys()
    assert [service.code for service in bench.view.element_class.services] == ["STOP", "RESV", "RELE"]
    assert server.writes == []


@pytest.mark.parametrize(
    ("type", "info", "value", "shown"),
    [
        ("float", {"type": "int"}, 3, 3.0),
        ("int", {"type": "float"}, 3.0, 3),
        ("bool", {"type": "enum", "words": ("Closed", "Open")}, 1, True),
        ("bool", {"type": "enum", "words": ("On", "Off")}, 1, False),
        ("enum", {"type": "enum", "words": ("Closed", "Open")}, 1, "Open"),
        ("enum", {"type": "enum", "words": ("", "")}, 1, "1"),
        ("str", {"type": "str"}, "Grüße", "Grüße"),
        ("str", {"type": "enum", "words": ("a", "b")}, 1, "b"),
        (
            "str[300]",
            {"type": "int", "count": 300, "is_bytes": True},
            numpy.frombuffer(b"x" * 200 + b"\0y", "i1"),
            "x" * 200,
        ),
        ("float[4]", {"type": "int", "count": 9}, numpy.array([1, 2]), [1.0, 2.0]),
        ("int[4]", {"type": "int"}, 7, [7]),
    ],
)
def test_each_type_of_channel_is_read(server, bound, type, info, value, shown):
    server.add("X", value, **info)
    record = bound(ForeignChannel, "ca://X", type=type).read()
    assert record.quality == "good"
    assert numpy.asarray(record.value).tolist() == shown


@pytest.mark.parametrize(
    ("type", "info", "value", "reason"),
    [
        ("float", {"type": "str"}, "1", "ca://X is of the type str, but value is float"),
        ("float", {"type": "float", "count": 5}, numpy.ones(5), "is of the type float[5], but value is float"),
        ("int", {"type": "float"}, 1.5, "is 1.5, which is not a whole number"),
        ("int", {"type": "float"}, float("nan"), "is nan, which is not a whole number"),
        ("bool", {"type": "enum", "words": ("a", "b", "c")}, 2, "is 2 (c), which is no value of value"),
        ("enum", {"type": "int"}, 1, "give them in the column value.words"),
        ("float[2]", {"type": "float", "count": 5}, numpy.ones(3), "has 3 items, but value holds 2"),
        ("str[8]", {"type": "str"}, "more than eight", "has 15 bytes of text, but value holds 8"),
    ],
)
def test_a_value_that_does_not_fit_is_invalid_with_the_reason(server, bound, type, info, value, reason):
    server.add("X", value, **info)
    bench = bound(ForeignChannel, "ca://X", type=type)
    assert (bench.read().quality, reason in bench.read().quality_reason) == ("invalid", True)
    assert [(message.code, reason in message.detail) for message in bench.messages()] == [("deviceError", True)]


def test_a_class_s_words_are_matched_in_any_case_and_an_unknown_one_is_never_a_state(server, bound):
    server.add("RF:S", 1, "enum", words=("OFF", "On", "Warming"))
    bench = bound(RfStation, "ca://RF", state__channel=":S")
    assert bench.read().state == "on"
    server.put("RF:S", 2)
    assert "ca://RF:S is 2 (Warming), which is no value of state" in bench.read().quality_reason
    assert bound(RfStation, "ca://RF", state__channel=":S", state__words="off|on|off").read().state == "off"


def test_units_precision_limits_and_words_follow_the_server_unless_a_column_gives_them(server, bound):
    server.add("X", 1.0, unit="Torr", precision=2, low=0, high=10)
    server.add("E", 0, "enum", words=("In", "Out"))
    cells = {"value__channel": "X", "screen__channel": "E", "screen__type": "enum", "writable": "on", "max": 7}
    bench, given = bound(ForeignChannel, **cells), bound(ForeignChannel, **cells, value__unit="Pa", value__precision=5)
    assert (bench.view.reading("value").unit, bench.view.reading("value").precision) == ("Torr", 2)
    assert (bench.read().min, bench.read().max) == (0, 7)
    server.describe("X", unit="mTorr", low=-1)
    server.describe("E", words=("Inserted", "Out"))
    assert (bench.view.element_class.service("SETT").parameters[0].unit, bench.read().min) == ("mTorr", -1)
    assert (bench.view.reading("screen").choices, bench.read().screen) == (("Inserted", "Out"), "Inserted")
    assert (given.view.reading("value").unit, given.view.reading("value").precision) == ("Pa", 5)


def test_the_class_s_unit_holds_only_if_the_server_gives_none(server, bound):
    server.add("G", 1e-9)
    bench = bound(VacuumGauge, pressure__channel="G")
    assert bench.view.reading("pressure").unit == "mbar"
    server.describe("G", unit="Torr")
    assert (bench.view.reading("pressure").unit, bench.read().pressure) == ("Torr", 1e-9)


def test_the_longest_unit_limits_and_words_fit_into_the_record(server, bound):
    server.add("X", 1.0, unit='"' * 99, precision=17, low=-1.2345678901234567e-300, high=1.2345678901234567e300)
    server.add("E", 99, "enum", words=[f"a long word of number {number}" for number in range(100)])
    assert bound(ForeignChannel, "ca://X", writable="on").read().max == 1.2345678901234567e300
    assert bound(ForeignChannel, "ca://E", type="enum").read().value == "a long word of number 99"


def test_the_record_has_the_server_s_time_and_a_constant_value_stays_good(server, bound):
    server.add("B:X", 0.1)
    server.add("B:Y", 0.2)
    server.put("B:X", 0.1, time=1000.0)
    server.put("B:Y", 0.2, time=631152000.0)
    bench = bound(BeamPositionMonitor, "ca://B", x__channel=":X", y__channel=":Y")
    bench.advance(60)
    assert (bench.read().time, bench.read().quality) == (631152000.0, "good")
    server.put("B:X", 0.3, time=2000.0)
    assert (bench.read().time, bench.read().x) == (2000.0, 0.3)


def test_the_archive_gets_the_server_s_time_only_if_that_clock_is_about_right(server, bound):
    server.add("X", 0.0)
    bench = bound(ForeignChannel, "ca://X")
    for error, is_trusted in ((-1.5, True), (-3600, False), (0.5, True), (3600, False)):
        bench.advance(10)
        now = bench.clock.time()
        server.put("X", 1.0, time=now + error)
        assert bench.read().time == now + error
        dated = bench.__dante__.devil.elements[bench.name].sample.time
        assert dated == pytest.approx(now + error if is_trusted else now, abs=0.1, rel=0)


def test_invalid_and_a_lost_server_show_in_the_quality_and_only_the_loss_is_an_error(server, bound):
    server.add("B:X", 0.1)
    server.add("B:Y", 0.2)
    bench = bound(BeamPositionMonitor, "ca://B", x__channel=":X", y__channel=":Y")
    server.put("B:Y", 0.0, severity=INVALID, status="UDF")
    assert (bench.read().quality_reason, bench.messages()) == ("ca://B:Y is INVALID (UDF)", [])
    server.put("B:Y", 0.0)
    server.set_up(False)
    assert bench.read().quality_reason == "ca://B:X is disconnected: the connection is lost"
    server.set_up(True)
    assert bench.read().quality == "good"
    lost, resumed = bench.messages()
    assert (lost.code, resumed.code) == ("connectionLost", "controlResumed")
    assert "other channels of ioc:5064 (ca)" in lost.detail


def test_a_channel_that_does_not_come_back_with_its_server_does_not_hide_the_next_outage(server, bound, monkeypatch):
    monkeypatch.setattr(bench_plant, "_ALIVE_TIMEOUT", 3)
    server.add("B:X", 0.1)
    server.add("B:Y", 0.2)
    bench = bound(BeamPositionMonitor, "ca://B", x__channel=":X", y__channel=":Y")
    for is_up in (False, True, False):
        server.set_up(is_up)
        bench.advance(1)
    bench.advance(10)
    assert "the connection is lost" in bench.read().quality_reason
    del server.listeners["B:Y"]
    server.set_up(True)
    bench.advance(4)
    assert bench.read().quality_reason == "ca://B:Y is disconnected: no server has answered for it"
    bench.messages()
    server.set_up(False)
    bench.advance(1)
    assert [message.code for message in bench.messages()].count("connectionLost") == 1


def test_the_recovery_of_a_flapping_channel_is_told_once_it_has_lasted(server, bound):
    server.add("X", 0.0)
    bench = bound(ForeignChannel, "ca://X")
    for is_up in [False, True] * 10:
        server.set_up(is_up)
        bench.advance(0.1)
    assert bench.messages()[-1].code == "messagesLost"
    bench.advance(6)
    assert [message.code for message in bench.messages()] == ["controlResumed"]


def test_a_channel_that_outruns_the_main_loop_keeps_its_newest_values_and_wakes_the_loop_once():
    rings, taken = [], []
    queue = ChannelQueue(lambda: rings.append(1))
    channel = BoundChannel("ca://X", None, queue, depth=4)
    channel.on_event = taken.append
    channel.on_info(ChannelInfo("int"))
    for number in range(10):
        channel.on_value(ChannelValue(number, 0.0))
    queue.deliver(0.0)
    assert ([update.value for update in taken], queue.dropped, rings) == ([6, 7, 8, 9], 6, [1])
