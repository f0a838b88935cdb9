"""The alarms of the moment, as the Logger publishes them in its window."""

import json
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal

from dante.mailbox._core import MapFault
from dante.mailbox.layouts import KIB, WINDOW
from dante.mailbox.window import Window

# The Logger's services. Each takes the alarm's element, and the last of them LOGGER_ELEMENT.
ACKNOWLEDGE, SHELVE, UNSHELVE, TRIGGER = "@ACK", "@SHV", "@USH", "@TRG"
LOGGER_ELEMENT = "LOGGR201"

_SIZE = ALARM_BOARD_SIZE = 256 * KIB


@dataclass(frozen=True, slots=True)
class AlarmState:
    """An alarm that is active, or waits for its acknowledgement, or is shelved. Times are seconds since 1970."""

    name: str  # like VUGSR001.pressure:limit
    severity: Literal["alarm", "warning"] | None  # the worst since it was last acknowledged; None if only shelved
    active: bool
    acknowledged: bool
    since: float
    message: str
    guidance: str = ""
    user: str | None = None  # who acknowledged or shelved it
    shelved_until: float | None = None

    @property
    def element(self) -> str:
        return self.name[:8]

    @property
    def status(self) -> str:
        """In words."""
        if self.shelved_until:
            return (
                f"shelved by {self.user} until {time.strftime('%Y-%m-%d %H:%M UTC', time.gmtime(self.shelved_until))}"
            )
        seen = f"acknowledged by {self.user}" if self.acknowledged else "not acknowledged"
        return f"{'active' if self.active else 'over'}, {seen}"


_fields = attrgetter(*AlarmState.__slots__)


def publish_alarms(window: Window, alarms: Sequence[AlarmState]) -> None:
    """The most urgent must come first: if they do not all fit, one more entry counts the rest."""
    shown, count = list(alarms), len(alarms)
    while len(body := zlib.compress(json.dumps([_fields(each) for each in shown]).encode(), 1)) > _SIZE:
        count = count * 3 // 4
        message = f"{len(alarms) - count} more alarms, all less urgent, are not listed."
        shown = [
            *alarms[:count],
            AlarmState(f"{LOGGER_ELEMENT}:more", "alarm", True, True, alarms[count].since, message, "", "the Logger"),
        ]
    window.records.publish(WINDOW.size, body.ljust(_SIZE, b"\0"))


def alarms_version(window: Window) -> int:
    return window.records.writes(WINDOW.size)


def read_alarms(window: Window) -> list[AlarmState]:
    try:
        text = zlib.decompressobj().decompress(window.records.read(WINDOW.size, _SIZE), 1024 * _SIZE)
        return [AlarmState(*each) for each in json.loads(text)]
    except (zlib.error, ValueError, TypeError, RecursionError):
        raise MapFault("unreadable list of alarms") from None
