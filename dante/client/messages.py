"""The errors and warnings that a console receives."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Message:
    """An error or a warning, as `Console.messages` returns it.

    Attributes:
        time: When it was stamped, in seconds since 1970.
        kind: "error" or "warning".
        cpu: The number of the CPU that reports it: a console, CARON, the Logger or a DEVIL.
        code: The error code, such as "outOfLimits". `dante explain CODE` says what it means.
        location: The code of the place that raised it. `dante explain` knows these too.
        detail: What happened, in words. It may be empty.
        text: The whole line, with its time stamp, as the log has it.
        element: The name of the element that it is about. It is None if it is about no single element.
    """

    time: float
    kind: Literal["error", "warning"]
    cpu: int
    code: str
    location: str
    detail: str
    text: str
    element: str | None = None
