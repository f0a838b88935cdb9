"""Writing, reading back and stopping, for bound elements."""

import numpy
import pytest

from dante import CommandError
from dante.classes.foreign import ForeignChannel
from dante.classes.kicker import Kicker
from dante.classes.rf import RfStation
from dante.foreign.source import INVALID


def test_without_writable_every_command_is_refused_and_nothing_is_written(server, bound):
    server.add("K:V", 1.0)
    server.add("K:Stop", 0, "int")
    bench = bound(Kicker, "ca://K", setpoint__channel=":V", stop__channel=":Stop", trig__channel=":Stop")
    for command in (("SETT", 2), ("TRIG",), ("STOP",)):
        error = bench.error(*command)
        assert (error.code, "column writable" in error.detail) == ("commandRefused", True)
    assert "column writable" in bound(ForeignChannel, "ca://K:V").error("SETT", 2).detail
    assert (server.writes, bench.read().owner) == ([], None)


@pytest.mark.parametrize(
    ("type", "info", "start", "value", "written"),
    [
        ("float", {}, 0.0, 2.5, 2.5),
        ("int", {"type": "int"}, 0, 2**62 + 1, 2**62 + 1),
        ("bool", {"type": "enum", "words": ("Shut", "Open")}, 0, True, 1),
        ("enum", {"type": "enum", "words": ("In", "Out")}, 0, "out", 1),
        ("str", {"type": "str"}, "", "two words", "two words"),
        ("float[4]", {"count": 4}, numpy.zeros(1), [1.5, 2.0], [1.5, 2.0]),
    ],
)
def test_each_type_is_written_and_the_same_value_twice_is_sent_twice(server, bound, type, info, start, value, written):
    server.add("X", start, **info)
    bench = bound(ForeignChannel, "ca://X", type=type, writable="on")
    bench.run("SETT", value)
    bench.run("SETT", value)
    assert server.writes == [("X", written)] * 2


def test_a_word_that_the_channel_lacks_is_refused_with_the_words_that_it_has(server, bound):
    server.add("X", 0, "enum", words=("In", "Out"))
    error = bound(ForeignChannel, "ca://X", type="enum", writable="on").error("SETT", "half")
    assert (error.code, "one of In, Out" in error.detail, server.writes) == ("badParameter", True, [])


def test_a_value_beyond_the_server_s_limits_is_an_error_with_and_without_a_column(server, bound):
    server.add("X", 0.0, low=0, high=10)
    server.on_write["X"] = lambda value: server.put("X", min(value, 10.0))
    bench = bound(ForeignChannel, "ca://X", writable="on")
    assert (bench.error("SETT", 50).code, server.writes, bench.read().owner) == ("outOfLimits", [], None)
    error = bound(ForeignChannel, "ca://X", writable="on", max=100).error("SETT", 50)
    assert (error.code, "ca://X was set to 50, but shows 10" in error.detail) == ("deviceError", True)


def test_a_read_after_done_is_new_although_the_monitor_is_silent_and_float32_may_round(server, bound):
    server.add("X", 0.0)
    server.on_write["X"] = lambda value: server.put("X", float(numpy.float32(value)), silently=True)
    bench = bound(ForeignChannel, "ca://X", writable="on")
    bench.run("SETT", 0.1)
    assert bench.read().value == float(numpy.float32(0.1))


def test_an_invalid_setpoint_can_be_written_and_a_write_that_leaves_it_invalid_fails(server, bound):
    server.add("X", 0.0)
    server.put("X", 0.0, severity=INVALID, status="UDF")
    bench = bound(ForeignChannel, "ca://X", writable="on")
    bench.run("SETT", 1)
    server.on_write["X"] = lambda value: server.put("X", value, severity=INVALID, status="WRITE")
    assert "after the write, ca://X is INVALID (WRITE)" in bench.error("SETT", 2).detail


def test_a_write_ends_with_its_completion_and_is_not_stalled_while_a_reading_moves(server, bound):
    server.add("M.VAL", 0.0)
    server.add("M.RBV", 0.0)
    server.slow.add("M.VAL")
    bench = bound(ForeignChannel, "ca://M", value__channel=".VAL", at__channel=".RBV", writable="on")
    ticket = bench.send("SETT", 5)
    for position in range(4):
        server.put("M.RBV", float(position))
        bench.advance(40)
    assert not ticket.done
    server.complete()
    bench.advance(0)
    assert (ticket.done, ticket.error) == (True, None)
    error = bench.error("SETT", 6)
    assert (error.code, "may still move" in error.detail, server.pending) == ("commandStalled", True, [])


def test_with_a_write_channel_the_command_waits_for_the_reading_and_uses_that_channel_s_words(server, bound):
    server.add("RF-Sts", 1, "enum", words=("Fault", "Off", "On"))
    server.add("RF-Sel", 0, "enum", words=("Off", "On"))
    cells = {"state__channel": "-Sts", "state__write_channel": "-Sel", "state__words": "off|off|on", "writable": "on"}
    bench = bound(RfStation, "ca://RF", **cells)
    ticket = bench.send("SWTC", "on")
    bench.advance(5)
    assert (ticket.done, server.writes) == (False, [("RF-Sel", 1)])
    server.put("RF-Sts", 2)
    ticket.wait(0.1)
    assert "state has not come to off in 10 s: ca://RF-Sts shows on" in bench.error("SWTC", "off").detail
    server.describe("RF-Sel", words=("Enable", "Disable"))
    bench.advance(0.1)
    assert "state.write_words" in bench.error("SWTC", "off").detail
    bound(RfStation, "ca://RF", **cells, state__write_words="on|off").run("SWTC", "on")
    assert server.writes[-1] == ("RF-Sel", 0)


