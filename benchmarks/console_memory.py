"""A busy console's memory over ten minutes (or DANTE_BENCH_MINUTES)."""

import itertools
import os
import statistics
import time
from pathlib import Path

from benchmarks.console import console_on_a_large_plant, let_run

FLAT = 0.2  # MiB a minute
_SAMPLE_SECONDS = 2


def _resident_mib():
    """Without the map, whose pages count as the console's once it has read them."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["RssAnon"].split()[0]) / 1024


def run():
    """Returns the targets that were missed."""
    minutes, samples = float(os.environ.get("DANTE_BENCH_MINUTES", 10)), []
    with console_on_a_large_plant() as window:
        for key in ("elements", "messages", "orbit", "SUPAA000"):
            window.open(key)
        window.open("table").parent().setFloating(True)
        began = time.monotonic()
        for turn in itertools.count():
            # An operator at work: a panel opened, a setting, a mistake, the panel closed.
            name = f"SUPAA{turn % 199 + 1:03}"
            panel = window.open(name)
            panel.send("SETT", name, turn % 50)
            panel.send("SETT", name, 1000)
            let_run(_SAMPLE_SECONDS / 2)
            window.docks[name].close()
            let_run(_SAMPLE_SECONDS / 2)
            samples.append(((time.monotonic() - began) / 60, _resident_mib()))
            if samples[-1][0] >= minutes:
                break

    settled = samples[len(samples) // 5 :]  # caches and the allocator's pools fill first
    slope = statistics.linear_regression(*zip(*settled, strict=True)).slope
    print(f"{len(samples)} panels were opened and closed in {minutes:g} min, beside the orbit, a table and a chart.")
    print(
        f"{settled[0][1]:.1f} MiB after the first fifth, {settled[-1][1]:.1f} MiB at the end: {slope:+.2f} MiB a minute"
    )
    return [] if slope <= FLAT else ["a console's memory flat"]
