"""The soak: steady work and no faults, while each process's memory and file descriptors are watched."""

import itertools
import os
import re
import statistics
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import dante
from chaos import checker
from chaos.campaign import RECOVERY_TIMEOUT, verdict
from chaos.evidence import EventLog
from chaos.topology import OneHost
from chaos.trial import Trial

_SAMPLES = 240
# The run is cut into equal parts. In the first two, caches fill, so they are not judged.
_PARTS, _WARM_UP_PARTS = 8, 2
MAX_KIB_A_MINUTE = 100
# The allocators take memory in steps, so less growth than this over a whole run says nothing.
_NOISE_KIB = 512


class Usage(NamedTuple):
    """What one process holds at one moment."""

    minute: float  # since the start of the run
    pid: int
    kib: int  # private memory: the map's pages are shared, and of a fixed number
    descriptors: int


def measure(minute: float, pid: int) -> Usage:
    sizes = re.findall(r"^(?:RssAnon|VmSwap):\s*(\d+)", Path(f"/proc/{pid}/status").read_text(), re.MULTILINE)
    return Usage(minute, pid, sum(map(int, sizes)), len(os.listdir(f"/proc/{pid}/fd")))


def _judged_parts(samples: Sequence[Usage]) -> list[Sequence[Usage]]:
    edges = [len(samples) * part // _PARTS for part in range(_WARM_UP_PARTS, _PARTS + 1)]
    return [samples[start:end] for start, end in itertools.pairwise(edges) if start < end]


def _minima(samples: Sequence[Usage]) -> list[Usage]:
    """The sample with the least memory in each judged part. Buffers come and go above these, and a leak lifts them."""
    return [min(part, key=lambda usage: usage.kib) for part in _judged_parts(samples)]


def growth(samples: Sequence[Usage]) -> float:
    """The slope of the minima, in KiB a minute.

    It is the slope that three quarters of all pairs of minima reach. A leak raises every pair, but a single step, as
    when a process takes back memory that it had freed, does not.
    """
    pairs = itertools.combinations(_minima(samples), 2)
    slopes = sorted((late.kib - early.kib) / (late.minute - early.minute) for early, late in pairs)
    return slopes[len(slopes) // 4]


def problems(samples: Sequence[Usage]) -> list[str]:
    """Why a process is not flat. Empty if it is."""
    parts = _judged_parts(samples)
    if len(parts) < 2:
        return ["it ran too briefly"]
    found = []
    if len({usage.pid for usage in samples}) > 1:
        found.append("it was restarted")
    if growth(samples) > max(MAX_KIB_A_MINUTE, _NOISE_KIB / (samples[-1].minute - parts[0][0].minute)):
        found.append("its memory grows")
    if min(usage.descriptors for usage in parts[-1]) > statistics.median_high(usage.descriptors for usage in parts[0]):
        found.append("its file descriptors grow")
    return found


def run(folder: Path, topology: OneHost, seconds: float, seed: int) -> tuple[bool, str]:
    """Runs a soak. Returns whether it passed, and the report."""
    samples: defaultdict[str, list[Usage]] = defaultdict(list)
    with Trial(folder, topology, seed) as trial, EventLog(folder / "usage.jsonl", "soak") as usage_log:
        if trial.recover(RECOVERY_TIMEOUT):
            began = time.monotonic()
            for turn in range(1, _SAMPLES + 1):
                time.sleep(max(began + seconds * turn / _SAMPLES - time.monotonic(), 0))
                trial.poll()
                for target in trial.targets():
                    samples[target.name].append(usage := measure((time.monotonic() - began) / 60, target.pid))
                    usage_log.note(target.name, *usage)
                for desk in topology.desks:
                    with dante.connect(desk) as short_lived_console:
                        short_lived_console.send("STOP", "NOBODY00")
            trial.recover(RECOVERY_TIMEOUT)
    evidence = trial.gather()
    findings = checker.check(evidence)
    heading = f"{'':26}{'least private KiB in each part':>{8 * (_PARTS - _WARM_UP_PARTS)}}  KiB/min  descriptors"
    lines = [heading, *itertools.starmap(_report_line, samples.items()), verdict(evidence, findings)]
    return not findings and not any(map(problems, samples.values())), "\n".join(lines)


def _report_line(name: str, samples: Sequence[Usage]) -> str:
    minima, reasons = _minima(samples), problems(samples)
    slope = growth(samples) if len(minima) > 1 else 0
    levels = "".join(f"{usage.kib:8}" for usage in minima)
    result = f"NOT FLAT: {', '.join(reasons)}" if reasons else "flat"
    return f"{name:26}{levels}{slope:9.0f}{samples[-1].descriptors:13}  {result}"
