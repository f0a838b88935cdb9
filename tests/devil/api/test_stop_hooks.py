"""STOP reaches the hardware, or fails and says so."""

import threading
import time

import pytest

from dante import CommandError, DeviceError, Element, Reading, Simulator, on_stop, service
from dante.devil.loading import load_declarations
from dante.devil.runtime.workers import ThreadWorker
from dante.mailbox.descriptions import dump_classes
from dante.mailbox.messages import COMMAND, LATEST, pack_frame
from dante.testing import Bench, ScriptedPort, check_conformance
from tests.harness import wait_for


class Stage(Simulator):
    position = target = 0.0

    def advance(self, seconds):
        self.position += max(-seconds, min(self.target - self.position, seconds))

    def reply(self, line):
        if line == "POS?":
            return str(self.position)
        self.target = self.position if line == "HALT" else float(line)
        return None


class MotorWithoutHook(Element, code="MOV", simulator=Stage):
    """A stage that moves by itself."""

    position = Reading(float)

    def control(self):
        self.position = float(self.port.query("POS?"))

    @service("SETT", sets="position", limits=(0, 16), stall=5)
    def move(self, target: float):
        self.port.write(str(target))
        while abs(self.position - target) > 0.01:
            yield


class Motor(MotorWithoutHook, code="MOV"):
    """A stage that can be halted."""

    @on_stop
    def halt(self):
        self.port.write("HALT")


def scripted_bench(cls=Motor):
    return Bench(cls, ScriptedPort(Stage()))


def failure_of_stop(bench):
    with pytest.raises(CommandError) as caught:
        bench.run("STOP")
    return caught.value


def test_stop_halts_hardware_that_moves_with_no_command_running():
    bench = scripted_bench()
    bench.send("SETT", 10)
    bench.advance(2)
    bench.restart()
    bench.run("STOP")
    bench.advance(20)
    assert bench.read().position == pytest.approx(2, abs=0.1)


def test_the_hook_runs_once_and_after_the_generators_finally():
    class Braked(Motor, code="MOV"):
        def move(self, target):
            try:
                yield from super().move(target)
            finally:
                self.port.write("3")

    bench = scripted_bench(Braked)
    ticket = bench.send("SETT", 10)
    bench.run("STOP")
    assert [line for line in bench.port.sent if line != "POS?"] == ["10.0", "3", "HALT"]
    assert (ticket.error.code, bench.read().busy) == ("stopped", False)


def raise_bug(element):
    raise KeyError("a bug")


@pytest.mark.parametrize(
    "trouble",
    [
        lambda element: setattr(element, "online", False),
        lambda element: setattr(element, "remote", False),
        lambda element: element.mark_invalid("no encoder"),
        raise_bug,
    ],
)
def test_the_hook_runs_whatever_state_the_element_is_in(trouble):
    class Troubled(Motor, code="MOV"):
        def control(self):
            trouble(self)

    bench = scripted_bench(Troubled)
    bench.run("STOP")
    assert bench.port.sent == ["HALT"]
    assert bench.read().owner is None


def test_stop_fails_with_a_pulled_cable_and_works_at_once_when_it_is_back():
    bench = scripted_bench()
    bench.port.connected = False
    bench.advance(60)
    error = failure_of_stop(bench)
    assert error.code == "connectionLost"
    assert "may still move" in error.detail
    bench.port.connected = True
    bench.run("STOP")
    assert "HALT" in bench.port.sent


def test_a_halt_that_is_only_written_to_a_silent_device_fails():
    bench = scripted_bench()
    bench.port.replies = {}
    assert failure_of_stop(bench).code == "connectionLost"
    assert "HALT" in bench.port.sent


def test_a_hook_that_goes_by_old_readings_does_not_make_stop_done():
    class Trusting(MotorWithoutHook, code="MOV"):
        @on_stop
        def halt(self):
            if self.position:
                self.port.write("HALT")

    bench = scripted_bench(Trusting)
    bench.port.connected = False
    assert failure_of_stop(bench).code == "connectionLost"


def test_stop_fails_while_init_does_and_tries_it_again():
    class Identifying(Motor, code="MOV"):
        def __init__(self):
            self.port.query("POS?")

    port = ScriptedPort(Stage())
    port.connected = False
    bench = Bench(Identifying, port)
    assert failure_of_stop(bench).code == "connectionLost"
    port.connected = True
    bench.run("STOP")
    assert "HALT" in port.sent


def test_every_hook_runs_with_the_subclasss_first_although_one_raises():
    calls = []

    class Brake:
        @on_stop
        def brake(self):
            calls.append("mixin")

    class Several(Motor, Brake, code="MOV"):
        @on_stop
        def close_shutter(self):
            calls.append("own")
            raise DeviceError("the shutter is stuck")

        def halt(self):
            calls.append("override")

    assert "the shutter is stuck" in failure_of_stop(scripted_bench(Several)).detail
    assert calls == ["own", "override", "mixin"]


def test_a_hook_that_could_never_halt_is_refused_when_the_class_is_defined():
    def generator(self):
        yield

    async def coroutine(self): ...

    for wrong in (generator, coroutine, lambda self, speed: None, None):
        with pytest.raises(TypeError):
            on_stop(wrong)
        with pytest.raises(TypeError):
            type("Override", (Motor,), {"halt": wrong}, code="MOV")


