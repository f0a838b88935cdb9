"""Timing calls in alternating rounds, and comparing figures with their targets."""

import statistics
import time
from typing import NamedTuple


class Timing(NamedTuple):
    """The time that a call takes, in microseconds."""

    median: float
    p99: float

    def __str__(self):
        return " / ".join(f"{figure:,.{2 if figure < 10 else 0}f}" for figure in self)

    @classmethod
    def of(cls, samples):
        return cls(statistics.median(samples) * 1e6, statistics.quantiles(samples, n=100)[98] * 1e6)


def sample(work, calls, batch=1, pause=0.0):
    """Seconds a call, `calls` times. What is quicker than the clock is timed in batches."""
    samples = []
    for _ in range(calls):
        if pause:
            time.sleep(pause)
        began = time.perf_counter()
        for _ in range(batch):
            work()
        samples.append((time.perf_counter() - began) / batch)
    return samples


def in_turns(works, rounds, **options):
    """Time each of `works` in alternating rounds, so that a change in the machine's load falls on all alike."""
    samples = {name: [] for name in works}
    for turn in range(rounds + 1):
        for name, work in works.items():
            taken = sample(work, **options)
            if turn > 0:  # the first round warms up
                samples[name] += taken
    return {name: Timing.of(taken) for name, taken in samples.items()}


class Targets:
    """Prints each figure beside its target, and keeps those that are missed."""

    def __init__(self, unit=""):
        self._unit = unit
        self.missed = []

    def at_most(self, what, figure, target, unit=None):
        self._report(figure <= target, f"{what}: {figure:.3g} {unit or self._unit} (at most {target:.3g})")

    def at_least(self, what, figure, target, unit=None):
        self._report(figure >= target, f"{what}: {figure:,.0f} {unit or self._unit} (at least {target:,.0f})")

    def _report(self, is_met, line):
        print(f"{'ok    ' if is_met else 'MISSED'} {line}")
        if not is_met:
            self.missed.append(line)
