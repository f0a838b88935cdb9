"""The bluesky device under a real RunEngine. Where ophyd-async has the like, both go through the same plan."""

import asyncio
import itertools
import queue
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from bluesky import RunEngine, plans, protocols
from bluesky import plan_stubs as stubs
from bluesky.preprocessors import monitor_during_wrapper
from bluesky.simulators import check_limits_async
from bluesky.suspenders import SuspendFloor, SuspendWhenChanged
from bluesky.utils import FailedStatus, RunEngineInterrupted
from ophyd_async.core import soft_signal_rw
from ophyd_async.sim import SimMotor

import dante
from dante.gateways.bluesky import Device
from tests.harness import WAIT_TIMEOUT, frozen, run, wait_for
from tests.outsiders import SCOPE, STAGE, Gate

METER = """
from dante import Element, Reading, service

class Meter(Element, code="MTR", period=0.02):
    current = Reading(float, unit="mA", description="What the last LOAD said")
    range = Reading(int)

    def __init__(self):
        self.current = 100.0

    @service("LOAD")
    def load(self, current: float):
        self.current = current

    @service("RANG", sets="range")
    def choose(self, range: int):
        self.range = range
"""


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return Gate(tmp_path_factory.mktemp("stage") / "gate")


@pytest.fixture(scope="module")
def plant(make_module_plant, gate):
    elements = f"""
        name,devil,address,gate,scale,register
        STGTM001,300,,{gate.path},
        STGTM002,301,,{gate.path},
        OSCTM001,300,,,
        OSCTM002,300,,,
        MTRTM001,300,,,
        BPMSR005,300,sim,,
        DCTSR001,300,sim,,
        KCKTM001,300,sim,,
        CHHSR003,300,sim,,
        MAOTM001,300,sim,,0.5,3
    """
    return make_module_plant(elements, {"scope": SCOPE, "stage": STAGE, "meter": METER}).up()


@pytest.fixture
def console(plant, gate):
    gate.open()
    with plant.connect() as console:
        run(console, "LOAD", "MTRTM001", 100)
        yield console
        gate.open()


