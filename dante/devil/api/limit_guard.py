"""Applying a service's limits when the class calls the service's method itself.

Each method that has limits is replaced by a *guard*: a wrapper that checks the arguments and then calls the method.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any
from weakref import WeakSet

from dante.devil.api.internals import ElementInternals
from dante.devil.api.limits import Bounds, bounds_of, has_limits
from dante.devil.api.services import ServiceMethod
from dante.errors import Code, RefusedError

# Not a mark on each guard, because `functools.wraps` would copy a mark to a class's own wrapper.
_guards: WeakSet[Callable[..., Any]] = WeakSet()


def with_guard(cls: type, service: ServiceMethod) -> ServiceMethod:
    """Put a guard on a service's method if it has limits, in the bases too, because `super()` finds their methods.

    Return the service, with its `guard` set if a console's command may skip that.
    """
    if not any(has_limits(service.description, field) for field in service.description.parameters):
        return service
    for base in cls.__mro__:
        method = vars(base).get(service.method)
        if inspect.isfunction(method) and method not in _guards:
            setattr(base, service.method, _guarded(service.method, method))
    guard = getattr(cls, service.method)
    # The guard of an override is never skipped, because an override may have moved the parameters.
    is_skippable = guard in _guards and guard.__wrapped__ is service.function
    return service._replace(guard=guard) if is_skippable else service


def call_with_checked_arguments(element: Any, service: ServiceMethod, arguments: Sequence[Any]) -> Any:
    """Call a service's method for a command whose parser has checked the limits. Skipping the guard saves over 1 µs."""
    method = getattr(element, service.method)
    if service.guard and getattr(method, "__func__", None) is service.guard:
        return method.__func__.__wrapped__(element, *arguments)
    return method(*arguments)


def check_limits(element: Any, value: float, code: str = "SETT") -> None:
    """Raise RefusedError (`outOfLimits`) unless the element's service `code` would take this as its first number.

    For SETT that includes the element's `min` and `max`. While the element is being halted, any finite value passes.
    """
    internals: ElementInternals = element.__dante__
    first = next(iter(bounds_of(internals.services[code].description, internals.static).values()), None)
    if first is not None and (violation := _widened_for_halt(first, internals).violation(value)):
        raise RefusedError(violation, code=Code.OUT_OF_LIMITS)


def is_switching_off(element: Any) -> bool:
    """Whether the element's present command switches it off.

    That is so if its only parameter is false, `off` or `standby`, or if it has none and its code ends in OFF.
    """
    command = getattr(element.__dante__, "command", None)
    if command is None or len(command.arguments) > 1:
        return False
    if not command.arguments:
        return bool(command.service.endswith("OFF"))
    state = command.arguments[0]
    word = state.name if isinstance(state, Enum) else state
    return word is False or (isinstance(word, str) and word.lower() in ("off", "standby"))


def _guarded(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    """Return the guard for a method that a class has under this name."""
    parameters = list(inspect.signature(method).parameters.values())[1:]
    names = [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_POSITIONAL]
    defaults = {parameter.name: parameter.default for parameter in parameters}

    def find_argument(position: int, declared_name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """Find a declared parameter's value in a call. An override may have renamed or moved the parameter."""
        if declared_name in names:
            position = names.index(declared_name)
        if position < len(arguments):
            return arguments[position]
        keyword = names[position] if position < len(names) and declared_name not in keywords else declared_name
        return keywords.get(keyword, defaults.get(keyword))

    def check(element: Any, service: dict[int, Bounds], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> str:
        """The first violation of one service's bounds in a call, or an empty string."""
        for position, bounds in service.items():
            value = find_argument(position, bounds.field.name, arguments, keywords)
            if violation := _violation(element, bounds, value):
                return violation
        return ""

    @functools.wraps(method)
    def guard(element: Any, /, *arguments: Any, **keywords: Any) -> Any:
        violations = [check(element, bounds, arguments, keywords) for bounds in _bounds_of_method(element, name)]
        if violations and all(violations):  # a method that is offered as several services takes what any of them takes
            raise RefusedError(violations[-1], code=Code.OUT_OF_LIMITS)
        return method(element, *arguments, **keywords)

    _guards.add(guard)
    return guard


def _bounds_of_method(element: Any, method: str) -> list[dict[int, Bounds]]:
    """The bounds of each service that calls this method. There are none for an object that no DEVIL has made."""
    internals: ElementInternals | None = getattr(element, "__dante__", None)
    if internals is None:
        return []
    if method not in internals.bounds:
        services = (service for service in internals.services.values() if service.method == method)
        internals.bounds[method] = [bounds_of(service.description, internals.static) for service in services]
    return internals.bounds[method]


def _violation(element: Any, bounds: Bounds, value: Any) -> str:
    """Check one argument of a class's own call. While the element is switched off, SETT may go down to zero."""
    internals: ElementInternals = element.__dante__
    violation = _widened_for_halt(bounds, internals).violation(value)
    is_setting = violation and bounds.field is internals.services[bounds.service].description.bounded
    if is_setting and is_switching_off(element):
        low, high = bounds.low, bounds.high
        return bounds._replace(low=low and min(low, 0), high=high and max(high, 0)).violation(value)
    return violation


def _widened_for_halt(bounds: Bounds, internals: ElementInternals) -> Bounds:
    """During a halt there are no limits, so that hardware which is outside them can be told to stay where it is."""
    return bounds._replace(low=None, high=None) if internals.halting else bounds
