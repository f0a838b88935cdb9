"""Times of day that can be stepped for a trial's processes alone. The machine's own clock is never changed.

This file becomes their `sitecustomize.py`, so it stands alone. It adds their host's offset, which it reads from a
shared file, to what Python's `time` module says. The monotonic clock is left as it is, as in a real step.
"""

import mmap
import os
import shutil
import time
from pathlib import Path

_FILE, _HOST = "DANTE_CHAOS_CLOCKS", "DANTE_CHAOS_HOST"
_CHANGED_AT = 0  # the word with the monotonic time of the last step; each host's offset follows


def _words(path: Path) -> memoryview:
    with path.open("r+b") as file:
        return memoryview(mmap.mmap(file.fileno(), 0)).cast("q")


def true_time() -> float:
    return time.clock_gettime(time.CLOCK_REALTIME)


class Clocks:
    """Each host's offset from the true time. Hosts are numbered from 1."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._words = _words(path)
        self._steps: list[tuple[float, float]] = []  # the true time at which an offset was left, and that offset

    @classmethod
    def create(cls, folder: Path, hosts: int) -> "Clocks":
        folder.mkdir(parents=True)
        shutil.copy(__file__, folder / "sitecustomize.py")
        (folder / "offsets").write_bytes(bytes(8 * (1 + hosts)))
        return cls(folder / "offsets")

    @classmethod
    def inherited(cls) -> "Clocks":
        """Those of the trial that has started this process."""
        return cls(Path(os.environ[_FILE]))

    def environment(self, host: int) -> dict[str, str]:
        """For the processes of a host."""
        search_path = os.pathsep.join(filter(None, [str(self._path.parent), os.environ.get("PYTHONPATH")]))
        return {**os.environ, "PYTHONPATH": search_path, _FILE: str(self._path), _HOST: str(host)}

    def set(self, host: int, offset: float) -> None:
        self._steps.append((true_time(), self._words[host] / 1e9))
        self._words[_CHANGED_AT] = time.monotonic_ns()
        self._words[host] = int(offset * 1e9)

    def offsets_since(self, moment: float) -> list[float]:
        """Every offset that a host has had since a true time."""
        return [0, *(word / 1e9 for word in self._words[1:]), *(old for left, old in self._steps if left >= moment)]

    def have_been_true_for(self, seconds: float) -> bool:
        return not any(self._words[1:]) and time.monotonic_ns() - self._words[_CHANGED_AT] > seconds * 1e9


def _step_this_process() -> None:
    words, host, nanoseconds = _words(Path(os.environ[_FILE])), int(os.environ[_HOST]), time.time_ns
    # Static, because a class may keep one of them as an attribute, as it can a built-in function.
    time.time_ns = staticmethod(lambda: nanoseconds() + words[host])
    time.time = staticmethod(lambda: (nanoseconds() + words[host]) / 1e9)


if __name__ == "sitecustomize":
    _step_this_process()
