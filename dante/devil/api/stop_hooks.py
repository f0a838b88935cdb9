"""The `on_stop` decorator, which marks a method that halts the hardware. Such a method is called a stop hook."""

import inspect

from dante.devil.api.services import Method, is_async


def on_stop(method: Method) -> Method:
    """Mark a method that halts the hardware. It runs at every STOP, also when no command is running.

    It also runs when the DEVIL halts a command for a reason of its own, such as a stall. The generator of a running
    command is closed first. The method runs even if the element is offline, local or invalid, so the readings may be
    old or empty: ask the device. It must raise if the device cannot be told to halt, and STOP then fails.

    All the marked methods of a class and its bases run, the subclass's first, even if one raises. An override of a
    marked method stays marked.

    Args:
        method: A plain method with no parameters but `self`.

    Returns:
        The same method.

    Raises:
        TypeError: The method is a generator, is async, has parameters, or is `control` or `__init__`.
    """
    _check_hook(getattr(method, "__name__", repr(method)), method)
    method.__dict__["__dante_on_stop__"] = True
    return method


def declared_stop_hooks(cls: type) -> tuple[str, ...]:
    """The names of a class's `on_stop` methods, in the order in which they run."""
    members = [(name, member) for base in cls.__mro__ for name, member in vars(base).items()]
    names = tuple(dict.fromkeys(name for name, member in members if _is_marked(member)))
    for name in names:
        _check_hook(name, inspect.getattr_static(cls, name))
    return names


def _is_marked(member: object) -> bool:
    function = getattr(member, "__func__", member)  # a static or class method hides the mark of its function
    return callable(function) and getattr(function, "__dict__", {}).get("__dante_on_stop__") is True


def _check_hook(name: str, method: object) -> None:
    """Raise TypeError if the method could not do the work of a stop hook."""
    if not inspect.isfunction(method):
        raise TypeError(f"@on_stop marks an ordinary method, and {name} is not one")
    if name in ("control", "__init__"):
        raise TypeError(f"{name} may not write to the hardware; put the halt in a method of its own")
    if inspect.isgeneratorfunction(method) or is_async(method):
        raise TypeError(f"{name} runs at STOP, so it should be a plain method: it may not yield or be async")
    try:
        inspect.signature(method).bind(None)
    except TypeError:
        raise TypeError(f"{name} runs at STOP, so it should take no parameters but self") from None
