"""Where a knob's value is kept, in `data/knobs/`. The knob works whatever becomes of that file."""

import json
import logging
import math
import time
from collections.abc import Mapping
from pathlib import Path

from dante.errors import DeviceError
from dante.plant.actions import record_action
from dante.plant.memory_fallback import current_path, write_with_fallback

KNOB_FORMAT = 1
_RETRY_INTERVAL = 2.0
_log = logging.getLogger(__name__)


class KnobFile:
    """`origins` has the members' setpoints at the start of a turn whose end is not known yet.

    `damage` says why the value is not known, until one is stored. Raises DeviceError for a file of a later format.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._path = folder / "data" / "knobs" / f"{name}.json"
        self.value = 0.0
        self.origins: dict[str, float] = {}
        self.damage = ""
        self._kept_in = current_path(self._path)
        self._is_on_disk = self._kept_in == self._path
        self._trouble = ""
        self._next_try = 0.0
        try:
            self._read()
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            what = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else "is damaged"
            self.damage = f"data/knobs/{self._path.name} {what}, so its value is not known; send ZERO"
            self._record("knobValueLost", f"{self.damage}.")

    def _read(self) -> None:
        stored = json.loads(current_path(self._path).read_text())
        if isinstance(stored["format"], int) and stored["format"] > KNOB_FORMAT:
            raise DeviceError(f"{self._path} has format {stored['format']}; this DANTE reads format {KNOB_FORMAT}")
        if not all(map(math.isfinite, (stored["value"], *stored["origins"].values()))):
            raise ValueError
        self.value, self.origins = stored["value"], stored["origins"]

    def store(self, value: float, origins: Mapping[str, float]) -> None:
        """What the disk refuses is kept in memory, and told in the log."""
        self.value, self.origins, self.damage = value, dict(origins), ""
        self._next_try = time.monotonic() + _RETRY_INTERVAL
        try:
            write_with_fallback(
                self._path, json.dumps({"format": KNOB_FORMAT, "value": value, "origins": self.origins})
            )
            earlier, self._kept_in = self._kept_in, current_path(self._path)
            if earlier not in (self._kept_in, self._path):  # a copy from while the file could not be seen
                earlier.unlink(missing_ok=True)
            self._is_on_disk = self._kept_in == self._path
            trouble = "" if self._is_on_disk else "It is kept in memory, and would be out of date after a reboot"
        except OSError as error:
            self._is_on_disk = False
            trouble = (
                f"Nor can it be kept in memory ({error.strerror}): it would be out of date after a DEVIL's restart"
            )
        if trouble != self._trouble:
            self._trouble = trouble
            refusal = "its value cannot be written to data/knobs, as the disk is full or the folder is not writable"
            if trouble:
                self._record("knobNotStored", f"{refusal}. {trouble}.")
            else:
                self._record("knobStored", "its value, which the disk had refused, is in data/knobs again.")

    def retry(self) -> None:
        """Call it often. It stores the value once the disk takes it again."""
        if not self._is_on_disk and not self.damage and time.monotonic() >= self._next_try:
            self.store(self.value, self.origins)

    def _record(self, code: str, text: str) -> None:
        _log.warning("%s: %s", self._name, text)
        record_action(self._folder, code, f"{self._name}: {text}")
