"""Keeping a knob's value in `data/knobs/`. The knob goes on working whatever happens to that file."""

import json
import logging
import math
import time
from collections.abc import Mapping
from pathlib import Path

from dante.errors import DeviceError
from dante.mailbox.names import file_stem
from dante.plant.actions import record_action
from dante.plant.memory_fallback import current_path, write_with_fallback

KNOB_FORMAT = 1
_RETRY_INTERVAL = 2.0
_log = logging.getLogger(__name__)


class KnobFile:
    """The stored state of one knob. Making it reads the file, and raises DeviceError if that has a later format.

    Attributes:
        value: The knob's value, or its value at the start of the turn that is in progress.
        origins: The members' setpoints at the start of that turn. It is empty once the turn's end is known.
        damage: Why the value is not known, until a new one is stored.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._path = folder / "data" / "knobs" / f"{file_stem(name)}.json"
        self.value = 0.0
        self.origins: dict[str, float] = {}
        self.damage = ""
        self._kept_in = current_path(self._path)
        self._is_on_disk = self._kept_in == self._path
        self._problem = ""
        self._next_retry = 0.0
        try:
            self._read()
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            what = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else "is damaged"
            self.damage = f"data/knobs/{self._path.name} {what}, so its value is not known; send ZERO"
            self._log_action("knobValueLost", f"{self.damage}.")

    def _read(self) -> None:
        stored = json.loads(current_path(self._path).read_text())
        if isinstance(stored["format"], int) and stored["format"] > KNOB_FORMAT:
            raise DeviceError(f"{self._path} has format {stored['format']}; this DANTE reads format {KNOB_FORMAT}")
        if not all(map(math.isfinite, (stored["value"], *stored["origins"].values()))):
            raise ValueError
        self.value, self.origins = stored["value"], stored["origins"]

    def store(self, value: float, origins: Mapping[str, float]) -> None:
        """Write the state. If the disk refuses it, keep it in memory, and say so in the log."""
        self.value, self.origins, self.damage = value, dict(origins), ""
        self._next_retry = time.monotonic() + _RETRY_INTERVAL
        try:
            stored = {"format": KNOB_FORMAT, "value": value, "origins": self.origins}
            write_with_fallback(self._path, json.dumps(stored))
            earlier, self._kept_in = self._kept_in, current_path(self._path)
            if earlier not in (self._kept_in, self._path):  # a memory copy from a time when the file was not visible
                earlier.unlink(missing_ok=True)
            self._is_on_disk = self._kept_in == self._path
            problem = "" if self._is_on_disk else "It is kept in memory, and would be out of date after a reboot"
        except OSError as error:
            self._is_on_disk = False
            cause = error.strerror
            problem = f"Nor can it be kept in memory ({cause}): it would be out of date after a DEVIL's restart"
        if problem != self._problem:
            self._problem = problem
            refusal = "its value cannot be written to data/knobs, as the disk is full or the folder is not writable"
            if problem:
                self._log_action("knobNotStored", f"{refusal}. {problem}.")
            else:
                self._log_action("knobStored", "its value, which the disk had refused, is in data/knobs again.")

    def retry(self) -> None:
        """Write the state again if the disk has refused it. Call this often; it limits its own rate."""
        if not self._is_on_disk and not self.damage and time.monotonic() >= self._next_retry:
            self.store(self.value, self.origins)

    def _log_action(self, code: str, text: str) -> None:
        _log.warning("%s: %s", self._name, text)
        record_action(self._folder, code, f"{self._name}: {text}")
