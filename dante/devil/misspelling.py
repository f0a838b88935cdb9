"""Finding a reading that its class assigns under a wrong name. It would stay at zero or off, and look good."""

import difflib
import dis
import inspect
from collections.abc import Iterator
from types import CodeType


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def check_spelling(cls: type, readings: list[str]) -> None:
    """Raises ValueError if no method assigns a reading, and one assigns an undeclared name that is nearly the same."""
    methods = (inspect.unwrap(each) for base in cls.__mro__ for each in vars(base).values() if inspect.isfunction(each))
    codes = [code for each in methods if inspect.isfunction(each) for code in _codes(each.__code__)]
    if any("setattr" in code.co_names for code in codes):  # then any reading may be assigned
        return
    stored = {each.argval for code in codes for each in dis.get_instructions(code) if each.opname == "STORE_ATTR"}
    strays = sorted(name for name in stored if not name.startswith("_") and not hasattr(cls, name))
    for reading in readings:
        if reading not in stored and (near := difflib.get_close_matches(reading, strays, 1, 0.8)):
            raise ValueError(
                f"it assigns {near[0]}, and never its reading {reading}. "
                f"Mend the spelling, or write _{near[0]} if that is something else"
            )
