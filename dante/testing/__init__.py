"""For testing element classes. docs/classes.md shows how, and describes the pytest fixture `start_plant`."""

from dante.testing.bench import Bench, load_class
from dante.testing.conformance import check_conformance
from dante.testing.scripted import ScriptedPort

__all__ = ["Bench", "ScriptedPort", "check_conformance", "load_class"]
