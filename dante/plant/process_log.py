"""What a plant's processes print and log, which goes to `data/dante.log` or to the terminal of `dante up`.

Each process writes there itself, so that none waits for another. Each limits how fast it writes, and the supervisor
limits the size of the file.
"""

import contextlib
import fcntl
import io
import logging
import os
import sys
import time
import traceback
from pathlib import Path

from dante.system.atomic_files import give_to_owner, make_folder, write_durably

MAX_LOG_BYTES = 10 * 1024 * 1024
# In each period, a stream may write this many bytes, and the same traceback is logged only once.
_PERIOD = 60.0
_BYTES_PER_PERIOD = 512 * 1024
_STDOUT, _STDERR = 1, 2


def log_file(folder: Path) -> Path:
    return folder / "data" / "dante.log"


def open_log_file(folder: Path) -> int:
    """Open the plant's log file for appending, and return its descriptor. Raises OSError."""
    path, flags = log_file(folder), os.O_WRONLY | os.O_APPEND
    make_folder(path.parent)
    try:
        descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        return os.open(path, flags)
    give_to_owner(descriptor, path.parent)
    return descriptor


def explain_os_error(error: OSError) -> str:
    """Return an error of the operating system as a sentence."""
    return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror or error}."


def start_logging(title: str, level: int = logging.WARNING) -> None:
    """Set up this process's output: lines with UTC times, at a limited rate, and never an error on a full disk.

    `title` goes before each logged line. Logging has an allowance of its own, so a class that prints a lot hides no
    traceback.
    """
    prefix = f"{title}: " if title else ""
    formatter = logging.Formatter(f"%(asctime)s.%(msecs)03dZ {prefix}%(message)s", "%Y-%m-%dT%H:%M:%S")
    formatter.converter = time.gmtime
    sys.stdout, sys.stderr, logged = (
        io.TextIOWrapper(_LimitedStream(descriptor, formatter), "utf-8", "backslashreplace", write_through=True)
        for descriptor in (_STDOUT, _STDERR, _STDERR)
    )
    handler = logging.StreamHandler(logged)
    handler.setFormatter(formatter)
    handler.addFilter(_RepeatedTracebackFilter())
    logging.basicConfig(handlers=[handler], level=level)


class _LimitedStream(io.BufferedIOBase):
    """An unbuffered output stream that leaves out what is too much or cannot be written, and says so afterwards."""

    name = "<output>"

    def __init__(self, descriptor: int, formatter: logging.Formatter) -> None:
        self._descriptor = descriptor
        self._formatter = formatter
        self._period_ends = 0.0
        self._allowance = 0
        self._left_out = 0

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def writable(self) -> bool:
        return True

    def write(self, data: bytes, /) -> int:  # type: ignore[override]
        if (now := time.monotonic()) >= self._period_ends:
            self._period_ends, self._allowance = now + _PERIOD, _BYTES_PER_PERIOD
        if self._allowance <= 0:
            self._left_out += len(data)
            return len(data)
        if self._left_out and self._write_notice(f"{self._left_out} bytes of output were left out."):
            self._left_out = 0
        written = self._write(data[: self._allowance])
        self._allowance -= written
        self._left_out += len(data) - written
        if self._allowance <= 0:
            self._write_notice(f"It writes too much. What follows is left out for {self._period_ends - now:.0f} s.")
        return len(data)

    def _write_notice(self, text: str) -> bool:
        line = f"\n{self._formatter.format(logging.makeLogRecord({'msg': text}))}\n".encode()
        return self._write(line) == len(line)

    def _write(self, data: bytes) -> int:
        try:
            return os.write(self._descriptor, data)
        except OSError:
            return 0


class _RepeatedTracebackFilter(logging.Filter):
    """Drops a record whose text and traceback were logged within the period."""

    def __init__(self) -> None:
        super().__init__()
        self._period_ends = 0.0
        self._seen: set[object] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if not record.exc_info:
            return True
        if (now := time.monotonic()) >= self._period_ends:
            self._period_ends, self._seen = now + _PERIOD, set()
        kind, _, frames = record.exc_info
        key = (record.getMessage(), kind, *((frame.f_code, line) for frame, line in traceback.walk_tb(frames)))
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new


class LogRotation:
    """Limits the size of the plant's log file, if that is where this process and its children write.

    The file is copied to `dante.log.1` and emptied, because other processes keep it open.
    """

    def __init__(self, folder: Path) -> None:
        self._older_file = log_file(folder).with_suffix(".log.1")
        self._is_in_use = False
        with contextlib.suppress(OSError):
            self._is_in_use = os.path.samestat(os.fstat(_STDERR), log_file(folder).stat())
        if self._is_in_use:  # with a shell's `>`, the writers would go on at their old offset after the file is emptied
            fcntl.fcntl(_STDERR, fcntl.F_SETFL, fcntl.fcntl(_STDERR, fcntl.F_GETFL) | os.O_APPEND)

    def rotate_if_large(self) -> None:
        with contextlib.suppress(OSError):  # a disk that cannot be written does not grow either
            if not self._is_in_use or (size := os.fstat(_STDERR).st_size) <= MAX_LOG_BYTES:
                return
            with open(f"/proc/self/fd/{_STDERR}", "rb") as file:
                newest = os.pread(file.fileno(), 2 * MAX_LOG_BYTES, size - MAX_LOG_BYTES)[-MAX_LOG_BYTES:]
            os.ftruncate(_STDERR, 0)
            try:
                write_durably(self._older_file, newest)
                logging.info("The lines before this one are in %s.", self._older_file.name)
            except OSError as error:
                logging.error("The lines before this one are lost: %s: %s.", self._older_file.name, error.strerror)
