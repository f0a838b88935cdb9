"""What every source promises, against a real server of its protocol."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from dante.foreign.base import TICKS_PER_TIMEOUT
from dante.system.atomic_files import write_durably
from tests.foreign.clients import Recorder, kind_of, opened, wait_for_ticks
from tests.foreign.servers import Ioc
from tests.foreign.tango_device import TangoServer
from tests.harness import WAIT_TIMEOUT, Plant, frozen, wait_for
from tests.outsiders import KEYWORDS, free_port, gateway_status

DATABASE = """
record(ao, "number") { field(VAL, "1.5") field(PINI, "YES") }
record(longout, "whole") { field(VAL, "3") field(PINI, "YES") }
record(stringout, "text") { field(VAL, "ready") field(PINI, "YES") }
record(waveform, "wave") { field(FTVL, "DOUBLE") field(NELM, "4") field(INP, [1, 2]) field(PINI, "YES") }
"""
# Each reading is a file, so that a test can change it and look at it behind the back of STARS.
BENCH = """
import json, os
from pathlib import Path
from dante import Element, Reading, Static, service

class Bench(Element, code="BEN", period=0.02):
    number = Reading(float)
    whole = Reading(int)
    text = Reading(str)
    wave = Reading(float, length=4)
    gated = Reading(float)
    files = Static(str)

    def control(self):
        for name in ("number", "whole", "text", "wave", "gated"):
            setattr(self, name, json.loads(Path(self.files, name).read_text()))

    def store(self, name, value):
        Path(self.files, "new").write_text(json.dumps(value))
        os.replace(Path(self.files, "new"), Path(self.files, name))
        setattr(self, name, value)

    @service("NUMB", sets="number")
    def set_number(self, value: float):
        self.store("number", value)

    @service("WHOL", sets="whole")
    def set_whole(self, value: int):
        self.store("whole", value)

    @service("TEXT", sets="text")
    def set_text(self, value: str):
        self.store("text", value)

    @service("GATE", sets="gated")
    def set_gated(self, value: float):
        self.store("gated", value)
        while not json.loads(Path(self.files, "gate").read_text()):
            yield
