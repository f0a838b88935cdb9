"""Starting `runner` in a process of its own, and following it without blocking the caller."""

import contextlib
import json
import subprocess
import threading
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

from dante.system.processes import python_command

_LINES_KEPT = 500
_LIST_TIMEOUT = 60
# A sequence that has not ended this long after Stop is killed. Its console's death then releases what it held.
_STOP_TIMEOUT = 15.0


def _start(folder: Path, request: Mapping[str, Any]) -> "subprocess.Popen[str]":
    command, pipe = python_command("dante.operations.sequences.runner", folder), subprocess.PIPE
    # It gets a session of its own, so that a Ctrl-C on the console's terminal stops it only once, in good order.
    process = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, cwd=folder, text=True, errors="replace", start_new_session=True
    )
    assert process.stdin is not None
    with contextlib.suppress(BrokenPipeError):
        print(json.dumps(request), file=process.stdin, flush=True)
    return process


def describe_sequences_in_subprocess(folder: Path) -> list[dict[str, Any]]:
    """Return what `describe_sequences` does, without importing the plant's files into this process.

    Raises RuntimeError if importing a file ends or hangs the other process.
    """
    with _start(folder, {}) as process:
        try:
            return list(json.loads(process.communicate(timeout=_LIST_TIMEOUT)[0])["sequences"])
        except (subprocess.TimeoutExpired, ValueError):
            process.kill()
            raise RuntimeError("A file in sequences/ hangs or ends the process when it is imported.") from None


class SequenceProcess:
    """A sequence that runs in a process of its own. Making it starts the process.

    Attributes:
        fraction: How far it has come, or None if it has not said.
        lines: The newest lines that it has yielded or printed.
        outcome: Empty while it runs, and then "done", "stopped" or "failed".
        result: What it returned, or why it failed.
    """

    def __init__(self, folder: Path, name: str, arguments: Mapping[str, str], user: str, code: str) -> None:
        self.name = name
        self.fraction: float | None = None
        self.lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self.outcome = self.result = ""
        self._reported_outcome = ""
        self._is_killed = False
        self._kill_timer: threading.Timer | None = None
        self._process = _start(folder, {"name": name, "arguments": arguments, "user": user, "code": code})
        threading.Thread(target=self._follow, name=f"sequence {name}", daemon=True).start()

    def stop(self) -> None:
        """Tell the sequence to stop, and kill it if it has not ended after `_STOP_TIMEOUT`."""
        if self._kill_timer is None and not self.outcome and self._process.stdin:
            self._kill_timer = threading.Timer(_STOP_TIMEOUT, self._kill)
            self._kill_timer.daemon = True
            self._kill_timer.start()
            with contextlib.suppress(BrokenPipeError):
                self._process.stdin.close()

    def _follow(self) -> None:
        """Read the process's events and output until it ends, and then set `outcome`."""
        with contextlib.suppress(BrokenPipeError), self._process as process:
            stderr_reader = threading.Thread(target=_read_lines, args=(process.stderr, self.lines.append), daemon=True)
            stderr_reader.start()
            _read_lines(process.stdout, self._handle_event)
            stderr_reader.join()
        if self._kill_timer:
            self._kill_timer.cancel()
        if not self._reported_outcome:
            status = self._process.returncode
            how = "did not heed Stop, and was killed" if self._is_killed else f"ended with status {status}"
            self.result = f"Its process {how}. Commands that it had started were NOT halted, and run to their end."
        self.outcome = self._reported_outcome or "failed"

    def _kill(self) -> None:
        self._is_killed = True
        self._process.kill()

    def _handle_event(self, line: str) -> None:
        event = json.loads(line)
        if "end" in event:
            self._reported_outcome, self.result = event["end"], event["text"]
            return
        self.fraction = self.fraction if event["fraction"] is None else event["fraction"]
        if event["text"]:
            self.lines.append(event["text"])


def _read_lines(stream: IO[str] | None, handle: Callable[[str], object]) -> None:
    for line in stream or ():
        if line.endswith("\n"):  # otherwise its writer was killed in the middle of it
            handle(line[:-1])
