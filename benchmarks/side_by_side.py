"""DANTE, PyTango, pythonSoftIOC with pyepics, and p4p, in turn on the same work."""

import contextlib
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks import peers
from benchmarks.peers.with_dante import BURST, ELEMENTS
from benchmarks.plants import processor_seconds, running_plant
from benchmarks.timing import Targets, Timing, in_turns

PEERS = {"PyTango": "with_tango", "softioc": "with_softioc", "p4p": "with_p4p"}
BURSTS = 9
CPUS_ON_THE_WAY = {100: "console", 200: "CARON", 300: "DEVIL", 201: "Logger"}
# The title, the work, and how it is sampled in each of the rounds.
ROWS = [
    ("confirmed write, back to back", "write", {"rounds": 10, "calls": 1000}),
    ("confirmed write, one every 10 ms", "write", {"rounds": 10, "calls": 50, "pause": 0.01}),
    ("read one value (in tens)", "read", {"rounds": 5, "calls": 40, "batch": 10}),
    ("read 1,000 values", "read many", {"rounds": 5, "calls": 20}),
    ("read a monitor's cached value (in tens)", "read cached", {"rounds": 2, "calls": 200, "batch": 10}),
]


def _compare(systems, work, rounds, **options):
    samples = {name: [] for name in systems}
    for turn in range(rounds + 1):
        for name, ask in systems.items():
            taken = ask(work, **options)
            if turn > 0 and taken:  # the first round warms up
                samples[name] += taken
    return {name: Timing.of(taken) for name, taken in samples.items() if taken}


def _whole_processes(folder, tango_port):
    from benchmarks.peers.with_tango import address

    commands = {
        "DANTE": [sys.executable, "-m", "dante", "get", "REGAA000.value", "--plant", folder],
        "PyTango": [sys.executable, "-c", f"import tango; print(tango.DeviceProxy({address(tango_port)!r}).value)"],
    }
    works = {name: partial(subprocess.run, words, check=True, capture_output=True) for name, words in commands.items()}
    return in_turns(works, rounds=10, calls=2)


def run():
    with contextlib.ExitStack() as stack:
        folder, port = str(stack.enter_context(running_plant(ELEMENTS))), peers.free_port()
        systems = {"DANTE": stack.enter_context(peers.started("with_dante", folder, serve=False))}
        systems |= {name: stack.enter_context(peers.started(module, port)) for name, module in PEERS.items()}
        found = {title: _compare(systems, work, **options) for title, work, options in ROWS}
        found["one value, as a whole process"] = _whole_processes(folder, port)
        before = processor_seconds(Path(folder))
        rate = BURST / Timing.of(systems["DANTE"]("burst", calls=BURSTS)).median * 1e6
        costs = {cpu: (used - before[cpu]) / BURST / BURSTS for cpu, used in processor_seconds(Path(folder)).items()}

    print(f"{'microseconds: median / p99':40}" + "".join(f"{name:>22}" for name in systems))
    for title, timings in found.items():
        print(f"{title:40}" + "".join(f"{timings.get(name, '')!s:>22}" for name in systems))
    print(f"DANTE, many writes in flight: {rate:,.0f} a second, each confirmed and stored by the Logger")
    print(
        "  µs of processor time for each: "
        + ", ".join(f"{who} {costs[cpu] * 1e6:.1f}" for cpu, who in CPUS_ON_THE_WAY.items())
    )
    print("The peers go through TCP on 127.0.0.1. DANTE on one host does not; `link` has its figures over TCP.\n")

    def fastest(title, figure="median"):
        return min(getattr(timing, figure) for name, timing in found[title].items() if name != "DANTE")

    def share(title, figure="median"):
        return getattr(found[title]["DANTE"], figure) / fastest(title, figure)

    write, sparse, read, many, _, process = found
    targets = Targets("of the fastest peer's")
    targets.at_most(f"{write}, median", share(write), 1 / 4)
    targets.at_most(f"{write}, p99", share(write, "p99"), 1 / 4)
    targets.at_most(sparse, share(sparse), 1)
    targets.at_most("a write among many in flight", 1e6 / rate / fastest(write), 1 / 15)
    targets.at_most(read, share(read), 1 / 100)
    targets.at_most(many, share(many), 1 / 2000)
    targets.at_most(process, share(process), 1)
    return targets.missed