"""


class IocBench(Ioc):
    def __init__(self, folder):
        super().__init__(folder, DATABASE, gated="gated")

    def name(self, name):
        return name

    def put(self, name, value):
        super().put("gated:GATE" if name == "gate" else name, value)


class StarsBench(Plant):
    """A plant whose gateway is the STARS server, and whose `stars/logins/` has a key for that server."""

    def __init__(self, folder):
        self.port, self.environment = free_port(), {}
        elements = f"name,devil,files\nBENTM001,300,{folder}\n"
        super().__init__(folder, elements, {"bench": BENCH}, f"[stars]\nport = {self.port}")
        self.write("stars/allow.cfg", "127.0.0.1\n")
        for key in ("reader1.key", "logins/reader1.key", "reader2.key", "logins/reader2.key"):
            self.write(f"stars/{key}", "\n".join(KEYWORDS))

    def __enter__(self):
        self.start()
        return self

    def start(self):
        for name, value in {"number": 1.5, "whole": 3, "text": "ready", "wave": [1, 2], "gated": 0, "gate": 1}.items():
            self.put(name, value)
        self.up()

    def kill(self):
        with frozen(self.supervisor_pid()):
            os.kill(gateway_status(self, "STARS")["pid"], 9)
        self.down()

    def frozen(self):
        return frozen(gateway_status(self, "STARS")["pid"])

    def name(self, name):
        return f"127.0.0.1:{self.port}/dante.BENTM001.{name}"

    def put(self, name, value):
        write_durably(self.folder / name, json.dumps(value))

    def get(self, name):
        return json.loads((self.folder / name).read_text())


@pytest.fixture(scope="module", params=["ca", "pva", "tango", "stars"])
def bench(request, tmp_path_factory):
    scheme, folder = request.param, tmp_path_factory.mktemp("bench")
    kind = {"tango": TangoServer, "stars": StarsBench}.get(scheme, IocBench)
    with kind(folder) as server, opened(scheme, server.environment, folder) as source:
        yield SimpleNamespace(
            scheme=scheme, server=server, source=source, follow=lambda name: Recorder(source, server.name(name)).live()
        )


@contextlib.contextmanager
def closed_gate(bench):
    bench.server.put("gate", 0)
    try:
        yield
    finally:
        bench.server.put("gate", 1)


@pytest.mark.parametrize(
    ("name", "kind", "value"), [("number", "float", 2.25), ("whole", "int", -7), ("text", "str", "two words")]
)
def test_a_channel_is_described_and_then_followed(bench, name, kind, value):
    channel = bench.follow(name)
    assert channel.events[:2] == ["info", "value"]
    assert (channel.info.type, channel.info.count) == (kind, 0)
    bench.server.put(name, value)
    shown = channel.shows(value)
    assert (type(shown.value), shown.severity, shown.status) == (type(value), 0, "")
    assert channel.read().value == value
    assert bench.follow(name).value.value == value  # a later listener gets the present value


def test_an_array_may_be_full_short_or_empty(bench):
    wave = bench.follow("wave")
    for items in ([1.5, 2, 3, 4], [9.5], [], [1, 2]):
        bench.server.put("wave", items)
        assert wave.shows(items).value.shape == (len(items),)
    assert (wave.info.type, wave.info.count) == ("float", 4)


@pytest.mark.parametrize(("name", "value"), [("number", 4.125), ("whole", 12), ("text", "written")])
def test_a_value_is_in_the_server_when_its_write_is_done(bench, name, value):
    channel = bench.follow(name)
    assert channel.write(value) is None
    assert bench.server.get(name + "$" * (name == "text" and bench.scheme in ("ca", "pva"))) == value
    assert channel.read().value == value


def test_a_write_is_done_only_when_the_server_has_completed_it(bench):
    gated = bench.follow("gated")
    with closed_gate(bench):
        result, _ = gated.start_write(5.0)
        wait_for(lambda: bench.server.get("gated") == 5)
        wait_for_ticks(bench.source, TICKS_PER_TIMEOUT + 2)
        assert result.empty()
        assert "lost" not in gated.events  # a server that is busy with a write, or has no news, is not silent
    assert result.get(timeout=WAIT_TIMEOUT) is None


def test_a_write_that_is_no_longer_wanted_is_not_sent(bench):
    number = bench.follow("number")
    assert number.write(4.0, is_wanted=lambda: True) is None
    assert kind_of(number.write(5.0, is_wanted=lambda: False)) == ("RefusedError", "commandExpired")
    assert number.read().value == 4


def test_no_value_stays_good_while_the_source_s_thread_is_stuck(bench):
    number, is_free = bench.follow("number"), threading.Event()
    bench.source._post(is_free.wait)
    try:
        wait_for(lambda: bench.source.check() or number.loss, "the loss")
        assert "stuck" in number.loss[1]
        bench.server.put("number", 6.25)
    finally:
        is_free.set()
    number.shows(6.25)


def test_a_channel_that_does_not_exist_is_not_written_and_harms_no_other(bench):
    for name in (bench.server.name("absent"), "", "no\0such µ", "x" * 2000):
        absent = Recorder(bench.source, name)
        assert kind_of(absent.write(1))[0] == "RefusedError"
        assert kind_of(absent.read())[0] == "DeviceError"
        assert absent.value is None
    assert bench.follow("number").write(1.0) is None


def test_a_listener_that_fails_does_not_keep_values_from_the_others(bench, caplog):
    class Failing(Recorder):
        def on_value(self, value):
            if value.value == 77:
                raise RuntimeError("a mistake")

    Failing(bench.source, bench.server.name("whole"))
    whole = bench.follow("whole")
    bench.server.put("whole", 77)
    whole.shows(77)
    assert "a mistake" in caplog.text


def test_a_frozen_server_is_noticed_is_not_written_and_comes_back(bench):
    number, text = bench.follow("number"), bench.follow("text")
    assert number.write(8.5) is None
    with bench.server.frozen():
        frozen_tick = bench.source._ticks
        given_up, give_up = number.start_write(66.0)
        give_up()
        assert kind_of(number.write(67.0)) == ("RefusedError", "connectionLost")
        assert text.lost()[0]
        assert text.loss_tick - frozen_tick <= TICKS_PER_TIMEOUT
        assert kind_of(number.write(68.0)) == ("RefusedError", "connectionLost")
        assert kind_of(number.read()) == ("DeviceError", "connectionLost")
    number.shows(8.5)
    assert text.live().events[-3:] == ["lost", "info", "value"]
    assert bench.follow("whole").write(1) is None
    assert bench.server.get("number") == 8.5
    assert given_up.empty()


def test_a_write_that_a_crash_interrupts_is_not_repeated_and_all_comes_back(bench):
    gated, number = bench.follow("gated"), bench.follow("number")
    bench.server.put("gate", 0)
    result, _ = gated.start_write(6.0)
    wait_for(lambda: bench.server.get("gated") == 6)
    bench.server.kill()
    assert kind_of(result.get(timeout=WAIT_TIMEOUT)) == ("DeviceError", "outcomeUnknown")
    assert number.lost()[0]
    assert kind_of(number.write(9.0)) == ("RefusedError", "connectionLost")
    bench.server.start()
    number.shows(1.5)
    gated.shows(0)
    assert number.write(2.5) is None
    assert bench.server.get("gated") == 0
    bench.server.put("number", 3.5)
    number.shows(3.5)


def test_channels_have_no_threads_of_their_own(bench):
    bench.follow("number")
    before = threading.active_count()
    for number in range(20):
        Recorder(bench.source, bench.server.name(f"absent{number}"))
    bench.follow("text").read()
    assert threading.active_count() <= before


def test_a_process_that_never_closes_its_source_ends_cleanly_and_quietly(bench):
    script = f"""
import pathlib, threading
from dante.foreign import open_source
class Listener:
    on_info = on_lost = lambda *_: None
    on_value = lambda *_: seen.set()
seen = threading.Event()
source = open_source({bench.scheme!r}, 1, pathlib.Path({str(bench.server.folder)!r}))
source.monitor({bench.server.name("number")!r}, Listener())
assert seen.wait({WAIT_TIMEOUT})
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=WAIT_TIMEOUT)
    assert (ended.returncode, ended.stderr) == (0, "")
