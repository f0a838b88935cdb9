"""Descriptions of everything that a user's program or plant can depend on, as plain data.

`surface.json` and `json_keys.json` hold those of the last release. `python -m tests.released.surface` writes
`surface.json` anew: do that only for a release, and only while `test_surface.py` passes.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

from dante.cli import app
from dante.devil.loading import declared_in
from dante.errors import Code, Location
from dante.plant.settings import Settings
from dante.supervisor.catalogue import SHIPPED

HERE = Path(__file__).parent
MODULES = ["dante", "dante.operations", "dante.testing", "dante.consoles", "dante.gateways.bluesky"]
_SPECIAL = {"__init__", "__enter__", "__exit__", "__iter__", "__len__", "__getitem__", "__bool__", "__call__"}


def _default(value):
    text = repr(value)
    return "..." if " at 0x" in text else text


def _parameters(function):
    """Each as `name` or `name=default`. A * or a / stands where Python writes it."""
    signature = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    defaults = {each.name: f"={_default(each.default)}" for each in bare if each.default is not each.empty}
    written = str(inspect.Signature([parameter.replace(default=parameter.empty) for parameter in bare]))
    return [word + defaults.get(word, "") for word in written[1:-1].split(", ") if word]


def _class_members(name, cls):
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("dante")]
    for base in ours:
        for member in [*getattr(base, "__annotations__", {}), *vars(base)]:
            if member.startswith("_") and member not in _SPECIAL:
                continue
            if member not in _SPECIAL and any(hasattr(qt, member) for qt in cls.__mro__ if "PySide" in qt.__module__):
                continue  # Qt's interface, not ours
            found = getattr(cls, member, None)
            is_ours = inspect.isroutine(found) and getattr(found, "__module__", "").startswith("dante")
            yield f"{name}.{member}", _parameters(found) if is_ours else None
    if dataclasses.is_dataclass(cls):
        yield from ((f"{name}.{field.name}", None) for field in dataclasses.fields(cls))


def signatures():
    """By dotted name: the parameters, or None for an attribute."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            exported, dotted = getattr(module, name), f"{module.__name__}.{name}"
            found[dotted] = None if inspect.isclass(exported) else _parameters(exported)
            if inspect.isclass(exported):
                found |= _class_members(dotted, exported)
    return found


def commands(command=None, words="dante"):
    """By the words of each command: its arguments, a *, and its options, written like a function's parameters."""
    command = command or typer.main.get_command(app)
    arguments, options = [], []
    for parameter in command.params:
        default = "" if parameter.required else f"={_default(getattr(parameter.default, 'value', parameter.default))}"
        if parameter.param_type_name == "argument":
            arguments.append(f"argument{len(arguments) + 1}{default}")
        else:
            options += [flag + default for flag in [*parameter.opts, *parameter.secondary_opts]]
    found = {words: [*arguments, "*", *options]}
    for name, subcommand in getattr(command, "commands", {}).items():
        found |= commands(subcommand, f"{words} {name}")
    return found


def settings(model=Settings, section=""):
    """By dotted name: the default of each setting in plant.toml."""
    found = {}
    for name, field in model.model_fields.items():
        kinds = [field.annotation, *get_args(field.annotation)]
        inner = next((kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)), None)
        if inner:
            found |= settings(inner, f"{section}{name}.")
        else:
            found[section + name] = "required" if field.is_required() else repr(field.default)
    return found


def shipped_classes():
    """The kinds, readings, columns and services of the classes that ship."""
    found = {}
    for described in (declared.description for module in SHIPPED for declared in declared_in(module)):
        code = described.code
        found |= {f"{code} kind {kind}": None for kind in described.kinds}
        found |= {f"{code} reading {field.name} {field.type}": None for field in described.readings}
        found |= {f"{code} column {field.column} {field.type}": None for field in described.statics}
        for service in described.services:
            found[f"{code} service {service.code}"] = [
                field.name + ("" if field.required else f"={field.default!r}") for field in service.parameters
            ]
    return found


def describe():
    return {
        "signatures": signatures(),
        "commands": commands(),
        "settings": settings(),
        "classes": shipped_classes(),
        "codes": dict.fromkeys(str(code) for code in [*Code, *Location]),
    }


def write(path, parts):
    """As JSON with one entry a line, so that a change shows as a short diff."""

    def entries(part):
        return ",\n".join(f"    {json.dumps(name)}: {json.dumps(part[name])}" for name in sorted(part))

    path.write_text("{\n" + ",\n".join(f'  "{name}": {{\n{entries(parts[name])}\n  }}' for name in parts) + "\n}\n")


if __name__ == "__main__":
    write(HERE / "surface.json", describe())
