"""How a DEVIL runs an element class: its fields, its control routine and its services."""

import enum
import math
import re
from typing import Literal

import pytest

from dante import CommandError, DeviceError, Element, Reading, RefusedError, Simulator, Static, on_demand, service
from dante.testing import Bench, ScriptedPort
from tests.devil.api.source import Source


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
        self.behaviour = "nothing"

    def control(self):
        self.reads += 1
        if self.behaviour == "fail":
            raise DeviceError("the door is open", code="ovenOpen")
        if self.behaviour == "wrong type":
            self.level = "high"
        if self.behaviour == "invalid":
            self.mark_invalid("it is warming up")
        self.online, self.remote, self.bypass = (
            self.behaviour != "offline",
            self.behaviour != "local",
            self.behaviour == "bypass",
        )

    @service("THEN", always=True)
    def behave(self, how: str):
        self.behaviour = how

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
        ("wrong type", ["driverException", "controlResumed"], r"the reading level cannot be 'high'.*test_element"),
        ("invalid", [], "it is warming up"),
    ],
)
def test_a_failing_control_routine_is_reported_once_and_its_record_is_invalid(bench, how, codes, reason):
    bench.run("THEN", how)
    bench.advance(5)
    assert bench.read().quality == "invalid"
    assert re.search(reason, bench.read().quality_reason)
    bench.run("THEN", "nothing")
    assert (bench.read().quality, [message.code for message in bench.messages()]) == ("good", codes)


@pytest.mark.parametrize(("how", "code"), [("offline", "elementOffline"), ("local", "localMode"), ("bypass", None)])
def test_the_flags_refuse_all_but_the_services_marked_always(bench, how, code):
    bench.run("THEN", how)
    assert getattr(bench.send("SETT", 1).error, "code", None) == code
    assert bench.read().bypass == (how == "bypass")
    bench.run("THEN", "nothing")
    bench.run("SETT", 1)


def test_init_is_tried_again_until_it_succeeds():
    class Identifying(Element, code="SHY"):
        serial = Reading(str)

        def __init__(self):
            self.serial = self.port.query("*IDN?")

    port = ScriptedPort({"*IDN?": "1234"})
    port.connected = False
    bench = Bench(Identifying, port)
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


@pytest.mark.parametrize(
    ("options", "body", "fault"),
    [
        ("code='heater'", "pass", "3 capitals or digits"),
        ("code='HTR', period=0", "pass", "period should be at least"),
        ("code='HTR', terminator=b'x'", "pass", "are text"),
        ("code='HTR', simulator=Simulator()", "pass", "subclass of dante.Simulator"),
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
        exec(f"class Wrong(Element, {options}):\n {body}", globals() | {"Simulator": Simulator})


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


def test_no_name_with_one_underscore_is_dantes():
    seen = []

    class Scope(Source, code="SRC"):
        @on_demand("level")
        def acquire(self):
            seen.extend([*dir(self), *dir(Simulator())])

    Bench(Scope).run("DMND")
    assert "level" in seen
    assert [name for name in seen if name.startswith("_") and not name.endswith("__")] == []


@pytest.mark.parametrize("name", ["_command", "_invalid", "_encoded", "_options", "_declaration", "_objection"])
def test_a_class_may_have_a_method_of_any_private_name(name):
    def set_level(self, level):
        self.level = getattr(self, name)(level)

    base = type("Base", (Source,), {name: lambda self, level: level + 1, "set_level": set_level})
    bench = Bench(type("Own", (base,), {}, code="SRC"))
    bench.run("SETT", 1)
    assert (bench.read().level, bench.read().quality) == (2, "good")


def test_an_async_override_that_never_runs_is_not_done():
    class Awaiting(Source, code="SRC"):
        async def set_level(self, level):
            self.level = level

    with pytest.raises(CommandError, match="nothing awaits it"):
        Bench(Awaiting).run("SETT", 1)
