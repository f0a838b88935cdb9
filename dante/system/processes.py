"""Processes that the supervisor starts, restarts and takes with it when it dies."""

import contextlib
import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

_FIRST_DELAY = 0.1
_LONGEST_DELAY = 5.0
# A process that has run this long is restarted with the first delay again.
_SETTLED_AFTER = 5.0
_STOP_PATIENCE = 5.0
_PR_SET_PDEATHSIG = 1
_MFD_CLOEXEC = 1


def python_command(module: str, *arguments: object) -> list[str]:
    """-P keeps a file in the plant's folder from hiding a module."""
    return [sys.executable, "-P", "-u", "-m", module, *map(str, arguments)]


def die_with_parent(how: signal.Signals) -> Callable[[], None]:
    """For `preexec_fn`: the kernel sends the signal when the starting thread ends, by `kill -9` too."""
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, int(how), 0, 0, 0)
        if os.getppid() != parent:
            os._exit(1)

    return arrange


class ForeignProcess:
    """A process that is no child of this one. It is known by its start time too, as its number may pass to another."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._started = self._start_time()

    def _start_time(self) -> str | None:
        try:
            state, *fields = Path(f"/proc/{self._pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
        except (OSError, ValueError):
            return None
        return None if state in "ZX" else fields[18]

    def has_ended(self) -> bool:
        return self._started is None or self._start_time() != self._started

    def send(self, number: signal.Signals) -> None:
        """Does nothing if it has ended. Raises PermissionError."""
        if not self.has_ended():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._pid, number)

    def wait(self, timeout: float) -> bool:
        """True once it has ended, and False after the time-out."""
        deadline = time.monotonic() + timeout
        while not self.has_ended() and time.monotonic() < deadline:
            time.sleep(0.005)
        return self.has_ended()


@contextlib.contextmanager
def json_input(data: object) -> Iterator[IO[bytes]]:
    """JSON in a nameless file in memory. It needs no room on a disk, and unlike a pipe never makes the writer wait."""
    # From the C library, because many Pythons were built without `os.memfd_create`.
    descriptor = ctypes.CDLL(None, use_errno=True).memfd_create(b"dante-input", _MFD_CLOEXEC)
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    with open(descriptor, "w+b") as file:
        file.write(json.dumps(data).encode())
        file.seek(0)
        yield file


class Backoff:
    def __init__(self) -> None:
        self.failures = 0

    def delay_after(self, lifetime: float) -> float:
        self.failures = 1 if lifetime >= _SETTLED_AFTER else self.failures + 1
        return float(min(_FIRST_DELAY * 2 ** min(self.failures - 1, 10), _LONGEST_DELAY))


class ChildProcess:
    def __init__(
        self, name: str, command: list[str], folder: Path, given: object = None, keep: Sequence[int] = ()
    ) -> None:
        self.name = name
        self.given = given
        self.backoff = Backoff()
        self.process: subprocess.Popen[bytes] | None = None
        self.start_at: float | None = 0.0  # None while it runs, or is held down
        self.started_at = 0.0
        self._command = command
        self._folder = folder
        self._keep = keep

    def start(self) -> int:
        """In a session of its own, so that Ctrl-C reaches the supervisor alone and the plant goes down in order."""
        self.started_at, self.start_at = time.monotonic(), None
        with json_input(self.given) as given:
            self.process = subprocess.Popen(
                self._command,
                stdin=given,
                cwd=self._folder,
                pass_fds=self._keep,
                start_new_session=True,
                preexec_fn=die_with_parent(signal.SIGKILL),
            )
        return self.process.pid

    def send(self, number: signal.Signals) -> None:
        if self.process is not None:
            os.kill(self.process.pid, number)

    def has_ended(self) -> bool:
        """It is left unreaped, so that its process group's number cannot pass to another."""
        flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
        return self.process is not None and os.waitid(os.P_PID, self.process.pid, flags) is not None

    def reap(self) -> int:
        """Kill what is left of it, the processes that it started included, and return its exit status."""
        assert self.process is not None
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        status, self.process = self.process.wait(), None
        return status

    def schedule_restart(self) -> float:
        now = time.monotonic()
        delay = self.backoff.delay_after(now - self.started_at)
        self.start_at = now + delay
        return delay


def stop_all(children: Iterable[ChildProcess]) -> None:
    """Ask them all to end, and kill those that have not in time. None is started again."""
    running = []
    for child in children:
        child.start_at = None
        if child.process is not None:
            child.send(signal.SIGTERM)
            child.send(signal.SIGCONT)
            running.append(child)
    deadline = time.monotonic() + _STOP_PATIENCE
    while not all(child.has_ended() for child in running) and time.monotonic() < deadline:
        time.sleep(0.005)
    for child in running:
        child.reap()
