"""The STOPs that a crate has served without CARON, kept until CARON has logged them."""

import json
import logging
import secrets
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from dante.errors import Code
from dante.mailbox.messages import DIRECT_STOP, DirectStopReport, direct_stop_text, pack_frame
from dante.system.atomic_files import make_folder, write_durably

_log = logging.getLogger(__name__)
JOURNAL_FORMAT = 1
_MOST_KEPT = 5000


@dataclass(slots=True)
class JournalEntry:
    """One STOP. CARON's answer names it by its `serial`. The fields' names are the keys in the file."""

    serial: int
    time_ns: int
    user: str
    text: str
    outcome: str = Code.OUTCOME_UNKNOWN  # empty if it was done
    duration_ns: int = 0
    lost_before: int = 0


class StopJournal:
    """A queue of the STOPs that CARON has not logged yet.

    It is kept in a file, so that it survives a restart. While that cannot be written, it is kept only in memory.
    """

    def __init__(self, folder: Path, host: str) -> None:
        self._file = folder / "data" / "unlogged-stops.json"
        self._host = host
        self._entries: list[JournalEntry] = []
        self._started_at: dict[int, int] = {}  # on the monotonic clock, by serial, for the STOPs that have not ended
        self._is_saved = self._can_save = True
        try:
            stored = json.loads(self._file.read_bytes())
            if stored["format"] != JOURNAL_FORMAT:
                raise ValueError(f"it has format {stored['format']}")
            entries = [JournalEntry(**row) for row in stored["stops"]]
            for entry in entries:
                self._message(entry)  # raises if a value is of the wrong kind
            self._entries = entries
        except FileNotFoundError:
            pass
        except Exception as error:  # whatever is in the file, the link must start
            _log.error("%s cannot be read (%s). The STOPs in it will not reach the log.", self._file, error)

    def begin(self, user: str, text: str) -> JournalEntry:
        """Add a STOP that is about to be sent. If the journal is full, the oldest is dropped and counted."""
        entry = JournalEntry(secrets.randbits(62) + 1, time.time_ns(), user, text)
        self._entries.append(entry)
        self._started_at[entry.serial], self._is_saved = time.monotonic_ns(), False
        if len(self._entries) > _MOST_KEPT:
            dropped = self._entries.pop(0)
            self._entries[0].lost_before += dropped.lost_before + 1
        return entry

    def end(self, entry: JournalEntry, outcome: str) -> None:
        entry.outcome, entry.duration_ns = outcome, time.monotonic_ns() - self._started_at.pop(entry.serial)
        self._is_saved = False

    def oldest(self) -> bytes | None:
        """The message that tells CARON of the oldest STOP, if that has ended."""
        if not self._entries or self._entries[0].serial in self._started_at:
            return None
        return self._message(self._entries[0])

    def _message(self, entry: JournalEntry) -> bytes:
        """A DIRECT_STOP message. It gives an age and no time of day, as the hosts' clocks need not agree."""
        stop = DirectStopReport(self._host, entry.user, entry.text, entry.outcome, entry.duration_ns, entry.lost_before)
        age = max(time.time_ns() - entry.time_ns, 0)
        return pack_frame(DIRECT_STOP, term=entry.serial, time_ns=age, text=direct_stop_text(stop))

    def forget(self, serial: int) -> None:
        """Remove a STOP that CARON has logged."""
        if self._entries and self._entries[0].serial == serial:
            del self._entries[0]
            self._is_saved = False

    def save(self) -> None:
        """Write the file if the journal has changed, or delete it if the journal is empty."""
        if self._is_saved:
            return
        self._is_saved = True
        try:
            if self._entries:
                make_folder(self._file.parent)
                rows = [asdict(entry) for entry in self._entries]
                write_durably(self._file, json.dumps({"format": JOURNAL_FORMAT, "stops": rows}))
            else:
                self._file.unlink(missing_ok=True)
            self._can_save = True
        except OSError as error:
            if self._can_save:
                _log.error("%s cannot be written: %s. STOPs are kept in memory only.", self._file, error.strerror)
            self._can_save = False
