"""The soak: steady work and no faults, while each process's memory and file descriptors are watched."""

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
from chaos.topology import OneHost
from chaos.trial import Trial

_SAMPLES = 240
# The first half is for caches to fill. At the soak's pace, this is some tens of bytes a command.
_MOST_GROWTH_KIB = 1024


class Sample(NamedTuple):
    pid: int
    kib: int  # private memory: the map's pages are shared, and of a fixed number
    descriptors: int


def sample(pid: int) -> Sample:
    found = re.findall(r"^(?:RssAnon|VmSwap):\s*(\d+)", Path(f"/proc/{pid}/status").read_text(), re.MULTILINE)
    return Sample(pid, sum(map(int, found)), len(os.listdir(f"/proc/{pid}/fd")))


def level(samples: Sequence[Sample], share: float) -> tuple[int, int]:
    """Memory and descriptors in the tenth of the run that ends at `share`. Medians, as both flicker."""
    end = max(round(len(samples) * share), 1)
    part = samples[max(end - len(samples) // 10 - 1, 0) : end]
    return statistics.median_low(each.kib for each in part), statistics.median_low(each.descriptors for each in part)


def is_flat(samples: Sequence[Sample]) -> bool:
    """Memory is held against its highest level in the first half: the Logger gives some back now and then."""
    kib = max(level(samples, tenths / 10)[0] for tenths in range(1, 6))
    (_, descriptors), (last_kib, last_descriptors) = level(samples, 0.5), level(samples, 1)
    never_restarted = len({each.pid for each in samples}) == 1
    return never_restarted and last_kib - kib <= _MOST_GROWTH_KIB and last_descriptors <= descriptors


def run(folder: Path, topology: OneHost, seconds: float, seed: int) -> tuple[bool, str]:
    """Whether all is well, and the report."""
    samples: defaultdict[str, list[Sample]] = defaultdict(list)
    with Trial(folder, topology, seed) as stage:
        if stage.recover(RECOVERY_TIMEOUT):
            began = time.monotonic()
            for turn in range(1, _SAMPLES + 1):
                time.sleep(max(began + seconds * turn / _SAMPLES - time.monotonic(), 0))
                stage.poll()
                for target in stage.targets():
                    samples[target.name].append(sample(target.pid))
                for desk in topology.desks:
                    with dante.connect(desk) as passer_by:
                        passer_by.send("STOP", "NOBODY00")
            stage.recover(RECOVERY_TIMEOUT)
    evidence = stage.gather()
    findings = checker.check(evidence)
    lines = [
        f"{'KiB and descriptors after':26}" + "".join(f"{seconds * part / 240:10.1f} min" for part in (1, 2, 3, 4))
    ]
    for name, taken in samples.items():
        levels = "".join("{:10} {:3}".format(*level(taken, part / 4)) for part in (1, 2, 3, 4))
        lines.append(f"{name:26}{levels}  {'flat' if is_flat(taken) else 'NOT FLAT'}")
    return not findings and all(map(is_flat, samples.values())), "\n".join([*lines, verdict(evidence, findings)])
