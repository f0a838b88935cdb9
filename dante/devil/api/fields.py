"""The fields that a class declares: readings for its dynamic record, and static fields that `elements.csv` fills."""

import reprlib
import typing
from enum import Enum
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, overload

from dante.mailbox.descriptions import NUMERIC, Field, Limit, check_precision
from dante.mailbox.records import value_encoder
from dante.mailbox.watch_options import Alarm, check_option

T = TypeVar("T")

_PLAIN = {float: "float", int: "int", bool: "bool", str: "str"}
_TEXT_BYTES = 64
_MOST_ITEMS = 1 << 24
_REQUIRED: Any = object()


class ValueType:
    """A Python type as the map knows it, with the way between an enumeration's members and their words."""

    def __init__(self, declared: Any) -> None:
        self.members: dict[str, Any] = {}
        if isinstance(declared, type) and issubclass(declared, Enum):
            self.members = {self.word(member): member for member in declared}
        elif typing.get_origin(declared) is Literal or isinstance(declared, tuple | list):
            self.members = {self.word(choice): choice for choice in typing.get_args(declared) or declared}
        if not self.members and not (isinstance(declared, type) and declared in _PLAIN):
            raise TypeError(f"{declared!r} is not float, int, bool, str, an Enum, a Literal or a tuple of words")
        self.name = "enum" if self.members else _PLAIN[declared]

    @staticmethod
    def word(value: Any) -> str:
        if isinstance(value, Enum):
            return value.value if isinstance(value.value, str) else value.name
        return str(value)

    def field(self, name: str, **rest: Any) -> Field:
        return Field(name, self.name, choices=tuple(self.members), **rest)

    def to_python(self, value: Any) -> Any:
        return self.members[value] if self.members and value is not None else value


class Reading(Generic[T]):
    """A value in the element's dynamic record. The class assigns it; everybody else reads it from the map.

    `type` is float, int, bool, str, an Enum, a Literal or a tuple of words. With `length`, a float or int reading is
    an array of up to that many items, and a str reading holds that many bytes instead of 64.

    `unit` is text, or a `Static` of the class if each element has its own. `precision` is the number of digits that
    screens show after the decimal point; it rounds nothing that is stored or sent.

    The Logger archives a reading when it changes by more than `tolerance`; an array only with `archive=True`.
    """

    @overload
    def __init__(
        self: "Reading[T]", type: type[T], *, unit: "str | Static[Any]" = "", description: str = "",
        archive: bool | None = None, tolerance: Limit = None, alarm: Alarm | None = None, precision: int | None = None,
    ) -> None: ...  # fmt: skip
    @overload
    def __init__(
        self: "Reading[Any]", type: Any, *, unit: "str | Static[Any]" = "", description: str = "", length: int = 0,
        archive: bool | None = None, tolerance: Limit = None, alarm: Alarm | None = None, precision: int | None = None,
    ) -> None: ...  # fmt: skip
    def __init__(
        self, type: Any, *, unit: "str | Static[Any]" = "", description: str = "", length: int = 0,
        archive: bool | None = None, tolerance: Limit = None, alarm: Alarm | None = None, precision: int | None = None,
    ) -> None:  # fmt: skip
        self._type = ValueType(type)
        if not isinstance(length, int) or not 0 <= length <= _MOST_ITEMS:
            raise ValueError(f"length should be a whole number up to {_MOST_ITEMS}")
        if length and self._type.name not in (*NUMERIC, "str"):
            raise TypeError("only float, int and str readings have a length")
        if self._type.name == "str":
            length = length or _TEXT_BYTES
        self._unit_source = unit if isinstance(unit, Static) else None
        if self._unit_source and self._unit_source.type.name != "str":
            raise TypeError("a static field that holds a unit should be of the type str")
        fixed_unit = "" if self._unit_source else str(unit)
        self.field = self._type.field(
            "", unit=fixed_unit, description=str(description), length=length, precision=precision
        )
        if precision is not None:
            check_precision(self.field, precision)
        self.field = self.field._replace(watch=self._watch({"archive": archive, "tolerance": tolerance}, alarm))
        self._encode = value_encoder(self.field)

    def _watch(self, options: dict[str, Any], alarm: Alarm | None) -> tuple[tuple[str, Any], ...]:
        if not isinstance(alarm, Alarm | None):
            raise TypeError("alarm should be an Alarm, like Alarm(high=80)")
        options = {name: value for name, value in options.items() if value is not None} | (
            alarm._given if alarm else {}
        )
        for name, value in options.items():
            check_option(self.field, name, value)
        if "fault" in options:
            faults = options["fault"] if isinstance(options["fault"], tuple | list | set) else [options["fault"]]
            options["fault"] = sorted(self.field.parse(self._type.word(each)) for each in faults)
        return tuple(options.items())

    def __set_name__(self, owner: type, name: str) -> None:
        self.field = self.field._replace(
            name=name, unit_field=self._unit_source.field.name if self._unit_source else ""
        )

    # There is no __get__ at run time, so reading the attribute finds the instance's own value at full speed.
    if TYPE_CHECKING:

        def __get__(self, element: object, owner: type | None = None) -> T: ...

    def __set__(self, element: Any, value: T) -> None:
        """A wrong value is refused here, where the traceback names the class's own line."""
        name = self.field.name
        try:
            element.__dante__.encoded[name] = self._encode(self._type.word(value) if self._type.members else value)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"the reading {name} cannot be {reprlib.repr(value)}: {error}") from None
        element.__dict__[name] = value


