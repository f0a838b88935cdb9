"""Following all DEVILs."""

import contextlib
import time

from dante.logger.alarms import NORMAL, Now, Source
from dante.logger.feed import SLOWEST, Feed, Sinks
from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import LOGGER_ELEMENT
from dante.mailbox.mapfile import MapFile
from dante.mailbox.watching import element_of

CARON_LOST = Source("CARON200:lost", 0.0, "No command can be sent. Run `dante status`, and read data/dante.log.")
STORE_FAILS = Source(
    f"{LOGGER_ELEMENT}:store", 0.0, "Control goes on. Once the cause in the message is removed, the Logger catches up."
)
_LONGEST_TURN = 0.1


class Feeds:
    """It goes along with their restarts and the plant's reloads."""

    def __init__(self, file: MapFile, to: Sinks) -> None:
        self._file = file
        self._to = to
        self._version = -1
        self._elements: dict[str, int] = {}
        self.by_cpu: dict[int, Feed] = {}

    def follow(self, now: Now) -> float:
        """Returns when to come again."""
        with contextlib.suppress(MapFault):
            self._follow_directory(now)
        wake = (now.monotonic // SLOWEST + 1) * SLOWEST
        for feed in self.by_cpu.values():
            was_whole = feed.view if feed.is_whole else None
            wake = min(wake, feed.follow(now))
            if feed.is_whole and feed.view is not was_whole:
                self._retire(now)
            if time.monotonic() - now.monotonic > _LONGEST_TURN:  # the others come first next time
                self.by_cpu = dict(sorted(self.by_cpu.items(), key=lambda item: (item[0] <= feed.place.cpu, item[0])))
                return now.monotonic
        return wake

    def _follow_directory(self, now: Now) -> None:
        central = self._file.central
        version = central.directory_version()
        if version == self._version:
            return
        directory, names = central.directory(), dict[int, list[str]]()
        for name, cpu in directory.elements.items():
            names.setdefault(cpu, []).append(name)
        for cpu, feed in list(self.by_cpu.items()):
            if directory.places.get(cpu) != feed.place or set(names.get(cpu, ())) != set(feed.names):
                self.by_cpu.pop(cpu).lose(now)
        for cpu in names.keys() - self.by_cpu.keys():
            place = directory.places[cpu]
            self.by_cpu[cpu] = Feed(central, place, self._file.window(place), names[cpu], self._to, now)
        self._version, self._elements = version, directory.elements
        self._retire(now)

    def archive_afresh(self) -> None:
        """After a gap, the archive needs every value again."""
        for feed in self.by_cpu.values():
            for tap in feed.taps.values():
                tap.due = tap.next_heartbeat = 0.0

    def alarms_of(self, element: str) -> list[str] | None:
        """The names of the alarms that an element or a CPU can have. None while its DEVIL has not described it."""
        feed = self.by_cpu.get(self._elements.get(element, 0))
        if feed is None:
            own = (*(each.alarm.name for each in self.by_cpu.values()), CARON_LOST.name, STORE_FAILS.name)
            return [name for name in own if element_of(name) == element]
        entry = None
        with contextlib.suppress(MapFault):
            entry = feed.window.find(element) if feed.is_whole else None
        tap = feed.taps.get(entry.record) if entry else None
        return tap.alarms.names() if tap and tap.name == element else None

    def _retire(self, now: Now) -> None:
        """An alarm whose condition was taken out of the plant has nothing left that could clear it."""
        for name in self._to.book.names():
            possible = self.alarms_of(element_of(name))
            if possible is not None and name not in possible:
                self._to.book.observe(Source(name), NORMAL, now, "because the plant no longer has its condition")
