"""Finding a reading that its class never assigns, or misspells, by looking at the class's bytecode.

Such a reading would stay at zero or off, and its record would look good.
"""

import difflib
import dis
import inspect
import sys
from collections.abc import Iterable, Iterator
from types import CodeType


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    """A code object, and those of all the functions nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def _assigned_names(members: Iterable[object]) -> set[str] | None:
    """The attribute names that the functions among these members assign. None if one of them uses `setattr`."""
    functions = (inspect.unwrap(member) for member in members if inspect.isfunction(member))
    codes = [code for function in functions if inspect.isfunction(function) for code in _nested_code(function.__code__)]
    if any("setattr" in code.co_names or "__setattr__" in code.co_names for code in codes):
        return None
    return {step.argval for code in codes for step in dis.get_instructions(code) if step.opname == "STORE_ATTR"}


def _is_dante_or_builtin(defined: object) -> bool:
    return str(defined.__module__).startswith(("dante.", "builtins"))


def never_assigned(cls: type, readings: list[str]) -> list[str]:
    """The readings that nothing assigns: neither the class, nor the functions and classes that its modules contain."""
    members = [member for base in cls.__mro__ for member in vars(base).values()]
    for module in {base.__module__ for base in cls.__mro__ if not _is_dante_or_builtin(base)}:
        for member in vars(sys.modules.get(module, cls)).values():
            if (isinstance(member, type) or inspect.isfunction(member)) and not _is_dante_or_builtin(member):
                members += vars(member).values() if isinstance(member, type) else [member]
    properties = [member for member in members if isinstance(member, property)]
    members += [accessor for member in properties for accessor in (member.fget, member.fset)]
    members += [member.__func__ for member in members if isinstance(member, staticmethod | classmethod)]
    assigned = _assigned_names(members)
    return [] if assigned is None else [reading for reading in readings if reading not in assigned]


def check_spelling(cls: type, readings: list[str]) -> None:
    """Raise ValueError if no method assigns a reading, but one assigns an undeclared name that is nearly the same."""
    assigned = _assigned_names(member for base in cls.__mro__ for member in vars(base).values())
    if assigned is None:
        return
    undeclared = sorted(name for name in assigned if not name.startswith("_") and not hasattr(cls, name))
    for reading in readings:
        if reading not in assigned and (similar := difflib.get_close_matches(reading, undeclared, n=1, cutoff=0.8)):
            raise ValueError(
                f"it assigns {similar[0]}, and never its reading {reading}. "
                f"Mend the spelling, or write _{similar[0]} if that is something else"
            )
