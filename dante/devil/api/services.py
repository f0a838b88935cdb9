"""The `service` decorator: a method that consoles can call by a four-character code."""

import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from dante.devil.api.fields import ValueType
from dante.mailbox.descriptions import NUMERIC, Field, Limit, Service
from dante.mailbox.messages import DEMAND, DEMAND_SERVICES, MAX_TEXT, RELEASE, RESERVE, SERVICE_CODE, STOP, WANT

Method = TypeVar("Method", bound=Callable[..., Any])
Limits = tuple[Limit, Limit]

# The DEVIL serves these for every class.
BUILT_IN = (
    Service(STOP, "End the running command and drop the waiting ones, whoever sent them."),
    Service(RESERVE, "Reserve the element, and do nothing else."),
    Service(
        RELEASE,
        "Give up the reservation. With force, take it from another console.",
        (Field("mode", "enum", choices=("force",)),),
    ),
)
# In place of the first, for a class that has an `on_stop` method.
HALTING_STOP = Service(STOP, "Halt the hardware, end the running command and drop the waiting ones, whoever sent them.")
# And these for a class that measures on demand. Only the first is described: the second is the client's business.
MEASURE = Service(
    DEMAND, "Measure this many times. It needs no reservation.", (Field("count", "int", default=1, low=1.0),)
)
KEEP_MEASURING = Service(WANT, "", (Field("wanted", "bool", required=True),))


class ServiceMethod(NamedTuple):
    """A service as its DEVIL needs it."""

    description: Service
    method: str
    types: tuple[ValueType, ...]
    stall: float
    always: bool


def service(
    code: str,
    *,
    sets: str = "",
    limits: Limits | Mapping[str, Limits] | None = None,
    stall: float | None = 60.0,
    always: bool = False,
    expert: bool = False,
    saved: bool = True,
) -> Callable[[Method], Method]:
    """Offer a method, plain or a generator, as the service `code`. Its annotations say how parameters are parsed.

    `sets` names the reading that the service sets. `limits` is (low, high) for the first numeric parameter, or such
    pairs by parameter name; a limit is a number, None, or the name of a static field. A command that makes no
    progress for `stall` seconds is halted. A service marked `always` also runs on an element that is offline or local.
    One marked `expert` is refused to everybody else. What a service `sets` goes into datasets if it is `saved`.
    """
    if not isinstance(code, str) or not SERVICE_CODE.fullmatch(code):
        raise ValueError(f'a service\'s code is up to 4 capitals or digits, as in @service("SETT"); not {code!r}')
    if code in (STOP, RELEASE, RESERVE):
        raise ValueError(f"every class has {code} already; halt the hardware in a method marked @on_stop")
    if code in DEMAND_SERVICES:
        raise ValueError(f"{code} is DANTE's own, for measurements on demand; choose another code")
    if stall is not None and not stall > 0:
        raise ValueError("stall should be seconds above zero, or None")

    def declare(method: Method) -> Method:
        if inspect.iscoroutinefunction(method) or inspect.isasyncgenfunction(method):
            raise TypeError(f"{code} is async; a service is a plain method or a generator")
        parameters, value_types = typed_parameters(code, method)
        summary = " ".join((inspect.getdoc(method) or "").partition("\n\n")[0].split())
        described = Service(code, summary, _with_limits(code, parameters, limits), sets, expert, saved)
        offered = ServiceMethod(described, method.__name__, value_types, math.inf if stall is None else stall, always)
        method.__dict__["__dante_services__"] = (*method.__dict__.get("__dante_services__", ()), offered)
        return method

    return declare


def typed_parameters(code: str, method: Callable[..., Any]) -> tuple[list[Field], tuple[ValueType, ...]]:
    fields, value_types = [], []
    scope = inspect.unwrap(method).__globals__
    for parameter in list(inspect.signature(method).parameters.values())[1:]:
        where = f"the parameter {parameter.name} of {code}"
        if parameter.kind not in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            raise TypeError(f"{where} should be an ordinary positional one")
        if parameter.annotation is parameter.empty:
            raise TypeError(f"{where} needs an annotation, such as `{parameter.name}: float`")
        holder = types.SimpleNamespace(__annotations__={"it": parameter.annotation})
        declared = typing.get_type_hints(holder, scope)["it"]
        if typing.get_origin(declared) in (typing.Union, types.UnionType):
            others = [each for each in typing.get_args(declared) if each is not type(None)]
            declared = others[0] if len(others) == 1 else declared
        is_array = declared in (list[float], list[int])
        if is_array and code == "SETT":
            raise TypeError(f"{where} is a list, and SETT takes one number; choose another code")
        try:
            value_type = ValueType(typing.get_args(declared)[0] if is_array else declared)
        except TypeError as error:
            raise TypeError(f"{where}: {error}") from None
        is_required = parameter.default is parameter.empty
        field = value_type.field(parameter.name, required=is_required, length=MAX_TEXT // 2 if is_array else 0)
        if not field.required and parameter.default is not None:
            field = field._replace(default=field.parse(value_type.word(parameter.default)))
        fields.append(field)
        value_types.append(value_type)
    return fields, tuple(value_types)


def _limit(given: Limit) -> Limit:
    """A number as a float, unless it is a whole one that a float would round."""
    if given is None or isinstance(given, str) or (isinstance(given, int) and float(given) != given):
        return given
    return float(given)


def _with_limits(code: str, fields: list[Field], limits: Limits | Mapping[str, Limits] | None) -> tuple[Field, ...]:
    numeric = [field.name for field in fields if field.type in NUMERIC]
    if limits is None:
        return tuple(fields)
    by_name = limits if isinstance(limits, Mapping) else {numeric[0] if numeric else "": limits}
    checked: dict[str, Any] = {}
    for name, pair in by_name.items():
        if name not in numeric:
            raise ValueError(f"{code} has limits, but no numeric parameter {name}".rstrip())
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"the limits of {code} should be (low, high)")
        low, high = map(_limit, pair)
        if any(isinstance(each, float) and math.isnan(each) for each in (low, high)):
            raise ValueError(f"a limit of {code} is NaN; write None for no limit")
        if isinstance(low, int | float) and isinstance(high, int | float) and low > high:
            raise ValueError(f"the limits of {code} are reversed: {low:g} is above {high:g}")
        checked[name] = {"low": None if low == -math.inf else low, "high": None if high == math.inf else high}
    return tuple(field._replace(**checked.get(field.name, {})) for field in fields)
