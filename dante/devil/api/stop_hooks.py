"""`on_stop`, the mark of a method that halts the hardware, and a DEVIL's request to halt an element."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from dante.devil.commands.queues import Command
from dante.errors import CommandError

Method = TypeVar("Method", bound=Callable[..., Any])


def on_stop(method: Method) -> Method:
    """Mark a method that halts the hardware. It runs at every STOP, also when no command is running.

    It also runs when the DEVIL halts a command for a reason of its own, such as a stall. It must raise if the device
    cannot be told: STOP then fails. A subclass's methods run before those of its bases, and an override stays marked.
    """
    _check(getattr(method, "__name__", repr(method)), method)
    method.__dict__["__dante_on_stop__"] = True
    return method


def declared_stop_hooks(cls: type) -> tuple[str, ...]:
    """The names of a class's `on_stop` methods, in the order in which they run."""
    members = [(name, member) for base in cls.__mro__ for name, member in vars(base).items()]
    # A static or class method hides the mark of the function within it.
    marked = (name for name, member in members if _is_marked(getattr(member, "__func__", member)))
    names = tuple(dict.fromkeys(marked))
    for name in names:
        _check(name, inspect.getattr_static(cls, name))
    return names


def _is_marked(member: object) -> bool:
    return callable(member) and getattr(member, "__dict__", {}).get("__dante_on_stop__") is True


def _check(name: str, method: object) -> None:
    if not inspect.isfunction(method):
        raise TypeError(f"@on_stop marks an ordinary method, and {name} is not one")
    if name in ("control", "__init__"):
        raise TypeError(f"{name} may not write to the hardware; put the halt in a method of its own")
    kinds = (inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction)
    if any(is_kind(method) for is_kind in kinds):
        raise TypeError(f"{name} runs at STOP, so it should be a plain method: it may not yield or be async")
    try:
        inspect.signature(method).bind(None)
    except TypeError:
        raise TypeError(f"{name} runs at STOP, so it should take no parameters but self") from None


@dataclass(slots=True, eq=False)
class HaltRequest:
    """One request to an element's worker: close the command that is being halted, and run the `on_stop` methods."""

    deadline: float
    runs_hooks: bool  # False when a newer setting takes over the motion
    stops: list[Command] = field(default_factory=list)  # the STOPs that end when it does
    begun: bool = False  # set by the worker. Until then, further STOPs join this request
    failure: CommandError | None = None
