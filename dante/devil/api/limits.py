"""Holding a class's own calls to the limits that a console's commands are held to."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from enum import Enum
from numbers import Integral
from typing import Any
from weakref import WeakSet

from dante.devil.api.internals import Bounds, ElementInternals
from dante.devil.api.services import ServiceMethod
from dante.errors import Code, RefusedError
from dante.mailbox.descriptions import Field, Service

_guards: WeakSet[Callable[..., Any]] = WeakSet()


def check_limits(element: Any, value: float, code: str = "SETT") -> None:
    """Raise RefusedError (`outOfLimits`) unless the element's service `code` would take this as its first number.

    For SETT that includes the element's `min` and `max`. While the element is being halted, any finite value passes.
    """
    internals: ElementInternals = element.__dante__
    for _, field, low, high in _bounds(internals.services[code].description, internals)[:1]:
        if refusal := _refusal(code, field, low, high, value, internals.halting):
            raise refusal


def is_switching_off(element: Any) -> bool:
    """Whether the element's command switches it off: its one parameter is off or standby, or its code ends in OFF."""
    command = getattr(element.__dante__, "command", None)
    if command is None or len(command.arguments) > 1:
        return False
    if not command.arguments:
        return bool(command.service.endswith("OFF"))
    state = command.arguments[0]
    word = state.name if isinstance(state, Enum) else state
    return word is False or (isinstance(word, str) and word.lower() in ("off", "standby"))


def guard_service_methods(cls: type, services: Iterable[ServiceMethod]) -> None:
    """Make each method that has limits check them itself, in every base too, where `super()` finds it."""
    for name in {offered.method for offered in services if _limited(offered.description)}:
        for base in cls.__mro__:
            method = vars(base).get(name)
            if inspect.isfunction(method) and method not in _guards:
                setattr(base, name, _guarded(name, method))


def _limited(service: Service) -> list[tuple[int, Field]]:
    return [
        (position, field)
        for position, field in enumerate(service.parameters)
        if field is service.bounded or field.low is not None or field.high is not None
    ]


def _bounds(service: Service, internals: ElementInternals) -> list[Bounds]:
    return [(position, field, *service.limits(field, internals.static)) for position, field in _limited(service)]


def _guarded(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    parameters = list(inspect.signature(method).parameters.values())[1:]
    names = [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_POSITIONAL]
    defaults = {parameter.name: parameter.default for parameter in parameters}

    def argument(position: int, field: Field, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """An override may have renamed or moved the parameter."""
        if field.name in names:
            position = names.index(field.name)
        if position < len(arguments):
            return arguments[position]
        keyword = names[position] if position < len(names) and field.name not in keywords else field.name
        return keywords.get(keyword, defaults.get(keyword))

    @functools.wraps(method)
    def guard(element: Any, /, *arguments: Any, **keywords: Any) -> Any:
        internals: ElementInternals | None = getattr(element, "__dante__", None)
        refusal = None
        if internals is not None:
            # A method that is offered as several services takes what any of them takes.
            for code, bounds in _bounds_by_service(name, internals).items():
                for position, field, low, high in bounds:
                    value = argument(position, field, arguments, keywords)
                    refusal = _refusal(code, field, low, high, value, internals.halting)
                    if refusal and field is internals.services[code].description.bounded and is_switching_off(element):
                        # The way down to zero may leave the limits.
                        refusal = _refusal(code, field, low and min(low, 0), high and max(high, 0), value, False)
                    if refusal:
                        break
                else:
                    return method(element, *arguments, **keywords)
        if refusal:
            raise refusal
        return method(element, *arguments, **keywords)

    _guards.add(guard)
    return guard


def _bounds_by_service(method: str, internals: ElementInternals) -> dict[str, list[Bounds]]:
    if method not in internals.bounds:
        internals.bounds[method] = {
            code: _bounds(offered.description, internals)
            for code, offered in internals.services.items()
            if offered.method == method
        }
    return internals.bounds[method]


def _refusal(
    code: str, field: Field, low: float | None, high: float | None, value: Any, halting: bool
) -> RefusedError | None:
    if field.is_array and isinstance(value, Iterable):
        single = field._replace(length=0)
        return next(filter(None, (_refusal(code, single, low, high, item, halting) for item in value)), None)
    try:
        number = value if type(value) is float else int(value) if isinstance(value, Integral) else float(value)
    except (TypeError, ValueError):  # None, for a parameter that was left out
        return None
    if not -math.inf < number < math.inf:
        return RefusedError(f"{code} takes a finite number, not {number!r}.", code=Code.OUT_OF_LIMITS)
    # Hardware that stands outside its limits must still be told to stay there.
    if halting or ((low is None or number >= low) and (high is None or number <= high)):
        return None
    ends = [f"{word} {limit:.15g}" for word, limit in (("at least", low), ("at most", high)) if limit is not None]
    takes = f"{code} takes {' and '.join(ends)} {field.unit}".rstrip()
    return RefusedError(f"{takes}, not {number!r}.", code=Code.OUT_OF_LIMITS)
