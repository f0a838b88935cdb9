"""The EPICS gateway under PyDM and ophyd-async, and the puts and metadata that such clients count on."""

import asyncio
import json
import math
import os
import pwd
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from ophyd_async.epics.core import epics_signal_r, epics_signal_rw, epics_triggerable_command
from p4p.client.thread import RemoteError

from tests.harness import WAIT_TIMEOUT, frozen, run, wait_for
from tests.outsiders import SCOPE, STAGE, Gate, epics_client, epics_environment, free_port

ME = pwd.getpwuid(os.getuid()).pw_name
GAUGE = """
from dante import Alarm, Element, Reading, service

class Gauge(Element, code="GAU"):
    pressure = Reading(float, unit="mbar")
    temperature = Reading(float, unit="K", precision=1, alarm=Alarm(low=4, hysteresis=0.5))

    def __init__(self):
        self.pressure, self.temperature = 2.34e-9, 77.25

    @service("PRES", sets="pressure")
    def fill(self, pressure: float):
        self.pressure = pressure
"""
ELEMENTS = """
    name,devil,address,min,max,slew,gate,current.warn_high,current.high
    QUATM001,300,sim,-100,100,1e5,,50,{high}
    QUATM002,300,sim,-100,100,1e5,,,
    CHHTM001,300,sim,-100,100,0.2,,,
    STGTM001,300,,,,,{gate},,
    OSCTM001,300,,,,,,,
    GAUTM001,300,,,,,,,
    KCKTM001,300,sim,,,,,,
"""


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return Gate(tmp_path_factory.mktemp("stage") / "gate")


@pytest.fixture(scope="module")
def search_port():
    return free_port()


def settings(search_port, more):
    return f'[epics]\nprefix = "T:"\nport = {free_port()}\nsearch_port = {search_port}\nwriters = ["{ME}"]\n{more}'


@pytest.fixture(scope="module")
def plant(make_module_plant, gate, search_port):
    classes = {"scope": SCOPE, "stage": STAGE, "gauge": GAUGE}
    elements = ELEMENTS.format(gate=gate.path, high=80)
    return make_module_plant(elements, classes, settings(search_port, "put_waits = false")).up()


@pytest.fixture
def console(plant):
    with plant.connect() as console:
        yield console


class Client:
    """Gets and puts the PVs of the test's plant."""

    def __init__(self, context):
        self._context = context

    def get(self, name):
        return self._context.get(f"T:{name}", timeout=WAIT_TIMEOUT)

    def put(self, name, value, **options):
        fields = value if isinstance(value, dict) else {"value": value}
        self._context.put(f"T:{name}", fields, timeout=WAIT_TIMEOUT, **options)


@pytest.fixture
def epics(plant, gate, search_port):
    gate.close()
    with epics_client(search_port, nt=False) as context:
        client = Client(context)
        yield client
        gate.open()
        wait_for(lambda: not client.get("STGTM001:busy").value)


def test_a_put_that_does_not_wait_returns_during_the_move_and_one_that_waits_at_its_end(epics, gate):
    epics.put("STGTM001:setpoint", 1, wait=False)
    assert (epics.get("STGTM001:busy").value, epics.get("STGTM001:setpoint").value) == (True, 1)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(epics.put, "STGTM001:setpoint", 2, wait=True)
        wait_for(lambda: epics.get("STGTM001:setpoint").value == 2)
        epics.put("STGTM001:steps", 2**62 + 1, wait=False)  # it is accepted into the queue
        assert not waiting.done()
        gate.open()
        waiting.result(WAIT_TIMEOUT)
    assert epics.get("STGTM001:position").value == 2
    wait_for(lambda: epics.get("STGTM001:steps").value == 2**62 + 1)


def test_a_put_that_says_nothing_waits_unless_the_setting_says_otherwise(make_plant, gate):
    port = free_port()
    make_plant(f"name,devil,gate\nSTGTM001,300,{gate.path}", {"stage": STAGE}, settings(port, "")).up()
    gate.close()
    with epics_client(port, nt=False) as context, ThreadPoolExecutor() as pool:
        epics = Client(context)
        epics.put("STGTM001:setpoint", 1, wait=False)
        silent = pool.submit(epics.put, "STGTM001:setpoint", 2)
        wait_for(lambda: epics.get("STGTM001:setpoint").value == 2)
        epics.put("STGTM001:STOP", 1)
        assert "stopped" in str(silent.exception(WAIT_TIMEOUT))


