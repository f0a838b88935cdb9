import enum
import math
import re
from typing import Literal

import pytest

from dante import DeviceError, Element, PlantError, Reading, RefusedError, Simulator, Static, on_demand, service
from dante.testing import Bench, ScriptedPort


class Colour(enum.Enum):
    RED = "red"
    BLUE = "blue"


class Oven(Element, code="OVN", kinds="OVN KLN", period=0.5):
    """An oven with one of everything."""

    level = Reading(float, unit="V")
    reads = Reading(int)
    steps = Reading(int)
    lit = Reading(bool)
    label = Reading(str, length=8)
    colour = Reading(Colour)
    trace = Reading(float, length=4)

    ceiling = Static(float, default=10.0, column="top")
    shade = Static(Colour, default=Colour.BLUE)

    def __init__(self):
        self.then = "nothing"

    def control(self):
        self.reads += 1
        if self.then == "fail":
            raise DeviceError("the door is open", code="ovenOpen")
        if self.then == "blunder":
            self.level = "high"
        if self.then == "doubt":
            self.mark_invalid("it is warming up")
        self.online, self.remote, self.bypass = self.then != "offline", self.then != "local", self.then == "bypass"

    @service("THEN", always=True)
    def behave(self, how: str):
        self.then = how

    @service("SETT", sets="level", limits=(0, "ceiling"))
    def set_level(self, level: float):
        self.level = level

    @service("FILL")
    def fill(self, lit: bool, label: str, colour: Colour | None = None):
        self.lit, self.label, self.colour, self.trace = lit, label, colour or self.shade, [1, 2, 3]

    @service("WAIT", stall=2)
    def wait(self, kind: Literal["moving", "stuck"]):
        try:
            while True:
                self.steps += 1
                yield self.steps / 1e4 if kind == "moving" else 0.5
        finally:
            self.label = "halted"

    @service("FAIL", expert=True)
    def fail(self, how: str):
        raise {"refuse": RefusedError("not now", code="tooHot"), "device": DeviceError("no"), "exit": SystemExit()}[how]


@pytest.fixture
def bench():
    return Bench(Oven)


def test_every_kind_of_reading_reaches_the_record(bench):
    assert math.isnan(bench.read().level)
    bench.run("FILL", "yes", "précaution")
    record = bench.read()
    assert (record.lit, record.label, record.colour, list(record.trace)) == (True, "précaut", "blue", [1, 2, 3])
    bench.run("FILL", "off", "", "RED")
    assert bench.read().colour == "red"


def test_the_control_routine_runs_every_period_of_the_element():
    for period, reads in (("", 21), (2, 6)):
        bench = Bench(Oven, period=period)
        bench.advance(10.1)
        assert bench.read().reads == reads


def test_a_generator_takes_twenty_steps_a_second_and_stop_runs_its_finally(bench):
    ticket = bench.send("WAIT", "moving")
    bench.advance(5.01)
    assert (bench.read().steps, bench.read().fraction_done, bench.read().busy) == (101, 0.0101, True)
    bench.run("STOP")
    assert (ticket.error.code, bench.read().label) == ("stopped", "halted")


def test_a_command_without_progress_is_halted_after_its_stall_time(bench):
    ticket = bench.send("WAIT", "stuck")
    bench.advance(1.9)
    assert not ticket.done
    bench.advance(0.5)
    assert (ticket.error.code, bench.read().label) == ("commandStalled", "halted")


@pytest.mark.parametrize(
    ("cells", "taken", "refused"),
    [({}, [0, 10], [-0.1, 10.1]), ({"top": 5, "min": -3}, [0, 5], [-1, 6]), ({"min": 2, "max": 3}, [2, 3], [1, 4])],
)
def test_the_narrowest_of_the_limits_hold(cells, taken, refused):
    bench = Bench(Oven, **cells)
    assert [bench.send("SETT", value).error for value in taken] == [None, None]
    assert {bench.send("SETT", value).error.code for value in refused} == {"outOfLimits"}


@pytest.mark.parametrize(
    ("how", "code", "owner"),
    [("refuse", "tooHot", None), ("device", "deviceError", 100), ("exit", "driverException", 100)],
)
def test_what_a_service_raises_ends_its_command_and_a_refusal_reserves_nothing(bench, how, code, owner):
    assert (bench.send("FAIL", how).error.code, bench.read().owner) == (code, owner)
    bench.run("SETT", 1)


@pytest.mark.parametrize(
    ("how", "codes", "reason"),
    [
        ("fail", ["ovenOpen", "controlResumed"], "the door is open"),
        ("blunder", ["driverException", "controlResumed"], r"the reading level cannot be 'high'.*test_element"),
        ("doubt", [], "it is warming up"),
    ],
)
def test_a_failing_control_routine_is_told_once_and_its_record_is_invalid(bench, how, codes, reason):
    bench.run("THEN", how)
    bench.advance(5)
    assert bench.read().quality == "invalid"
    assert re.search(reason, bench.read().quality_reason)
    bench.run("THEN", "nothing")
    assert (bench.read().quality, [each.code for each in bench.messages()]) == ("good", codes)


@pytest.mark.parametrize(("how", "code"), [("offline", "elementOffline"), ("local", "localMode"), ("bypass", None)])
def test_the_flags_bar_all_but_the_services_marked_always(bench, how, code):
    bench.run("THEN", how)
    assert getattr(bench.send("SETT", 1).error, "code", None) == code
    assert bench.read().bypass == (how == "bypass")
    bench.run("THEN", "nothing")
    bench.run("SETT", 1)