class Engine(RunEngine):
    """A RunEngine that keeps its documents."""

    def __init__(self, loop):
        super().__init__(loop=loop, context_managers=[], call_returns_result=True)
        self.documents = []
        self.subscribe(lambda *document: self.documents.append(document))

    def events(self, stream="primary"):
        own = {body["uid"] for kind, body in self.documents if kind == "descriptor" and body["name"] == stream}
        return [body for kind, body in self.documents if kind == "event" and body["descriptor"] in own]

    def column(self, key, stream="primary"):
        return [event["data"][key] for event in self.events(stream)]

    def on_loop(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(WAIT_TIMEOUT)


@pytest.fixture(scope="module")
def loop():
    loop = asyncio.new_event_loop()
    yield loop
    loop.call_soon_threadsafe(loop.stop)
    wait_for(lambda: not loop.is_running())
    loop.close()


@pytest.fixture
def engine(loop):
    return Engine(loop)


class DanteMotor:
    """A motor whose moves can be held, and a beam current to suspend on."""

    key = "motor_position"

    def __init__(self, console, gate, engine):
        self.device, self.beam = Device(console, "STGTM001", name="motor"), Device(console, "MTRTM001", name="beam")
        self.hold, self.let_go, self._console = gate.close, gate.open, console

    def is_moving(self):
        return self._console.get("STGTM001.busy")

    def set_beam(self, current):
        run(self._console, "LOAD", "MTRTM001", current)


class OphydMotor:
    """The same as `DanteMotor`, made of ophyd-async's simulated devices."""

    key = "motor"

    def __init__(self, console, gate, engine):
        self.device, self.beam, self._engine = SimMotor("motor"), soft_signal_rw(float, 100.0, "beam"), engine
        for device in (self.device, self.beam):
            engine.on_loop(device.connect())
        self._set(self.device.acceleration_time, 0.01)

    def _set(self, signal, value):
        async def set_it():
            await signal.set(value)

        self._engine.on_loop(set_it())

    def hold(self):
        self._set(self.device.velocity, 1e-3)

    def let_go(self):
        self._set(self.device.velocity, 0)

    def is_moving(self):
        return not self._engine.on_loop(self.device.motor_done_move.get_value())

    def set_beam(self, current):
        self._set(self.beam, current)


@pytest.fixture(params=[DanteMotor, OphydMotor])
def motor(request, console, gate, engine):
    return request.param(console, gate, engine)


@pytest.fixture
def meanwhile():
    """Runs a function beside the plan, and fails the test if that fails."""
    with ThreadPoolExecutor() as pool:
        started = []
        yield lambda work: started.append(pool.submit(work))
        for future in started:
            future.result(WAIT_TIMEOUT)


def pause_in_a_move(engine, motor, meanwhile, plan):
    motor.hold()
    meanwhile(lambda: wait_for(motor.is_moving) and engine.request_pause())
    with pytest.raises(RunEngineInterrupted):
        engine(plan)
    assert (engine.state, motor.is_moving()) == ("paused", False)
    motor.let_go()


def test_a_pause_halts_the_move_and_the_scan_goes_on_from_there(engine, motor, meanwhile):
    pause_in_a_move(engine, motor, meanwhile, plans.scan([], motor.device, 1, 3, 3))
    assert engine.resume().exit_status == "success"
    assert engine.column(motor.key) == [1, 2, 3]


def test_a_suspender_halts_the_move_and_the_scan_goes_on_when_the_beam_is_back(engine, motor, meanwhile):
    suspended = threading.Event()

    def note_the_suspension():
        suspended.set()
        yield from stubs.null()

    def lose_the_beam():
        wait_for(motor.is_moving)
        motor.set_beam(0)
        assert suspended.wait(WAIT_TIMEOUT)
        assert (motor.is_moving(), engine.events()) == (False, [])
        motor.let_go()
        motor.set_beam(100)

    engine.install_suspender(SuspendFloor(motor.beam, 50, pre_plan=note_the_suspension))
    motor.hold()
    meanwhile(lose_the_beam)
    try:
        assert engine(plans.scan([], motor.device, 4, 6, 3)).exit_status == "success"
    finally:
        engine.clear_suspenders()
    assert engine.column(motor.key) == [4, 5, 6]


def test_a_monitored_device_is_recorded_before_and_after_a_pause(engine, motor, meanwhile):
    plan = monitor_during_wrapper(plans.scan([], motor.device, 7, 8, 2), [motor.beam])
    pause_in_a_move(engine, motor, meanwhile, plan)
    motor.set_beam(70)
    engine.resume()
    assert [next(iter(event["data"].values())) for event in engine.events("beam_monitor")] == [100, 70]


def test_a_stop_that_a_plan_asks_for_fails_the_move(engine, motor):
    def plan():
        yield from stubs.abs_set(motor.device, 9, group="move")
        yield from stubs.stop(motor.device)
        yield from stubs.wait("move")

    motor.hold()
    with pytest.raises(FailedStatus):
        engine(plan())
    assert not motor.is_moving()


def test_a_motor_meets_the_protocols_and_a_relative_scan_comes_back(engine, motor):
    for name in ("Readable", "Movable", "Locatable", "Stoppable", "HasHints", "Subscribable", "Checkable"):
        assert isinstance(motor.device, getattr(protocols, name)), name
    engine(stubs.mv(motor.device, 2))
    engine(plans.rel_scan([], motor.device, -1, 1, 3))
    assert (engine.column(motor.key), engine(stubs.rd(motor.device)).plan_result) == ([1, 2, 3], 2)
    assert engine(stubs.rd(motor.beam)).plan_result == 100


def test_each_count_is_a_new_measurement_with_its_own_time(engine, console):
    engine(plans.count([Device(console, "OSCTM001", name="scope")], 3))
    counts, events = [trace[0] for trace in engine.column("scope_trace")], engine.events()
    assert counts == [counts[0], counts[0] + 1, counts[0] + 2]
    assert [event["timestamps"]["scope_trace"] for event in events] == engine.column("scope_measured_at")
    assert all(earlier["time"] < later["timestamps"]["scope_trace"] for earlier, later in itertools.pairwise(events))


def test_an_old_measurement_keeps_its_time_and_a_missing_one_is_not_good(console):
    scope, trace = Device(console, "OSCTM002", name="scope"), Device(console, "OSCTM002.trace", name="trace")
    assert scope.read()["scope_trace"]["alarm_severity"] == -1
    with pytest.raises(dante.StaleError, match="no measurement yet"):
        trace.read()
    assert trace.trigger().exception(WAIT_TIMEOUT) is None
    measured_at = trace.read()["trace"]["timestamp"]
    wait_for(lambda: scope.read()["scope_gain"]["timestamp"] > measured_at + 0.1)
    assert scope.read()["scope_trace"]["timestamp"] == measured_at


def test_rd_gives_a_monitors_first_reading_and_an_outputs_value(engine, console):
    assert isinstance(engine(stubs.rd(Device(console, "DCTSR001"))).plan_result, float)
    position = Device(console, "BPMSR005", name="bpm")
    assert isinstance(engine(stubs.rd(position)).plan_result, float)
    assert position.hints == {"fields": ["bpm_x", "bpm_y"]}
    output = Device(console, "MAOTM001")
    engine(stubs.mv(output, 4))
    assert (engine(stubs.rd(output)).plan_result, console.get("MAOTM001.raw")) == (4, 8)


@pytest.mark.parametrize(
    ("address", "key", "values"),
    [
        ("KCKTM001.delay", "KCKTM001_delay", [10.0, 20.0]),
        ("KCKTM001.state", "KCKTM001_state", ["on", "off"]),
        ("STGTM001.steps", "STGTM001_steps", [2**62 + 1, 3]),
        ("STGTM001.position", "STGTM001_position", [1.5, 2.5]),
        ("MTRTM001", "MTRTM001_range", [1, 2]),
    ],
)
def test_any_service_that_sets_a_reading_can_be_scanned(engine, console, address, key, values):
    engine(plans.list_scan([], Device(console, address), values))
    assert engine.column(key) == values


def test_what_cannot_be_set_says_what_can(console):
    assert "OSCTM001.label, OSCTM001.armed" in str(Device(console, "OSCTM001").set(1).exception(WAIT_TIMEOUT))
    with pytest.raises(dante.UnknownNameError, match="Did you mean delay"):
        Device(console, "KCKTM001.dealy")


def test_limits_are_checked_before_anything_moves(engine, console):
    stage = Device(console, "STGTM001")
    engine.on_loop(check_limits_async(plans.scan([], stage, -100, 100, 3)))
    for device, value, code in (
        (stage, 100.5, "outOfLimits"),
        (stage, float("nan"), "badParameter"),
        (Device(console, "KCKTM001.mode"), "sometimes", "badParameter"),
    ):
        with pytest.raises(dante.CommandError, match=code):
            engine.on_loop(check_limits_async(stubs.mv(device, value)))
    assert console.get("STGTM001.owner") is None


def test_a_pause_halts_a_move_although_another_device_of_the_element_reserved_it(console, gate):
    steps, stage = Device(console, "STGTM001.steps"), Device(console, "STGTM001")
    assert steps.set(1).exception(WAIT_TIMEOUT) is None
    gate.close()
    status = stage.set(20)
    wait_for(lambda: console.get("STGTM001.busy"))
    for device in (steps, stage):
        device.stop(success=True)
    assert status.exception(WAIT_TIMEOUT) is None
    wait_for(lambda: console.get("STGTM001.owner") is None)


@pytest.mark.parametrize(
    ("arguments", "code"), [({}, "stopped"), ({"success": False}, "stopped"), ({"success": True}, None)]
)
def test_a_halted_move_counts_as_done_only_if_the_stop_says_so(console, gate, arguments, code):
    stage = Device(console, "STGTM001")
    gate.close()
    status = stage.set(23)
    stage.stop(**arguments)
    assert getattr(status.exception(WAIT_TIMEOUT), "code", None) == code


def test_a_stop_that_fails_raises_and_fails_the_move(console, gate):
    stage = Device(console, "STGTM001")
    gate.close()
    status = stage.set(21)
    wait_for(lambda: console.get("STGTM001.fraction_done"))
    with gate.deaf(), pytest.raises(dante.CommandError, match="the brake does not answer"):
        stage.stop(success=True)
    assert "the brake does not answer" in str(status.exception(WAIT_TIMEOUT))


def test_another_consoles_stop_fails_the_scan(plant, engine, console, gate, meanwhile):
    gate.close()
    meanwhile(lambda: wait_for(lambda: console.get("STGTM001.busy")) and run(plant.connect(), "STOP", "STGTM001"))
    with pytest.raises(FailedStatus, match="Stopped by console"):
        engine(stubs.mv(Device(console, "STGTM001"), 22))


def test_a_dead_source_gives_no_values_and_its_quality_can_suspend(plant, engine, console, gate):
    stage, updates = Device(console, "STGTM002", name="stage"), queue.Queue()
    suspender = SuspendWhenChanged(Device(console, "STGTM002.quality"), expected_value="good", allow_resume=True)
    engine.install_suspender(suspender)
    stage.subscribe_reading(updates.put)
    assert updates.get_nowait()["stage_position"]["value"] == 0
    gate.close()
    move = stage.set(5)
    assert updates.get(timeout=WAIT_TIMEOUT)["stage_setpoint"]["value"] == 5
    with frozen(plant.pid(301)):
        wait_for(lambda: suspender.tripped)
        assert isinstance(stage.trigger().exception(WAIT_TIMEOUT), dante.StaleError)
        assert move.exception(WAIT_TIMEOUT).code == "outcomeUnknown"
        with pytest.raises(dante.CommandError):  # the move may go on, and the DEVIL cannot be told
            stage.stop(success=True)
        assert updates.empty()
    wait_for(lambda: not suspender.tripped)
    updates.get(timeout=WAIT_TIMEOUT)
    stage.clear_sub(updates.put)
    engine.clear_suspenders()


def test_the_examples_on_the_bluesky_page_run(plant):
    page = (Path(__file__).parents[2] / "docs/bluesky.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    script = plant.script("\n".join(examples) + "\nprint(console.get('CHHSR003.setpoint'), len(engine.suspenders))")
    assert script.communicate(timeout=100)[0].endswith("0.5 2\n")