@pytest.mark.parametrize("while_moving", [False, True])
@pytest.mark.parametrize(("value", "code"), [(101, "outOfLimits"), (13, "commandRefused"), (math.nan, "badParameter")])
def test_a_refused_put_fails_although_it_does_not_wait(epics, while_moving, value, code):
    if while_moving:
        epics.put("STGTM001:setpoint", 3, wait=False)
    with pytest.raises(RemoteError, match=f"^{code}: "):
        epics.put("STGTM001:setpoint", value, wait=False)


def test_a_failure_after_the_answer_is_an_alarm_until_the_next_put(epics, gate):
    epics.put("STGTM001:setpoint", 60, wait=False)
    gate.open()
    alarm = wait_for(lambda: (now := epics.get("STGTM001:setpoint").alarm).severity and now)
    assert (alarm.severity, alarm.message) == (2, "The last put failed: deviceError: STGTM001: it has jammed")
    epics.put("STGTM001:setpoint", 4, wait=False)
    assert epics.get("STGTM001:setpoint").alarm.severity == 0


def test_a_failure_is_forgotten_when_another_console_takes_the_element(epics, gate, console):
    epics.put("STGTM001:setpoint", 61, wait=False)
    gate.open()
    wait_for(lambda: epics.get("STGTM001:setpoint").alarm.severity == 2)
    epics.put("STGTM001:RELE", 1, wait=True)
    assert epics.get("STGTM001:setpoint").alarm.severity == 2
    run(console, "SETT", "STGTM001", 5)
    wait_for(lambda: epics.get("STGTM001:setpoint").alarm.severity == 0)


@pytest.mark.parametrize("put", [0, 1, -7, {"alarm.severity": 0}])
def test_any_put_to_stop_stops(epics, console, put):
    move = console.send("SETT", "CHHTM001", 100)
    wait_for(lambda: console.get("CHHTM001.busy"))
    epics.put("CHHTM001:STOP", put)
    assert not console.get("CHHTM001.busy")
    wait_for(lambda: move.done)
    assert move.error.code == "stopped"


def test_a_stop_that_fails_fails_its_put_even_if_that_does_not_wait(epics, gate):
    epics.put("STGTM001:setpoint", 6, wait=False)
    with gate.deaf(), pytest.raises(RemoteError, match="the brake does not answer"):
        epics.put("STGTM001:STOP", 1, wait=False)


@pytest.mark.parametrize("name", ["KCKTM001:TRIG", "QUATM002:RSET", "QUATM002:RELE", "OSCTM001:DMND"])
def test_a_put_that_sends_nothing_does_not_succeed(epics, name):
    with pytest.raises(RemoteError, match="a put of 0 sends nothing"):
        epics.put(name, 0)


def test_a_service_gets_the_fraction_that_was_put(epics):
    epics.put("STGTM001:HOME", 2.5, wait=True)
    assert epics.get("STGTM001:position").value == 2.5


def test_a_measurement_has_its_own_time_and_none_is_invalid(epics, console):
    missing = epics.get("OSCTM001:trace").alarm
    assert (missing.severity, "no measurement yet" in missing.message) == (3, True)
    console.measure("OSCTM001").wait(WAIT_TIMEOUT)
    measured_at = console.get("OSCTM001.measured_at")
    wait_for(lambda: console.get("OSCTM001.time") > measured_at + 0.1)
    trace = wait_for(lambda: (now := epics.get("OSCTM001:trace")).alarm.severity == 0 and now)
    assert trace.timeStamp.secondsPastEpoch + trace.timeStamp.nanoseconds / 1e9 == pytest.approx(measured_at, abs=0.05)


def test_precision_is_as_declared_or_else_shows_the_value(epics):
    for name, precision in (("QUATM002:current", 3), ("GAUTM001:temperature", 1), ("KCKTM001:pulses", 0)):
        assert epics.get(name).display.precision == precision
    for pressure, shown in ((2.34e-9, "0.00000000234"), (1013.25, "1013.2500")):
        epics.put("GAUTM001:pressure", pressure, wait=True)
        value = epics.get("GAUTM001:pressure")
        assert f"{value.value:.{value.display.precision}f}" == value.display.format % value.value == shown


def test_alarm_limits_come_from_the_class_and_the_list_and_follow_a_reload(plant, epics, gate):
    limits = epics.get("GAUTM001:temperature").valueAlarm
    assert (limits.active, limits.lowAlarmLimit, limits.lowAlarmSeverity, limits.hysteresis) == (True, 4, 2, 0.5)
    assert math.isnan(limits.highAlarmLimit)
    assert math.isnan(epics.get("KCKTM001:pulses").valueAlarm.highAlarmLimit)
    for high in (90, 80):
        plant.write("elements.csv", ELEMENTS.format(gate=gate.path, high=high))
        assert plant.reload()["restarted"] == [201]
        wait_for(lambda high=high: epics.get("QUATM001:current").valueAlarm.highAlarmLimit == high)
    plant.wait_until_alive()