def test_a_station_does_not_come_on_at_a_setpoint_outside_its_limits(server, bound):
    server.add("RF:S", 0, "enum", words=("Off", "On"))
    server.add("RF:V", 300.0)
    bench = bound(RfStation, "ca://RF", state__channel=":S", setpoint__channel=":V", writable="on", max=200)
    assert (bench.error("SWTC", "on").code, server.writes) == ("outOfLimits", [])
    bench.run("SETT", 100)
    bench.run("SWTC", "on")


def test_a_service_without_parameters_writes_its_value_and_others_have_limits_of_their_own(server, bound):
    server.add("K:T", 0, "enum", words=("Idle", "Busy", "Fire"))
    server.add("K:D", 0.0, low=0, high=100)
    cells = {"trig__channel": ":T", "trig__value": "fire", "delay__channel": ":D", "delay__min": 5}
    bench = bound(Kicker, "ca://K", **cells, writable="on")
    bench.run("TRIG")
    assert [bench.error("DELY", delay).code for delay in (4, 101)] == ["outOfLimits"] * 2
    assert bench.error("MODE", "single").code == "serviceNotFound"
    assert server.writes == [("K:T", 2)]


def test_stop_gives_the_write_up_and_ends_when_the_stop_channel_has_completed(server, bound):
    server.add("M:Go", 0.0)
    server.add("M:Stop", 0, "int")
    server.slow |= {"M:Go", "M:Stop"}
    bench = bound(ForeignChannel, "ca://M", value__channel=":Go", stop__channel=":Stop", writable="on")
    move, stop, second_stop = bench.send("SETT", 5), bench.send("STOP"), bench.send("STOP")
    bench.advance(1)
    assert (stop.done, len(server.pending), server.writes) == (False, 1, [("M:Go", 5), ("M:Stop", 1)])
    server.complete()
    stop.wait(0)
    assert (move.error.code, second_stop.done) == ("stopped", False)
    with pytest.raises(CommandError, match=r"has not completed its write in 4 s\. The hardware may still move"):
        second_stop.wait(5)
    server.set_up(False)
    bench.advance(0.1)
    assert bench.error("STOP").code == "connectionLost"


def test_stop_in_the_record_that_is_being_written_does_not_queue_behind_that_write(server, bound):
    server.add("M.VAL", 0.0)
    server.add("M.STOP", 0, "int")
    bound(ForeignChannel, "ca://M", value__channel=".VAL", stop__channel=".STOP", writable="on").run("STOP")
    assert server.writes_without_waiting == ["M.STOP"]


def test_without_a_stop_channel_stop_fails_only_if_it_ends_a_write(server, bound):
    server.add("X", 0.0)
    server.slow.add("X")
    bench = bound(ForeignChannel, "ca://X", writable="on")
    bench.run("STOP")
    move = bench.send("SETT", 5)
    assert "no stop.channel. The hardware may still move" in bench.error("STOP").detail
    assert (move.error.code, server.pending) == ("stopped", [])


def test_a_write_fails_with_the_server_s_loss_and_none_is_tried_until_it_is_back(server, bound):
    server.add("X", 0.0)
    server.slow.add("X")
    bench = bound(ForeignChannel, "ca://X", writable="on")
    move = bench.send("SETT", 5)
    server.set_up(False)
    bench.advance(0.1)
    assert (move.error.code, bench.error("SETT", 6).code) == ("outcomeUnknown", "connectionLost")
    server.set_up(True)
    bench.advance(1)
    assert server.writes == [("X", 5)]


def test_the_allowance_for_rounding_hides_no_small_change_that_was_ignored(server, bound):
    server.add("RF", 499_654_000.0)
    server.on_write["RF"] = lambda _: None
    error = bound(ForeignChannel, "ca://RF", writable="on").error("SETT", 499_654_010)
    assert "was set to 499654010, but shows 499654000" in error.detail


def test_of_two_values_with_one_meaning_the_one_with_that_word_is_written(server, bound):
    server.add("RF", 2, "enum", words=("Fault", "Off", "On"))
    bound(RfStation, "ca://R", state__channel="F", state__words="off|off|on", writable="on").run("SWTC", "off")
    assert server.writes == [("RF", 1)]


@pytest.mark.parametrize("service", ["STOP", "TRIG"])
def test_a_service_whose_record_could_not_reach_its_device_fails(server, bound, service):
    server.add("K:V", 0.0)
    server.add("K:Do", 0, "int")
    bench = bound(Kicker, "ca://K", setpoint__channel=":V", stop__channel=":Do", trig__channel=":Do", writable="on")
    server.on_write["K:Do"] = lambda value: server.put("K:Do", value, severity=INVALID, status="COMM")
    assert "after the write, ca://K:Do is INVALID (COMM)" in bench.error(service).detail
    server.on_write["K:Do"] = lambda value: server.put("K:Do", value, severity=INVALID, status="UDF")
    bench.run(service)


def test_without_a_stop_channel_stop_fails_after_a_write_whose_end_was_not_seen(server, bound):
    server.add("X", 0.0)
    server.slow.add("X")
    bench = bound(ForeignChannel, "ca://X", writable="on")
    bench.send("SETT", 5)
    for is_up in (False, True):
        server.set_up(is_up)
        bench.advance(0.1)
        assert "may have reached the server" in bench.error("STOP").detail
    server.slow.clear()
    bench.run("SETT", 5)
    bench.run("STOP")
