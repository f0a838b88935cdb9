"""Tools for testing element classes. docs/testing.md shows how to use them.

- `bench`: `Bench`, which runs one element on a fake clock, and `load_class`.
- `bench_plant`: the files and the DEVIL behind a bench.
- `scripted`: `ScriptedPort`, a device that answers from a script, and the fake clock.
- `conformance`: `check_conformance`, the tests that every class should pass.
- `fixtures`: the pytest fixture `start_plant`, which starts a whole plant.
"""

from dante.testing.bench import Bench, load_class
from dante.testing.conformance import check_conformance
from dante.testing.scripted import ScriptedPort

__all__ = ["Bench", "ScriptedPort", "check_conformance", "load_class"]
