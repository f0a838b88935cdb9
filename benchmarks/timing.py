import statistics
import time
from typing import NamedTuple


class Timing(NamedTuple):
    """Microseconds a call."""

    median: float
    p99: float

    def __str__(self):
        return " / ".join(f"{each:,.{2 if each < 10 else 0}f}" for each in self)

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
            samples[name] += taken if turn else []  # the first round warms up
    return {name: Timing.of(each) for name, each in samples.items()}


class Targets:
    """Prints each figure beside its target, and keeps those that are missed."""

    def __init__(self, unit=""):
        self._unit = unit
        self.missed = []

    def at_most(self, what, figure, target, unit=None):
        said = f"{what}: {figure:.3g} {unit or self._unit} (target {target:.3g})"
        print(f"{'ok    ' if figure <= target else 'MISSED'} {said}")
        self.missed += [said] * (not figure <= target)
