"""Starting `runner` and following it, without ever waiting for it."""

import contextlib
import json
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

_LINES_KEPT = 500
# A sequence that has not ended this long after Stop is killed. Its console's death then releases what it held.
_STOP_TIMEOUT = 15.0


def _start(folder: Path, request: Mapping[str, Any]) -> "subprocess.Popen[str]":
    command, pipe = (
        [sys.executable, "-P", "-u", "-m", "dante.operations.sequences.runner", str(folder)],
        subprocess.PIPE,
    )
    # In a session of its own, so that a Ctrl-C meant for the console stops it once, in good order.
    process = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, cwd=folder, text=True, errors="replace", start_new_session=True
    )
    assert process.stdin is not None
    with contextlib.suppress(BrokenPipeError):
        print(json.dumps(request), file=process.stdin, flush=True)
    return process


def describe_sequences_in_subprocess(folder: Path) -> list[dict[str, Any]]:
    """As `runner.describe_all`. Raises RuntimeError if importing a file ends or hangs the process."""
    with _start(folder, {}) as process:
        try:
            return list(json.loads(process.communicate(timeout=60)[0])["sequences"])
        except (subprocess.TimeoutExpired, ValueError):
            process.kill()
            raise RuntimeError("A file in sequences/ hangs or ends the process when it is imported.") from None


class SequenceProcess:
    """`end` is empty while it runs, then done, stopped or failed. `lines` has what it said and printed."""

    def __init__(self, folder: Path, name: str, arguments: Mapping[str, str], user: str, code: str) -> None:
        self.name = name
        self.fraction: float | None = None
        self.lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self.outcome = self.result = ""
        self._told_end = ""
        self._is_killed = False
        self._killer: threading.Timer | None = None
        self._process = _start(folder, {"name": name, "arguments": arguments, "user": user, "code": code})
        threading.Thread(target=self._follow, name=f"sequence {name}", daemon=True).start()

    def stop(self) -> None:
        if self._killer is None and not self.outcome and self._process.stdin:
            self._killer = threading.Timer(_STOP_TIMEOUT, self._kill)
            self._killer.daemon = True
            self._killer.start()
            with contextlib.suppress(BrokenPipeError):
                self._process.stdin.close()

    def _follow(self) -> None:
        with contextlib.suppress(BrokenPipeError), self._process as process:
            printed = threading.Thread(target=_each_line, args=(process.stderr, self.lines.append), daemon=True)
            printed.start()
            _each_line(process.stdout, self._take_event)
            printed.join()
        if self._killer:
            self._killer.cancel()
        if not self._told_end:
            how = (
                "did not heed Stop, and was killed"
                if self._is_killed
                else f"ended with status {self._process.returncode}"
            )
            self.result = f"Its process {how}. Commands that it had started were NOT halted, and run to their end."
        self.outcome = self._told_end or "failed"

    def _kill(self) -> None:
        self._is_killed = True
        self._process.kill()

    def _take_event(self, line: str) -> None:
        event = json.loads(line)
        if "end" in event:
            self._told_end, self.result = event["end"], event["text"]
            return
        self.fraction = self.fraction if event["fraction"] is None else event["fraction"]
        if event["text"]:
            self.lines.append(event["text"])


def _each_line(stream: IO[str] | None, take: Callable[[str], object]) -> None:
    for line in stream or ():
        if line.endswith("\n"):  # else its writer was killed in the middle
            take(line[:-1])
