"""`Element`, the base of every class, and the description that the map gets of a class."""

import inspect
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from dante.devil.api.acquisition import STATUS_READINGS, declared_acquisition
from dante.devil.api.fields import Flag, Reading, Static
from dante.devil.api.internals import ElementInternals
from dante.devil.api.limits import guard_service_methods
from dante.devil.api.services import BUILT_IN, HALTING_STOP, MEASURE, ServiceMethod
from dante.devil.api.stop_hooks import declared_stop_hooks
from dante.devil.api.unassigned_readings import check_spelling, never_assigned
from dante.devil.clock import Clock
from dante.devil.ports.port import Port
from dante.devil.simulation.simulator import Simulator
from dante.mailbox.descriptions import NUMERIC, ElementClass, Service
from dante.mailbox.records import COMMON_FIELDS, blank_value, value_encoder
from dante.mailbox.watch_options import check_class_options
from dante.plant.addresses import SIMULATED
from dante.plant.tables.elements import COMMON_COLUMNS, MIN_PERIOD, PORT_COLUMNS

_CODE = re.compile(r"[A-Z0-9]{3}")
_TAKEN = {*COMMON_COLUMNS, *PORT_COLUMNS, *COMMON_FIELDS, "port", "clock", "control", "mark_invalid"}


class _ClassOptions(NamedTuple):
    """What a class says in its `class` line and passes on to its subclasses."""

    period: float = 0.5
    blocking: bool = False
    terminator: str = "\n"
    reply_terminator: str = ""  # the same as `terminator`
    timeout: float = 2.0
    separators: str = ";"
    simulator: type[Simulator] | None = None
    addresses: tuple[str, ...] = ()


class Element:
    """The base of an element class: `class Heater(Element, code="HTR")`.

    The class serves the elements whose names start with `code`, or with any of `kinds`; one with no `code` is only a
    base for others. `period` is the default time between two runs of `control`. `blocking` gives each element a
    worker although it has no port. `terminator`, `reply_terminator`, `timeout` and `separators` are for `self.port`.
    `addresses` are the only kinds that the class takes, and `simulator` is what it talks to at the address `sim`.

    `__init__` takes no arguments. It finds the static fields and `self.port` in place, and is tried again each period
    until it succeeds. Neither it nor `control` may write to the hardware.
    """

    name: str
    address: str
    period: float
    simulated: bool
    port: Port
    clock: Clock
    # The class sets these where the hardware has such a notion. Commands are refused unless online and remote.
    online = Flag()
    bypass = Flag()
    remote = Flag()

    min = Static(float, default=None, description="The lowest value that SETT takes")
    max = Static(float, default=None, description="The highest value that SETT takes")

    # Every other name, with or without an underscore, is the class's to use.
    __dante_options__: ClassVar[_ClassOptions] = _ClassOptions()
    __dante_declaration__: ClassVar["ClassDeclaration | None"] = None
    __dante__: ElementInternals

    def __init_subclass__(
        cls,
        *,
        code: str | None = None,
        kinds: Iterable[str] = (),
        period: float | None = None,
        blocking: bool | None = None,
        terminator: str | None = None,
        reply_terminator: str | None = None,
        timeout: float | None = None,
        separators: str | None = None,
        addresses: Iterable[str] | None = None,
        simulator: type[Simulator] | None = None,
    ) -> None:
        super().__init_subclass__()
        given: dict[str, Any] = {
            "period": cls.__dict__.get("period") if period is None else period,
            "blocking": blocking,
            "terminator": terminator,
            "reply_terminator": reply_terminator,
            "timeout": timeout,
            "separators": separators,
            "addresses": addresses if addresses is None else tuple(_words(addresses)),
            "simulator": simulator,
        }
        options = cls.__dante_options__._replace(**{key: value for key, value in given.items() if value is not None})
        cls.__dante_options__ = options
        if isinstance(options.period, Reading | Static):
            raise TypeError("period cannot be a field: every element has one already")
        if not options.period >= MIN_PERIOD:
            raise ValueError(f"period should be at least {MIN_PERIOD} s")
        if not options.timeout > 0 or not options.terminator:
            raise ValueError("timeout should be above zero, and terminator not empty")
        if not all(isinstance(each, str) for each in (terminator or "", reply_terminator or "", separators or "")):
            raise TypeError('terminators and separators are text, like "\\r\\n"')
        if simulator is not None and not (isinstance(simulator, type) and issubclass(simulator, Simulator)):
            raise TypeError("simulator should be a subclass of dante.Simulator, not an instance of one")
        cls.__dante_declaration__ = None if code is None else ClassDeclaration(cls, code, kinds)

    def control(self) -> None:
        """Read the hardware into the readings. If this raises, the record is invalid until it next succeeds."""

    def mark_invalid(self, reason: str) -> None:
        """In `control`: the hardware works, but this time its readings mean nothing (no beam, say)."""
        self.__dante__.invalid = str(reason) or "invalid"

    @staticmethod
    def __dante_check__(static: Mapping[str, Any]) -> str:
        """What is wrong with an element's static fields taken together, or nothing. The plant's check asks."""
        return ""


def _words(given: Iterable[str]) -> list[str]:
    return given.split() if isinstance(given, str) else list(given)


