"""The alarms of the moment, read from the map."""

from dante.client.reading.reader import Reader
from dante.errors import StaleError
from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import AlarmState, alarms_version, read_alarms
from dante.mailbox.central import is_recent
from dante.mailbox.layouts import LOGGER


class AlarmReader:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._known: tuple[object, list[AlarmState]] = (None, [])

    def read(self) -> list[AlarmState]:
        """The most urgent first, and the same list for as long as nothing changes. Raises StaleError while the
        Logger is not running, because then nobody knows."""
        window = self._reader.windows().get(LOGGER)
        try:
            if window is not None and is_recent(window.beat, self._reader.file.central.timeout):
                version = (window.incarnation.load(), alarms_version(window))
                if version != self._known[0]:
                    self._known = (version, read_alarms(window))
                return self._known[1]
        except MapFault:
            pass
        raise StaleError(f"{self._reader.explain_silence(LOGGER)}, so the alarms are not known. See `dante status`.")
