"""The processes that a trial starts, and those that they start. No other is ever signalled."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from dante.system.processes import ForeignProcess, die_with_parent

ROOT = Path(__file__).parents[1]


def python(module: str, *arguments: object) -> list[str]:
    return [sys.executable, "-u", "-m", module, *map(str, arguments)]


class RestartedProcess:
    """A process that is started again whenever it has ended, as systemd would."""

    def __init__(self, command: Sequence[str], output: Path, environment: Mapping[str, str] | None = None) -> None:
        self._environment = environment
        self._command = command
        self._output = output
        self._process = self._start()
        self.is_held_down = False

    def _start(self) -> subprocess.Popen[bytes]:
        with self._output.open("ab") as output:
            return subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=ROOT,
                env=self._environment,
                start_new_session=True,
                preexec_fn=die_with_parent(signal.SIGKILL),
            )

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def status(self) -> int | None:
        """None while it runs."""
        return self._process.poll()

    def restart_if_ended(self) -> None:
        if self.status is not None and not self.is_held_down:
            self._process = self._start()

    def stop(self) -> None:
        self._process.terminate()
        self._process.send_signal(signal.SIGCONT)
        try:
            self._process.wait(30)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _stat(pid: int) -> list[str]:
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def descendant(pid: int) -> ForeignProcess:
    """A running child or grandchild of this process. Raises OSError for any other."""
    process = ForeignProcess(pid)
    parent = int(_stat(pid)[1])
    if os.getpid() not in (parent, int(_stat(parent)[1])) or process.has_ended():
        raise ProcessLookupError(pid)
    return process
