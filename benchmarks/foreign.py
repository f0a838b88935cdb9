"""10,000 PVs of a real IOC that each change once a second, taken in by a plant and by bare monitor clients."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy

import dante
from benchmarks.plants import processor_seconds, running_plant, seconds_used
from benchmarks.timing import Targets
from dante.client.reading.plant_status import cpu_statuses
from dante.client.reading.reader import Reader
from dante.mailbox.layouts import CARON, LOGGER
from tests.foreign.servers import Ioc

PVS = [f"BENCH:{number:05}" for number in range(10_000)]
COUNTER = 'record(calc, "{0}") {{ field(SCAN, "1 second") field(INPA, "{0}") field(CALC, "A+1") }}\n'
DEVILS = (300, 301)
SECONDS, SETTLING_SECONDS = 15, 3
# The bare clients of each protocol.
CLIENTS = {"ca": ("aioca", "libca"), "pva": ("p4p",)}


class Cost(NamedTuple):
    """The seconds from a process's start until it has every value, and the share of a core that it then takes."""

    connecting: float
    share: float


def _age(pid):
    started = int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19]) / os.sysconf("SC_CLK_TCK")
    return time.clock_gettime(time.CLOCK_BOOTTIME) - started


def _bare(client):
    command, pipes = [sys.executable, "-m", "benchmarks.monitors", client, *PVS], subprocess.PIPE
    environment = os.environ | {"PATH": os.devnull}  # so that libca finds no caRepeater
    with subprocess.Popen(command, env=environment, text=True, stdin=pipes, stdout=pipes, stderr=pipes) as process:

        def updates():
            print(file=process.stdin, flush=True)
            return int(process.stdout.readline())

        try:
            assert process.stdout.readline(), process.stderr.read()
            connecting = _age(process.pid)
            time.sleep(SETTLING_SECONDS)
            count, used = updates(), seconds_used(process.pid)
            time.sleep(SECONDS)
            count, used = updates() - count, seconds_used(process.pid) - used
            assert count >= (SECONDS - 1) * len(PVS), f"{client} got only {count:,} updates"
            return Cost(connecting, used / SECONDS)
        finally:
            process.kill()


def _lost_updates(console, began, ended):
    """How many of the values that the counters took between two times are not in the archive."""
    lost = 0
    for name in PVS:
        counts = numpy.unique(console.history(f"{name}.value", began, ended, points=None).values)
        counts = counts[numpy.isfinite(counts)]
        lost += max(int(numpy.ptp(counts)) + 1 if len(counts) else 0, SECONDS) - len(counts)
    return lost


def _plant(scheme):
    """Returns the DEVILs' cost, the whole plant's cost, and the number of lost updates."""
    rows = (f"{name},{DEVILS[index % len(DEVILS)]},CHN,{scheme}://{name}\n" for index, name in enumerate(PVS))
    starting = time.monotonic()
    with running_plant("name,devil,class,address\n" + "".join(rows)) as folder, dante.connect(folder) as console:
        pids = [status.pid for status in cpu_statuses(Reader(folder)) if status.cpu in DEVILS]
        waiting = PVS[::101] + PVS[-100:]  # a sample that has the last to connect; reading all would slow the start
        while waiting := [name for name in waiting if console.read(name).quality != "good"]:
            assert time.monotonic() < starting + 60, f"{waiting[0]} has not connected"
            time.sleep(0.02)
        connecting, starting = max(map(_age, pids)), time.monotonic() - starting
        time.sleep(SETTLING_SECONDS)
        began, before = time.time(), processor_seconds(folder)
        time.sleep(SECONDS)
        shares = {cpu: (used - before[cpu]) / SECONDS for cpu, used in processor_seconds(folder).items()}
        ended = time.time()
        time.sleep(SETTLING_SECONDS)
        lost = _lost_updates(console, began, ended)
    devils = sum(shares[cpu] for cpu in DEVILS)
    return Cost(connecting, devils), Cost(starting, devils + shares[LOGGER] + shares[CARON]), lost


def _compare(scheme, targets):
    bare = {client: _bare(client) for client in CLIENTS[scheme]}
    devils, plant, lost = _plant(scheme)
    print(f"{scheme + '://':34}{'seconds to connect':>20}{'% of a core':>14}")
    for name, cost in {**bare, "DANTE's DEVILs": devils, "the whole plant, from `dante up`": plant}.items():
        print(f"  {name:32}{cost.connecting:20.2f}{cost.share * 100:14.1f}")
    targets.at_most(f"{scheme}: updates that are not in the archive", lost, 0, "updates")
    for client, cost in bare.items():
        targets.at_most(f"{scheme}: processor time, against {client}", devils.share / cost.share, 3)
        targets.at_most(f"{scheme}: connecting, against {client}", devils.connecting / cost.connecting, 2)


def run(schemes=tuple(CLIENTS)):
    targets = Targets("times")
    with (
        tempfile.TemporaryDirectory(prefix="dante-bench-") as folder,
        Ioc(folder, "".join(map(COUNTER.format, PVS))) as ioc,
        mock.patch.dict(os.environ, ioc.environment),
    ):
        for scheme in schemes:
            _compare(scheme, targets)
    return targets.missed