class Flag:
    """One of the common flags of a record. Like a reading, it refuses a wrong value where it is assigned."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        self._encode = value_encoder(Field(name, "bool"))

    if TYPE_CHECKING:

        def __get__(self, element: object, owner: type | None = None) -> bool: ...

    def __set__(self, element: object, value: bool) -> None:
        try:
            element.__dict__[self._name] = self._encode(value)
        except (TypeError, ValueError) as error:
            raise ValueError(f"the flag {self._name} cannot be {reprlib.repr(value)}: {error}") from None


class Static(Generic[T]):
    """A value in the element's static record, from the column of that name (or `column`) in `elements.csv`.

    With no `default`, every element of the class must have one. `positive` refuses zero and below.
    """

    @overload
    def __init__(
        self: "Static[T | None]", type: type[T], *, default: None, unit: str = "", description: str = "",
        positive: bool = False, column: str = "",
    ) -> None: ...  # fmt: skip
    @overload
    def __init__(
        self: "Static[T]", type: type[T], *, default: T = ..., unit: str = "", description: str = "",
        positive: bool = False, column: str = "",
    ) -> None: ...  # fmt: skip
    @overload
    def __init__(
        self: "Static[Any]", type: Any, *, default: Any = ..., unit: str = "", description: str = "", column: str = ""
    ) -> None: ...
    def __init__(
        self,
        type: Any,
        *,
        default: Any = _REQUIRED,
        unit: str = "",
        description: str = "",
        positive: bool = False,
        column: str = "",
    ) -> None:
        self.type = ValueType(type)
        if positive and self.type.name not in NUMERIC:
            raise TypeError("only a number can be positive")
        self.field = self.type.field(
            "", unit=str(unit), description=str(description), positive=positive, column=column.lower()
        )
        if default is _REQUIRED:
            self.field = self.field._replace(required=True)
        elif default is not None:
            self.field = self.field._replace(default=self.field.parse(self.type.word(default)))

    def __set_name__(self, owner: type, name: str) -> None:
        self.field = self.field._replace(name=name, column=self.field.column or name.lower())

    if TYPE_CHECKING:

        def __get__(self, element: object, owner: type | None = None) -> T: ...

    def __set__(self, element: object, value: T) -> None:
        raise AttributeError(f"{self.field.name} is a static field; only elements.csv sets it")
