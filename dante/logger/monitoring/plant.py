"""Following all DEVILs."""

import contextlib
import time

from dante.logger.alarms.book import NORMAL, AlarmSource, Now
from dante.logger.monitoring.devil import MAX_POLL_INTERVAL, DevilMonitor, MonitorContext
from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import LOGGER_ELEMENT
from dante.mailbox.mapfile import MapFile
from dante.mailbox.watch_options import element_of_alarm

CARON_ALARM = AlarmSource("CARON200:lost", 0.0, "No command can be sent. Run `dante status`, and read data/dante.log.")
STORE_ALARM = AlarmSource(
    f"{LOGGER_ELEMENT}:store", 0.0, "Control goes on. Once the cause in the message is removed, the Logger catches up."
)
_MAX_POLL_SECONDS = 0.1


class PlantMonitor:
    """It goes along with their restarts and the plant's reloads."""

    def __init__(self, file: MapFile, to: MonitorContext) -> None:
        self._file = file
        self._context = to
        self._version = -1
        self._cpu_of_element: dict[str, int] = {}
        self.devils: dict[int, DevilMonitor] = {}

    def poll(self, now: Now) -> float:
        """Returns when to come again."""
        with contextlib.suppress(MapFault):
            self._follow_directory(now)
        wake = (now.monotonic // MAX_POLL_INTERVAL + 1) * MAX_POLL_INTERVAL
        for feed in self.devils.values():
            was_whole = feed.view if feed.is_complete else None
            wake = min(wake, feed.poll(now))
            if feed.is_complete and feed.view is not was_whole:
                self._clear_removed_alarms(now)
            if time.monotonic() - now.monotonic > _MAX_POLL_SECONDS:  # the others come first next time
                self.devils = dict(sorted(self.devils.items(), key=lambda item: (item[0] <= feed.place.cpu, item[0])))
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
        for cpu, feed in list(self.devils.items()):
            if directory.places.get(cpu) != feed.place or set(names.get(cpu, ())) != set(feed.names):
                self.devils.pop(cpu).mark_lost(now)
        for cpu in names.keys() - self.devils.keys():
            place = directory.places[cpu]
            self.devils[cpu] = DevilMonitor(central, place, self._file.window(place), names[cpu], self._context, now)
        self._version, self._cpu_of_element = version, directory.elements
        self._clear_removed_alarms(now)

    def archive_all_again(self) -> None:
        """After a gap, the archive needs every value again."""
        for feed in self.devils.values():
            for tap in feed.elements.values():
                tap.due = tap.next_heartbeat = 0.0

    def alarms_of(self, element: str) -> list[str] | None:
        """The names of the alarms that an element or a CPU can have. None while its DEVIL has not described it."""
        feed = self.devils.get(self._cpu_of_element.get(element, 0))
        if feed is None:
            own = (*(each.alarm.name for each in self.devils.values()), CARON_ALARM.name, STORE_ALARM.name)
            return [name for name in own if element_of_alarm(name) == element]
        entry = None
        with contextlib.suppress(MapFault):
            entry = feed.window.find(element) if feed.is_complete else None
        tap = feed.elements.get(entry.record) if entry else None
        return tap.alarms.names() if tap and tap.name == element else None

    def _clear_removed_alarms(self, now: Now) -> None:
        """An alarm whose condition was taken out of the plant has nothing left that could clear it."""
        for name in self._context.book.names():
            possible = self.alarms_of(element_of_alarm(name))
            if possible is not None and name not in possible:
                self._context.book.observe(
                    AlarmSource(name), NORMAL, now, "because the plant no longer has its condition"
                )
