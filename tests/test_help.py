"""`help()` on a public name says what it is, and explains each of its parameters and fields."""

import dataclasses
import importlib
import inspect
import re

import pytest

from tests.test_public_names import PUBLIC

EXPORTS = [f"{module}.{name}" for module, names in PUBLIC.items() for name in names.split()]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("dante")


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def unexplained(names, *documented):
    """The names with no line `name: ...` in the docstrings, which is how the API reference lists them."""
    text = "\n".join(inspect.getdoc(thing) or "" for thing in documented)
    public = [name for name in names if not name.startswith(("_", "dante_"))]
    return [name for name in public if not re.search(rf"^\s+\**{name}( \(.*\))?: \S", text, re.MULTILINE)]


def gaps_in_function(function):
    if not inspect.getdoc(function):
        return [f"{function.__name__} has no docstring"]
    return [f"{function.__name__}({name})" for name in unexplained(parameters(function), function)]


def gaps_in_class(cls):
    if not vars(cls).get("__doc__"):
        return ["the class has no docstring"]
    bases = [base for base in cls.__mro__ if is_ours(base)]
    fields = {
        name for base in bases for name in (*vars(base).get("__annotations__", ()), *vars(base).get("__slots__", ()))
    }
    if dataclasses.is_dataclass(cls):
        fields |= {field.name for field in dataclasses.fields(cls)}
    gaps = unexplained(sorted(fields), *bases)
    for base in bases:
        for name, member in vars(base).items():
            if name.startswith(("_", "dante_")) or inspect.getattr_static(cls, name) is not member:
                continue
            if isinstance(member, property) and not inspect.getdoc(member):
                gaps += unexplained([name], *bases)
            elif inspect.isfunction(getattr(member, "__func__", member)) and not any(
                hasattr(other, name) for other in cls.__mro__ if not is_ours(other)
            ):
                gaps += gaps_in_function(getattr(cls, name))
    if is_ours(cls.__init__) and cls.__name__ not in MADE_BY_DANTE:
        gaps += unexplained(parameters(cls.__init__), cls.__init__, *bases)
    return gaps


# Users are handed these, and do not call their constructors.
MADE_BY_DANTE = {"Console", "Demand", "GroupTicket", "Record", "Subscription", "Ticket", "Vector"}


@pytest.mark.parametrize("path", EXPORTS)
def test_help_explains_each_parameter_and_field(path):
    module, _, name = path.rpartition(".")
    exported = getattr(importlib.import_module(module), name)
    assert (gaps_in_class if inspect.isclass(exported) else gaps_in_function)(exported) == []
