"""Runs every benchmark, or those named: python -m benchmarks side_by_side"""

import importlib
import sys

# Each is a module with a `run()` that prints its figures and returns the targets that it missed.
BENCHMARKS = [
    "side_by_side",
    "scale",
    "ramp",
    "hardware",
    "logger",
    "link",
    "stars",
    "console",
    "console_memory",
]

missed = []
for name in sys.argv[1:] or BENCHMARKS:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{name}: {module.__doc__.splitlines()[0]}")
    missed += module.run()
sys.exit(f"\nMissed: {'; '.join(missed)}." if missed else 0)
