"""Finds a plant's subclass of an instrument that reuses one of the instrument's private names."""

import dis
import inspect
from collections.abc import Iterable, Iterator
from types import ModuleType

from dante.consoles.instruments.base import Instrument


def name_clashes(module: ModuleType) -> Iterator[str]:
    """Yield a sentence for each such class in a plant's file of panels."""
    for cls in vars(module).values():
        if isinstance(cls, type) and issubclass(cls, Instrument) and cls.__module__ == module.__name__:
            shipped = [base for base in cls.__mro__ if base.__module__.startswith("dante.")]
            if names := ", ".join(sorted(_private_names([cls]) & _private_names(shipped))):
                yield f"{cls.__name__} replaces {names}, which {shipped[0].__name__} uses itself. Choose other names."


def _private_names(classes: Iterable[type]) -> set[str]:
    """Return the private names that the classes define, and those that their methods assign to."""
    members = [member for cls in classes for member in vars(cls).items()]
    steps = (step for _, member in members if inspect.isfunction(member) for step in dis.get_instructions(member))
    names = {name for name, _ in members} | {step.argval for step in steps if step.opname == "STORE_ATTR"}
    return {name for name in names if name.startswith("_") and not name.endswith("__")}
