"""The limits of a service's parameters: declaring them, and checking a value against them.

`Bounds.violation` is the only check. `commands.parameters` applies it to a console's command, and `limit_guard` to a
call that the class makes itself.
"""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

from dante.mailbox.descriptions import NUMERIC, Field, Limit, Service

Limits = tuple[Limit, Limit]


class Bounds(NamedTuple):
    """The lowest and highest value of one parameter for one element. None means that there is no limit."""

    service: str
    field: Field
    low: float | None
    high: float | None

    def violation(self, value: Any) -> str:
        """Say why a number, or an item of an array, is not allowed. Return an empty string if it is allowed."""
        service, field, low, high = self
        items = value if field.length and isinstance(value, Iterable) else (value,)
        for number in items:
            if type(number) is not float:  # a class may pass any kind of number, such as NumPy's
                try:
                    number = int(number) if isinstance(number, Integral) else float(number)
                except (TypeError, ValueError):  # such as None, for an optional parameter that was left out
                    continue
            if not -math.inf < number < math.inf:
                return f"{service} takes a finite number, not {number!r}."
            if (low is not None and number < low) or (high is not None and number > high):
                ends = (("at least", low), ("at most", high))
                allowed = " and ".join(f"{word} {end!r}".removesuffix(".0") for word, end in ends if end is not None)
                return f"{service} takes {allowed} {field.unit}".rstrip() + f", not {number!r}."
        return ""


def has_limits(service: Service, field: Field) -> bool:
    """Whether a parameter has declared limits, or is the one to which an element's `min` and `max` apply."""
    return field is service.bounded or field.low is not None or field.high is not None


def bounds_of(service: Service, static: Mapping[str, Any]) -> dict[int, Bounds]:
    """The bounds of each parameter that has limits, by its position, for the element with this static record."""
    return {
        position: Bounds(service.code, field, *service.limits(field, static))
        for position, field in enumerate(service.parameters)
        if has_limits(service, field)
    }


def with_limits(code: str, fields: list[Field], limits: Limits | Mapping[str, Limits] | None) -> tuple[Field, ...]:
    """Return a service's parameters with the `limits` of its decorator. Raises ValueError if those are wrong."""
    if limits is None:
        return tuple(fields)
    numeric = [field.name for field in fields if field.type in NUMERIC]
    by_name = limits if isinstance(limits, Mapping) else {numeric[0] if numeric else "": limits}
    checked: dict[str, Any] = {}
    for name, pair in by_name.items():
        if name not in numeric:
            raise ValueError(f"{code} has limits, but no numeric parameter {name}".rstrip())
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"the limits of {code} should be (low, high)")
        low, high = map(_normalised, pair)
        if any(isinstance(limit, float) and math.isnan(limit) for limit in (low, high)):
            raise ValueError(f"a limit of {code} is NaN; write None for no limit")
        if isinstance(low, int | float) and isinstance(high, int | float) and low > high:
            raise ValueError(f"the limits of {code} are reversed: {low:g} is above {high:g}")
        checked[name] = {"low": None if low == -math.inf else low, "high": None if high == math.inf else high}
    return tuple(field._replace(**checked.get(field.name, {})) for field in fields)


def _normalised(limit: Limit) -> Limit:
    """Convert a number to a float, unless it is an integer that a float would round."""
    if limit is None or isinstance(limit, str) or (isinstance(limit, int) and float(limit) != limit):
        return limit
    return float(limit)
