"""Finding a reading that its class never assigns, or misspells. It would stay at zero or off, and look good."""

import difflib
import dis
import inspect
import sys
from collections.abc import Iterable, Iterator
from types import CodeType


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _stored(members: Iterable[object]) -> set[str] | None:
    """The attributes that the functions among these assign. None if they may assign any."""
    functions = (inspect.unwrap(member) for member in members if inspect.isfunction(member))
    codes = [code for function in functions if inspect.isfunction(function) for code in _codes(function.__code__)]
    if any("setattr" in code.co_names or "__setattr__" in code.co_names for code in codes):
        return None
    return {step.argval for code in codes for step in dis.get_instructions(code) if step.opname == "STORE_ATTR"}


def _is_dantes(defined: object) -> bool:
    return str(defined.__module__).startswith(("dante.", "builtins"))


def never_assigned(cls: type, readings: list[str]) -> list[str]:
    """The readings that nothing assigns in the class, or in the functions and classes that its modules can name."""
    members = [member for base in cls.__mro__ for member in vars(base).values()]
    for module in {base.__module__ for base in cls.__mro__ if not _is_dantes(base)}:
        for member in vars(sys.modules.get(module, cls)).values():
            if (isinstance(member, type) or inspect.isfunction(member)) and not _is_dantes(member):
                members += vars(member).values() if isinstance(member, type) else [member]
    properties = [member for member in members if isinstance(member, property)]
    members += [accessor for member in properties for accessor in (member.fget, member.fset)]
    members += [member.__func__ for member in members if isinstance(member, staticmethod | classmethod)]
    stored = _stored(members)
    return [] if stored is None else [reading for reading in readings if reading not in stored]


def check_spelling(cls: type, readings: list[str]) -> None:
    """Raises ValueError if no method assigns a reading, and one assigns an undeclared name that is nearly the same."""
    stored = _stored(member for base in cls.__mro__ for member in vars(base).values())
    if stored is None:
        return
    strays = sorted(name for name in stored if not name.startswith("_") and not hasattr(cls, name))
    for reading in readings:
        if reading not in stored and (near := difflib.get_close_matches(reading, strays, 1, 0.8)):
            raise ValueError(
                f"it assigns {near[0]}, and never its reading {reading}. "
                f"Mend the spelling, or write _{near[0]} if that is something else"
            )
