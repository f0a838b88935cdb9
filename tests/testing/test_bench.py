"""The bench, its tickets and its scripted port."""

import gc
import os
import socket

import pytest

from dante.testing import Bench, ScriptedPort
from tests.devil.api.source import Source
from tests.testing.test_conformance import Conforming, IgnoresStop


def test_a_script_gives_a_list_of_answers_in_turn_and_keeps_the_last():
    bench, seen = Bench(Conforming, ScriptedPort({"L?": ["1", "2", "3"]})), []
    for _ in range(4):
        seen.append(bench.read().level)
        bench.advance(0.5)
    assert seen == [1, 2, 3, 3]


def test_a_wait_that_times_out_leaves_the_command_running():
    ticket = Bench(IgnoresStop).send("SETT", 1)
    with pytest.raises(TimeoutError):
        ticket.wait(0.2)
    ticket.wait()
    assert ticket.done


def test_a_closed_bench_has_no_file_descriptor():
    class Talking(Source, code="SRC", timeout=0.01):
        def control(self):
            self.port.write("hello")

    with socket.create_server(("127.0.0.1", 0)) as server:
        gc.collect()
        before = set(os.listdir("/proc/self/fd"))
        benches = [Bench(Source), Bench(Talking, address=f"tcp://127.0.0.1:{server.getsockname()[1]}")]
        assert set(os.listdir("/proc/self/fd")) > before
        for bench in benches:
            bench.close()
        assert set(os.listdir("/proc/self/fd")) <= before
