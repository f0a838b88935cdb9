"""`Record`: an element's fields at one moment."""

from typing import TYPE_CHECKING, Any, Literal

from dante.errors import StaleError

Quality = Literal["good", "invalid", "stale"]


class Record:
    """A read-only copy of one element's fields at one moment. `Console.read` returns it.

    Besides the attributes below, it has each reading and static field of the element's class, such as `record.current`,
    and the columns `devil`, `class`, `address`, `period`, `groups` and `description` of elements.csv. It has `kind`,
    `location`, `position` and `length` if those cells are filled. `vars(record)` is a dict of them all.
    Check `quality` before you use a reading.

    Args:
        fields: The values, by the name of each field.

    Attributes:
        name: The element's name.
        time: When the device was last read, in seconds since 1970.
        quality: "good"; or "invalid", if the DEVIL runs but the readings mean nothing; or "stale", if the DEVIL is dead
            or the device has not been read in time.
        quality_reason: Why the quality is not good. It is empty if it is.
        simulated: Whether the element's hardware is simulated.
        online: Whether the element is online. Commands are refused unless it is.
        bypass: Whether the element is marked as bypassed.
        remote: False while the device is under local control. Commands are then refused.
        busy: Whether a command is running.
        running_service: The service of the running command, or None.
        fraction_done: How far the running command has come, from 0 to 1, or None if that is not known.
        waiting_commands: How many commands wait for the running one.
        owner: The number of the console that has reserved the element, or None.
        reserved_at: When it was reserved, in seconds since 1970, or None.
    """

    name: str
    time: float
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
    owner: int | None
    reserved_at: float | None

    def __init__(self, fields: dict[str, Any]) -> None:
        object.__setattr__(self, "__dict__", fields)  # the dict is not copied
        if "class" not in fields:
            object.__setattr__(self, "__class__", _UndescribedRecord)

    # This is only for type checkers. A real __getattr__ would slow the reading of every attribute.
    if TYPE_CHECKING:

        def __getattr__(self, field: str) -> Any: ...

    def __setattr__(self, field: str, value: object) -> None:
        raise AttributeError(f"a record is a copy, and setting {field} would change nothing; use console.send")

    def __repr__(self) -> str:
        return f"Record({', '.join(f'{field}={value!r}' for field, value in self.__dict__.items())})"


class _UndescribedRecord(Record):
    """The record of an element that its DEVIL has not described yet. Any name may be a field, so all are stale."""

    def __getattr__(self, field: str) -> Any:
        if field.startswith("_") or "name" not in self.__dict__:
            raise AttributeError(field)
        raise StaleError(f"{self.name}.{field} is stale: {self.quality_reason}.")