def test_a_value_beyond_its_limits_is_in_alarm_while_the_logger_is_away(plant, epics):
    with frozen(plant.pid(201)):
        epics.put("QUATM001:setpoint", 85, wait=True)
        wait_for(lambda: epics.get("QUATM001:current").alarm.severity == 2)
        epics.put("QUATM001:setpoint", 0, wait=True)
    wait_for(lambda: epics.get("QUATM001:current").alarm.severity == 0)


def test_ophyd_async_describes_sets_and_stops(plant, gate, search_port, monkeypatch):
    for name, value in epics_environment(search_port).items():
        monkeypatch.setenv(name, value)

    async def use():
        current = epics_signal_r(float, "pva://T:QUATM001:current", name="current")
        setpoint = epics_signal_rw(float, "pva://T:STGTM001:setpoint")
        hasty = epics_signal_rw(float, "pva://T:STGTM001:setpoint", wait=False)
        busy, state = epics_signal_r(bool, "pva://T:STGTM001:busy"), epics_signal_rw(str, "pva://T:KCKTM001:state")
        stop = epics_triggerable_command("pva://T:STGTM001:STOP")
        await asyncio.gather(
            *(signal.connect(timeout=WAIT_TIMEOUT) for signal in (current, setpoint, hasty, busy, state, stop))
        )
        described = (await current.describe())["current"]
        assert (described["units"], described["precision"]) == ("A", 3)
        assert described["limits"] == {
            "display": {"low": -100, "high": 100},
            "warning": {"low": None, "high": 50},
            "alarm": {"low": None, "high": 80},
        }
        assert abs((await current.read())["current"]["timestamp"] - time.time()) < 1000
        gate.close()
        await hasty.set(7, timeout=WAIT_TIMEOUT)
        assert await busy.get_value()
        await stop.trigger(timeout=WAIT_TIMEOUT)
        assert not await busy.get_value()
        gate.open()
        await setpoint.set(8, timeout=WAIT_TIMEOUT)
        assert not await busy.get_value()
        await state.set("off", timeout=WAIT_TIMEOUT)
        assert await state.get_value() == "off"

    asyncio.run(use())


def test_a_pydm_screen_shows_the_digits_and_its_stop_button_works_during_a_ramp(plant, console, search_port, tmp_path):
    environment = epics_environment(search_port) | {"QT_QPA_PLATFORM": "offscreen", "QT_API": "pyside6"}
    with (tmp_path / "errors").open("w") as errors:
        command = [sys.executable, "-P", str(Path(__file__).parents[1] / "pydm_screen.py")]
        process = plant.spawn(command, env=environment, stderr=errors, stdin=subprocess.PIPE)

    def screen(*words):
        print(json.dumps(words), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline() or pytest.fail((tmp_path / "errors").read_text()))

    for name, kind, pv, properties in (
        ("current", "PyDMLabel", "QUATM001:current", {"showUnits": True}),
        ("setpoint", "PyDMLineEdit", "QUATM001:setpoint", {}),
        ("state", "PyDMEnumComboBox", "QUATM002:state", {}),
        ("slow", "PyDMLineEdit", "CHHTM001:setpoint", {}),
        ("stop", "PyDMPushButton", "CHHTM001:STOP", {"pressValue": "0", "text": "Stop"}),
    ):
        screen("add", name, kind, f"T:{pv}", properties)
        wait_for(lambda name=name: screen("show", name)["connected"], f"the connection of {name}")
    for typed, shown, severity in (("0.25", "0.250 A", 0), ("60", "60.000 A", 1), ("0", "0.000 A", 0)):
        screen("type", "setpoint", typed)
        wanted = {"connected": True, "text": shown, "severity": severity}
        wait_for(lambda wanted=wanted: screen("show", "current") == wanted, shown)
    screen("choose", "state", 1)
    wait_for(lambda: screen("show", "state")["text"] == console.get("QUATM002.state") == "standby")
    screen("type", "slow", "-100")
    wait_for(lambda: console.get("CHHTM001.busy"))
    screen("click", "stop")
    wait_for(lambda: not console.get("CHHTM001.busy"))
    assert "Unable to put" not in (tmp_path / "errors").read_text()
