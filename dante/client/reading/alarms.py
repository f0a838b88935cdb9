"""Reading the present alarms from the Logger's window."""

import contextlib

from dante.client.reading.reader import Reader
from dante.errors import StaleError
from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import AlarmState, alarms_version, read_alarms
from dante.mailbox.central import is_recent
from dante.mailbox.layouts import LOGGER


class AlarmReader:
    """Reads the list of alarms, and decodes it again only when it has changed."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._version: object = None
        self._alarms: list[AlarmState] = []

    def read(self) -> list[AlarmState]:
        """Return the alarms, the most urgent first. It is the same list object for as long as nothing changes.

        Raises StaleError while the Logger is not running, because the alarms are then not known.
        """
        window = self._reader.windows().get(LOGGER)
        with contextlib.suppress(MapFault):
            if window is not None and is_recent(window.beat, self._reader.file.central.timeout):
                version = (window.incarnation.load(), alarms_version(window))
                if version != self._version:
                    self._version, self._alarms = version, read_alarms(window)
                return self._alarms
        raise StaleError(f"{self._reader.explain_silence(LOGGER)}, so the alarms are not known. See `dante status`.")