def test_the_hook_runs_when_the_devil_halts_a_stalled_command():
    bench = Bench(Motor, ScriptedPort({"POS?": "0"}))
    with pytest.raises(CommandError, match="commandStalled"):
        bench.run("SETT", 10)
    assert bench.port.sent.count("HALT") == 1


def test_the_hook_runs_when_control_fails_during_a_command():
    bench = Bench(Motor, ScriptedPort({"POS?": ["0", "0", "0", "nonsense"]}))
    with pytest.raises(CommandError, match="driverException"):
        bench.run("SETT", 10)
    assert bench.port.sent.count("HALT") == 1


def test_the_hook_runs_when_the_devil_is_shut_down_during_a_command_and_not_when_it_is_idle():
    busy, idle = scripted_bench(), scripted_bench()
    busy.send("SETT", 10)
    for bench in (busy, idle):
        bench.__dante__.devil.shut_down()
    assert ("HALT" in busy.port.sent, "HALT" in idle.port.sent) == (True, False)


def test_a_newer_setting_takes_over_without_the_hook():
    bench = scripted_bench()
    first = bench.send("SETT", 10)
    bench.__dante__.window.down.put(
        pack_frame(COMMAND, LATEST, console=100, incarnation=1, ticket=99, term=1, text=b"100 SETT MOVTB001 5")
    )
    bench.advance(10)
    assert (first.error.code, bench.read().position) == ("superseded", 5)
    assert "HALT" not in bench.port.sent


def test_stop_fails_for_a_class_that_can_no_longer_be_imported(tmp_path):
    described = dump_classes([Motor.__dante_declaration__.description]).decode()
    (unimportable,) = load_declarations(tmp_path, {"MOV": "a_library_that_is_gone"}, {}, described)
    bench = Bench(Motor)
    bench.__dante__.declaration = unimportable
    bench.restart()
    assert "cannot be imported" in failure_of_stop(bench).detail


def test_stop_is_done_without_the_device_for_an_idle_class_with_no_hook():
    bench = scripted_bench(MotorWithoutHook)
    bench.port.connected = False
    bench.advance(1)
    assert bench.send("STOP").error is None


def test_a_second_stop_is_not_done_when_the_only_way_to_halt_has_failed():
    class HaltsInFinally(MotorWithoutHook, code="MOV"):
        def move(self, target):
            try:
                yield from super().move(target)
            finally:
                self.port.write("HALT")

    bench = scripted_bench(HaltsInFinally)
    bench.send("SETT", 10)
    script, bench.port.replies = bench.port.replies, {}
    assert [failure_of_stop(bench).code for _ in range(2)] == ["connectionLost"] * 2
    bench.port.replies = script
    bench.advance(10)
    assert "no @on_stop" in failure_of_stop(bench).detail
    bench.run("SETT", 1)
    assert bench.send("STOP").error is None


def test_stop_waits_for_a_busy_worker_fails_if_it_is_stuck_and_halts_when_it_returns():
    entered, released, halts = threading.Event(), threading.Event(), []

    class Blocking(Element, code="BLK", period=3600):
        @service("WAIT")
        def wait(self):
            entered.set()
            released.wait()

        @on_stop
        def halt(self):
            halts.append(time.monotonic())

    bench = Bench(Blocking)
    devil = bench.__dante__.devil
    devil.elements[bench.name].worker = ThreadWorker("test", devil._reports, lambda: None)
    bench.send("WAIT")
    entered.wait()
    stops = [bench.send("STOP") for _ in range(3)]
    bench.advance(5)
    assert not any(stop.done for stop in stops)
    bench.advance(6)
    assert [stop.error.code for stop in stops] == ["commandStalled"] * 3
    last = bench.send("STOP")
    released.set()
    wait_for(lambda: bench.advance(0) or last.done, "the halt")
    assert (last.error, len(halts)) == (None, 1)


# The docstring of each of these classes is the fault that the conformance check should name.
class EmptyHook(Motor, code="MOV"):
    """position still goes on to 10"""

    def halt(self):
        pass


class HookNeedsEarlierCommand(Motor, code="MOV"):
    """STOP after SETT and a restart fails: driverException"""

    def move(self, target):
        self._halt_line = "HALT"
        yield from super().move(target)

    def halt(self):
        self.port.write(self._halt_line)


class NeverAsksTheDevice(Motor, code="MOV"):
    """STOP is done with a pulled cable"""

    def control(self):
        self.position = 10.0

    def halt(self):
        pass


@pytest.mark.parametrize("cls", [EmptyHook, HookNeedsEarlierCommand, NeverAsksTheDevice])
def test_the_conformance_check_names_a_hook_that_does_not_halt(cls):
    with pytest.raises(AssertionError, match=cls.__doc__):
        check_conformance(cls, ScriptedPort(Stage()))


@pytest.mark.parametrize("cls", [Motor, MotorWithoutHook])
@pytest.mark.parametrize("port", [None, ScriptedPort(Stage())])
def test_a_correct_class_conforms_with_or_without_a_hook(cls, port):
    assert check_conformance(cls, port) is None