class ClassDeclaration:
    """All that a class declares, checked when the class is defined."""

    def __init__(self, cls: type[Element], code: str, kinds: Iterable[str]) -> None:
        served = _words(kinds) or [code]
        for word in (code, *served):
            if not isinstance(word, str) or not _CODE.fullmatch(word):
                raise ValueError(f"a class's code and its kinds are 3 capitals or digits, like HTR; not {word!r}")
        if inspect.isgeneratorfunction(cls.control) or inspect.iscoroutinefunction(cls.control):
            raise TypeError("control should be a plain method: it may not yield or be async")
        self.acquisition = declared_acquisition(cls)
        members = {name: member for base in reversed(cls.__mro__) for name, member in vars(base).items()}
        self.cls = cls
        self.options = cls.__dante_options__
        self.stop_hooks = declared_stop_hooks(cls)
        self.readings = [member.field for member in members.values() if isinstance(member, Reading)]
        self._statics = {name: member for name, member in members.items() if isinstance(member, Static)}
        services = _services(cls)
        if not any(offered.description.bounded for offered in services.values()):
            self._statics = {name: each for name, each in self._statics.items() if each is not vars(Element).get(name)}
        for field in (*self.readings, *(static.field for static in self._statics.values())):
            if field.name in _TAKEN or field.name.startswith("_") or field.column in (*COMMON_COLUMNS, *PORT_COLUMNS):
                raise ValueError(f"a field cannot be called {field.name}: DANTE uses that name for every element")
        for field in self.readings:
            check_class_options(field, self.readings, [static.field for static in self._statics.values()])
        check_spelling(cls, [field.name for field in self.readings])
        self.services = {
            code: offered._replace(description=self._checked(offered.description)) for code, offered in services.items()
        }
        guard_service_methods(cls, self.services.values())
        built_in: tuple[Service, ...] = (HALTING_STOP, *BUILT_IN[1:]) if self.stop_hooks else BUILT_IN
        if self.acquisition:
            built_in = (MEASURE, *built_in)
        self.description = ElementClass(
            code,
            " ".join(inspect.cleandoc(cls.__doc__ or "").partition("\n\n")[0].split()),
            tuple(served),
            float(self.options.period),
            self.options.blocking,
            self._addresses(),
            self.acquisition.readings if self.acquisition else (),
            tuple(self.readings),
            tuple(static.field for static in self._statics.values()),
            (*(offered.description for offered in self.services.values()), *built_in),
        )

    def unassigned_readings(self) -> list[str]:
        """Those that no code in the class's modules assigns. Each would stay NaN, zero, off or empty, and look good."""
        dantes = STATUS_READINGS if self.acquisition else ()
        return never_assigned(self.cls, [field.name for field in self.readings if field.name not in dantes])

    @cached_property
    def _blanks(self) -> dict[str, Any]:
        return {field.name: blank_value(field) for field in self.readings}

    @cached_property
    def _encoded_blanks(self) -> dict[str, Any]:
        return {field.name: value_encoder(field)(blank_value(field)) for field in self.readings}

    def _addresses(self) -> tuple[str, ...]:
        named = self.options.addresses
        return tuple(dict.fromkeys((SIMULATED, *named))) if named and self.options.simulator else named

    def _checked(self, service: Service) -> Service:
        """The service with the unit of what it sets, once the names in it are known to exist."""
        target = next((field for field in self.readings if field.name == service.sets), None)
        if service.sets and target is None:
            raise ValueError(f"{service.code} sets {service.sets!r}, which is no reading of this class")
        for limit in (limit for each in service.parameters for limit in (each.low, each.high)):
            if isinstance(limit, str) and (
                limit not in self._statics or self._statics[limit].field.type not in NUMERIC
            ):
                raise ValueError(f"a limit of {service.code} is {limit!r}, which is no numeric static field")
        if target and service.parameters:
            first, *rest = service.parameters
            return service._replace(parameters=(first._replace(unit=target.unit), *rest))
        return service

    def create_element(self, static: Mapping[str, Any], port: Port, clock: Clock) -> Element:
        """An element with its fields in place, before any of the class's own code has run."""
        element = object.__new__(self.cls)
        internals = ElementInternals(static, self.services, dict(self._encoded_blanks))
        vars(element).update(
            self._blanks,
            **{name: each.type.to_python(static[name]) for name, each in self._statics.items()},
            name=static["name"],
            address=static["address"],
            period=static["period"],
            simulated=static["address"] == SIMULATED,
            port=port,
            clock=clock,
            online=True,
            bypass=False,
            remote=True,
            __dante__=internals,
        )
        return element


def _services(cls: type[Element]) -> dict[str, ServiceMethod]:
    """By code. A subclass may replace a service, or override its method and keep its declaration and limits."""
    found: dict[str, ServiceMethod] = {}
    for base in reversed(cls.__mro__):
        own: dict[str, ServiceMethod] = {}
        for name, member in vars(base).items():
            for offered in getattr(member, "__dante_services__", ()) if inspect.isfunction(member) else ():
                if offered.description.code in own:
                    raise ValueError(f"{base.__name__} has two services called {offered.description.code}")
                own[offered.description.code] = offered._replace(method=name)
        found |= own
    return found
