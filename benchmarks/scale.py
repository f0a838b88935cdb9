"""An idle plant, a plant of DAΦNE's size, and ten times the elements."""

import contextlib
import itertools
import subprocess
import sys
import time
from pathlib import Path

import dante
from benchmarks.plants import processor_seconds, running_plant
from benchmarks.timing import Targets, in_turns
from dante.client.reading.plant_status import cpu_statuses
from dante.client.reading.reader import Reader

ONE = "name,devil,period\nREGAA000,300,1\n"
# A console that shows 50 elements ten times a second, as an open screen does, and sends a command every second.
WATCHER = """
import itertools, sys, time, dante
with dante.connect(sys.argv[1]) as console:
    names = console.names()[1 + int(sys.argv[2]) :: 20][:50]
    print(flush=True)
    for turn in itertools.count():
        [console.read(name) for name in names]
        if turn % 10 == 0:
            console.send("SETT", names[0], turn).wait()
        time.sleep(0.1)
"""


def elements(count, devils):
    return ONE + "".join(f"REG{number:05},{300 + number % devils},1\n" for number in range(1, count))


def pids(folder):
    return {status.cpu: status.pid for status in cpu_statuses(Reader(folder)) if status.role != "console"}


def private_megabytes(pid):
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith("Private_")) * 1024 / 1e6


def core_shares(folder, seconds):
    before = processor_seconds(folder)
    time.sleep(seconds)
    return {cpu: (after - before[cpu]) / seconds for cpu, after in processor_seconds(folder).items()}


def idle(targets):
    with running_plant("name,devil,period\nREGAA000,300,3600\n") as folder:
        shares = core_shares(folder, 10)
    targets.at_most("idle CARON", 100 * shares[200], 1, "% of a core")
    targets.at_most("idle DEVIL", 100 * shares[300], 1, "% of a core")
    print(f"       idle Logger: {100 * shares[201]:.2g} % of a core")


def writer(console):
    values = itertools.count()
    return lambda: console.send("SETT", "REGAA000", next(values)).wait()


def large(targets):
    """The small plant is timed before and after, and never beside the large one, whose load it would share."""

    def small():
        with running_plant(ONE) as folder, dante.connect(folder) as console:
            return in_turns({"": writer(console)}, rounds=10, calls=2000)[""]

    before = small()
    with running_plant(elements(10_000, 42)) as folder, contextlib.ExitStack() as stack:
        for number in range(19):
            command = [sys.executable, "-c", WATCHER, str(folder), str(number)]
            watcher = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(watcher.kill)
            watcher.stdout.readline()
        timing = in_turns({"": writer(stack.enter_context(dante.connect(folder)))}, rounds=10, calls=2000)[""]
        shares, memory = core_shares(folder, 5), {cpu: private_megabytes(pid) for cpu, pid in pids(folder).items()}
    alone = (before.median + small().median) / 2
    print(f"       round trip in µs, median / p99: {timing} with 42 DEVILs, 10,000 elements and 20 consoles")
    devils = 100 * sum(share for cpu, share in shares.items() if cpu >= 300)
    print(f"       in % of a core: DEVILs {devils:.0f}, CARON {100 * shares[200]:.1f}, Logger {100 * shares[201]:.0f}")
    targets.at_most("its median round trip", timing.median / alone, 2, f"times a one-DEVIL plant's {alone:.0f} µs")
    targets.at_most("its largest DEVIL", max(size for cpu, size in memory.items() if cpu >= 300), 50, "MB private")


def growth(targets):
    found = []
    for count in (2_000, 20_000):
        began = time.perf_counter()
        with running_plant(elements(count, 4)) as folder:
            found.append((time.perf_counter() - began, sum(map(private_megabytes, pids(folder).values()))))
        print(
            f"       {count:,} elements on 4 DEVILs: up in {found[-1][0]:.1f} s, {found[-1][1]:.0f} MB private in all"
        )
    for what, few, many in zip(("start-up time", "memory"), *found, strict=True):
        targets.at_most(f"{what} for ten times the elements", many / few, 10, "times")


def run():
    targets = Targets()
    for part in (idle, large, growth):
        part(targets)
    return targets.missed