def test_init_is_tried_again_until_it_succeeds():
    class Shy(Element, code="SHY"):
        serial = Reading(str)

        def __init__(self):
            self.serial = self.port.query("*IDN?")

    port = ScriptedPort({"*IDN?": "1234"})
    port.connected = False
    bench = Bench(Shy, port)
    assert bench.read().quality == "invalid"
    port.connected = True
    bench.advance(5)
    assert (bench.read().serial, port.sent) == ("1234", ["*IDN?"])


def test_a_subclass_keeps_the_declaration_of_a_method_that_it_overrides():
    class Doubler(Oven, code="DBL"):
        def set_level(self, level):
            self.level = 2 * level

    bench = Bench(Doubler)
    bench.run("SETT", 10)
    assert (bench.read().level, bench.send("SETT", 11).error.code) == (20, "outOfLimits")


def test_the_description_tells_a_console_all_that_it_needs(bench):
    described = bench.__dante__.view.element_class
    assert (described.description, described.kinds) == ("An oven with one of everything.", ["OVN", "KLN"])
    assert described.service("SETT").parameters[0].unit == "V"
    assert (described.service("FILL").usage, described.service("FAIL").expert) == ("FILL on|off LABEL [red|blue]", True)


class Tank(Simulator):
    flow = 0.0
    level = 0.0

    def advance(self, seconds):
        self.level += self.flow * seconds

    def reply(self, line):
        if line == "STATE?":
            return f"{self.level}\n{self.flow}"
        self.flow = float(line)
        return None


class Valve(Element, code="VLV", addresses=["tcp"]):
    level = Reading(float)
    flow = Reading(float)

    def control(self):
        self.level, self.flow = float(self.port.query("STATE?")), float(self.port.read())

    @service("SETT")
    def open_to(self, flow: float):
        self.port.write(str(flow))


class SimulatedValve(Valve, code="VLV", simulator=Tank):
    pass


def test_a_simulator_keeps_its_state_and_runs_on_while_its_devil_is_away():
    bench = Bench(SimulatedValve)
    bench.run("SETT", 2)
    bench.clock.sleep(100)
    bench.restart()
    assert (bench.read().flow, bench.read().level) == pytest.approx((2, 200))
    (saved,) = bench.__dante__.folder.glob("data/simulators/*.json")
    saved.write_text(saved.read_text().replace('"format": 1', '"format": 2'))
    bench.restart()
    assert "from a newer DANTE" in bench.read().quality_reason


def test_a_class_without_simulated_hardware_says_so():
    with pytest.raises(PlantError, match="the class VLV has no simulated hardware; it takes tcp://host:port"):
        Bench(Valve)

    class Vague(Valve, code="VAG", addresses=()):
        pass

    assert "its class has no simulator" in Bench(Vague).read().quality_reason


@pytest.mark.parametrize(
    ("options", "body", "fault"),
    [
        ("code='heater'", "pass", "3 capitals or digits"),
        ("code='HTR', period=0", "pass", "period should be at least"),
        ("code='HTR', terminator=b'x'", "pass", "are text"),
        ("code='HTR', simulator=Tank()", "pass", "subclass of dante.Simulator"),
        ("code='HTR'", "owner = Reading(int)", "cannot be called owner"),
        ("code='HTR'", "timeout = Static(float)", "cannot be called timeout"),
        ("code='HTR'", "x = Reading(dict)", "is not float, int"),
        ("code='HTR'", "def control(self): yield", "may not yield"),
        ("code='HTR'", "@service('STOP')\n def f(self): pass", "has STOP already"),
        ("code='HTR'", "@service('DMND')\n def f(self): pass", "DANTE's own"),
        ("code='HTR'", "@service('GO')\n def f(self, x): pass", "needs an annotation"),
        ("code='HTR'", "@service('GO', sets='x')\n def f(self): pass", "no reading of this class"),
        ("code='HTR'", "@service('GO', limits=(2, 1))\n def f(self, x: int): pass", "reversed"),
        ("code='HTR'", "@on_demand\n def f(self): pass", "takes the names of the readings"),
        ("code='HTR'", "@on_demand('x')\n def f(self): pass", "no reading of this class"),
    ],
)
def test_a_mistake_in_a_declaration_is_refused_where_it_is_made(options, body, fault):
    with pytest.raises((TypeError, ValueError), match=fault):
        exec(f"class Wrong(Element, {options}):\n {body}", globals() | {"on_demand": on_demand})


def test_a_service_shows_as_busy_from_its_start_unless_its_last_run_was_too_quick_to_see(monkeypatch):
    seen = []

    class Shutter(Element, code="SHU"):
        @service("MOVE")
        def move(self, seconds: float):
            seen.append(bench.read().busy)
            self.clock.sleep(seconds)

    bench = Bench(Shutter)
    monkeypatch.setattr("dante.devil.runtime.workers.time", bench.clock)
    for seconds in (0, 0, 0.1, 0.1):
        bench.run("MOVE", seconds)
    assert seen == [True, False, False, True]


def test_a_reading_that_is_assigned_only_under_a_wrong_name_is_refused():
    def control(self):
        self.dooropen = True

    def close(self):
        self.door_open = False

    with pytest.raises(ValueError, match="assigns dooropen, and never its reading door_open"):
        type("Door", (Element,), {"door_open": Reading(bool), "control": control}, code="DOR")
    sound = type("Door", (Element,), {"door_open": Reading(bool), "control": control, "close": close}, code="DOR")
    assert Bench(sound).read().quality == "good"
