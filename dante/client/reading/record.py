"""An element's record, as a console gets it."""

from typing import TYPE_CHECKING, Any, Literal

from dante.errors import StaleError

Quality = Literal["good", "invalid", "stale"]


class Record:
    """One element at one moment. Its readings and static fields are attributes, and `vars(record)` has them all.

    `quality` is "good"; or "invalid", if the DEVIL lives but the readings mean nothing; or "stale", if the DEVIL is
    dead or the device has not been read in time. Unless it is good, `quality_reason` says why.
    """

    name: str
    time: float  # of the last reading, in seconds since 1970
    quality: Quality
    quality_reason: str
    simulated: bool
    online: bool
    bypass: bool
    remote: bool
    busy: bool
    running_service: str | None
    fraction_done: float | None
    waiting_commands: int
    owner: int | None  # the console that holds the element
    reserved_at: float | None

    def __init__(self, fields: dict[str, Any]) -> None:
        object.__setattr__(self, "__dict__", fields)  # it is the record's own from now on
        if "class" not in fields:
            object.__setattr__(self, "__class__", _Undescribed)

    # There is no __getattr__ at run time: having one slows the reading of every attribute.
    if TYPE_CHECKING:

        def __getattr__(self, field: str) -> Any: ...

    def __setattr__(self, field: str, value: object) -> None:
        raise AttributeError(f"a record is a copy, and setting {field} would change nothing; use console.send")

    def __repr__(self) -> str:
        return f"Record({', '.join(f'{field}={value!r}' for field, value in self.__dict__.items())})"


class _Undescribed(Record):
    """Its DEVIL has not described the element, so any name may be a field."""

    def __getattr__(self, field: str) -> Any:
        if field.startswith("_") or "name" not in self.__dict__:
            raise AttributeError(field)
        raise StaleError(f"{self.name}.{field} is stale: {self.quality_reason}.")
