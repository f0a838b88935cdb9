"""One alarm for the many bound elements that lose their channels together, as when an IOC stops. It does no I/O."""

from typing import NamedTuple

from dante.logger.alarms.book import ALARM, NORMAL, AlarmBook, AlarmSource
from dante.logger.clock import Now

# Up to this many elements that are disconnected together each raise their own alarm.
MOST_SINGLE_ALARMS = 10
_GUIDANCE = (
    "Check the servers and the network. `dante check --connect` lists the channels that do not answer. "
    "These elements raise no other alarm until they are back."
)


def outage_alarm_name(cpu: int) -> str:
    return f"DEVIL{cpu}.channels:lost"


class _Disconnection(NamedTuple):
    """One element's lost channel: the element's own alarm, the reason, and the monotonic time at which that is due."""

    alarm: AlarmSource
    reason: str
    due: float


class OutageAlarm:
    """Decides whether the disconnected elements of one DEVIL raise their own alarms `NAME:lost`, or share this one.

    Every further outage raises the shared alarm again, so an acknowledged one hides no other.
    """

    def __init__(self, cpu: int, book: AlarmBook) -> None:
        self.source = AlarmSource(outage_alarm_name(cpu), 0.0, _GUIDANCE)
        self._book = book
        # These three go by the name of the element's own alarm.
        self._waiting: dict[str, _Disconnection] = {}  # their delay is running; the oldest is first
        self._covered: dict[str, str] = {}  # the shared alarm stands for them; each has its reason
        self._unknown: set[str] = set()  # they may still be disconnected, so the shared alarm cannot clear
        self._count = 0  # of the elements that it has stood for since it was raised

    def on_disconnected(self, alarm: AlarmSource, reason: str, now: Now) -> None:
        """Note that the element with this alarm has lost a channel."""
        self._unknown.discard(alarm.name)
        if self._book.level(alarm.name) or self._book.is_shelved(alarm.name):
            self._book.observe(alarm, ALARM, now, reason)
        elif alarm.name not in self._covered:
            self._book.observe(alarm, None, now)
            self._waiting.setdefault(alarm.name, _Disconnection(alarm, reason, now.monotonic + alarm.delay))

    def on_connected(self, alarm: AlarmSource) -> None:
        self._waiting.pop(alarm.name, None)
        self._covered.pop(alarm.name, None)
        self._unknown.discard(alarm.name)

    def on_unknown(self, alarm: AlarmSource) -> None:
        """Note that nothing is known of the element's channels, because its DEVIL is lost or has just started."""
        self._waiting.pop(alarm.name, None)
        self._unknown.add(alarm.name)

    def judge(self, now: Now) -> None:
        """Raise the alarms that are due, or clear the shared one. Every element must have been noted before."""
        if self._waiting and next(iter(self._waiting.values())).due <= now.monotonic:
            if len(self._waiting) > MOST_SINGLE_ALARMS:
                self._cover_waiting(now)
            for name, (alarm, reason, due) in list(self._waiting.items()):
                if due <= now.monotonic:
                    del self._waiting[name]
                    self._book.observe(alarm._replace(delay=0.0), ALARM, now, reason)
        if self._covered:
            self._book.reword(self.source.name, self._message())
        elif self._count:
            self._book.reword(self.source.name, f"{self._count} elements were disconnected")
            self._book.observe(self.source, NORMAL, now)
            self._count = 0
        elif not (self._waiting or self._unknown):  # an earlier Logger may have raised it
            self._book.observe(self.source, NORMAL, now)

    def _cover_waiting(self, now: Now) -> None:
        joining, self._waiting = {name: lost.reason for name, lost in self._waiting.items()}, {}
        is_known_outage = not self._count and self._book.level(self.source.name)  # from before a restart
        self._covered |= joining
        self._count = max(self._count, len(self._covered))
        if not is_known_outage:
            self._book.raise_again(self.source, self._message(), now, covers=tuple(joining))

    def _message(self) -> str:
        left, newest_reason = len(self._covered), next(reversed(self._covered.values()))
        count = f"{left} of {self._count}" if left < self._count else left
        return f"{count} elements are disconnected. For example, {newest_reason}"
