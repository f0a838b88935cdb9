"""A child process that is restarted whenever it ends, and that dies with its parent."""

import contextlib
import logging
import math
import os
import signal
import subprocess
import time
from collections.abc import Collection, Sequence
from pathlib import Path

from dante.system.backoff import Backoff
from dante.system.processes import start_in_session
from dante.system.waiting import wait_until

_log = logging.getLogger(__name__)
_FIRST_DELAY, _LONGEST_DELAY = 0.1, 5.0
# A process that has run for this many seconds is restarted with the first delay again.
_STABLE_AFTER = 5.0
_STOP_TIMEOUT = 5.0


class ChildProcess:
    """One program that its owner keeps running.

    Nothing happens by itself. The owner's main loop does this, with its own steps in between:

        if child.has_ended():
            child.restart_later(child.reap())
        if child.is_due():
            child.start()

    Attributes:
        name: What messages call it.
        data: What it reads from standard input, as JSON.
        backoff: Its failures in a row.
        process: The process, from `start` to `reap`.
        start_at: When the next start is due, on the monotonic clock. Infinite while it runs or is held down.
        start_error: Why the last start that failed did so.
    """

    def __init__(
        self, name: str, command: list[str], folder: Path, data: object = None, keep: Sequence[int] = ()
    ) -> None:
        self.name, self.data = name, data
        self._command, self._folder, self._keep = command, folder, keep
        self.backoff = Backoff(_FIRST_DELAY, _LONGEST_DELAY)
        self.process: subprocess.Popen[bytes] | None = None
        self.start_at = self._started_at = 0.0
        self.start_error = ""

    def is_due(self) -> bool:
        return self.start_at <= time.monotonic()

    def is_held_down(self) -> bool:
        """Whether it is neither running nor waiting to be started."""
        return self.process is None and self.start_at == math.inf

    def start(self) -> int | None:
        """Start the process, and return its id. If that fails, log why, schedule the next try and return None."""
        self._started_at, self.start_at = time.monotonic(), math.inf
        try:
            self.process = start_in_session(self._command, self._folder, self.data, self._keep, signal.SIGKILL)
        except OSError as error:
            self.start_error = str(error)
            _log.error("%s cannot be started: %s. Trying again in %.1f s.", self.name, error, self._schedule_start())
            return None
        return self.process.pid

    def has_ended(self) -> bool:
        """Whether the process has exited. It is left unreaped, so that no other process can get its group's number."""
        flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
        return self.process is not None and os.waitid(os.P_PID, self.process.pid, flags) is not None

    def reap(self) -> int:
        """Kill what is left of the process and of those that it has started, and return its exit status."""
        assert self.process is not None
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        status, self.process = self.process.wait(), None
        return status

    def restart_later(self, status: int) -> None:
        """Log that the process has ended with this exit status, and schedule its next start."""
        _log.warning("%s %s. Restarting it in %.1f s.", self.name, describe_exit(status), self._schedule_start())

    def _schedule_start(self) -> float:
        now = time.monotonic()
        if now - self._started_at >= _STABLE_AFTER:
            self.backoff.reset()
        self.start_at = now + self.backoff.fail()
        return self.backoff.delay


def describe_exit(status: int) -> str:
    """Return an exit status as the predicate of a sentence."""
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


def stop_children(children: Collection[ChildProcess]) -> None:
    """Ask the children to end, and kill those that have not ended in time. All are then held down."""
    for child in children:
        child.start_at = math.inf
        if child.process is not None:
            os.kill(child.process.pid, signal.SIGTERM)
            os.kill(child.process.pid, signal.SIGCONT)  # it may be paused
    running = [child for child in children if child.process is not None]
    wait_until(lambda: all(child.has_ended() for child in running), _STOP_TIMEOUT, interval=0.005)
    for child in running:
        child.reap()
