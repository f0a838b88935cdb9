"""Running one of the plant's sequences for an outside writer, in a process of its own."""

import asyncio
import contextlib
import json
from collections.abc import Callable, Sequence
from functools import partial
from subprocess import PIPE

from dante.errors import Code, CommandError, DanteError
from dante.gateways.gateway import Gateway
from dante.gateways.refusals import refusal
from dante.gateways.writers import OutsideWriter
from dante.system.processes import python_command

_STOP_TIMEOUT = 10.0
_MAX_EVENT_BYTES = 1 << 24


class StarsSequenceRun:
    """One run of the sequence `name`, with the rights of an outside writer."""

    def __init__(self, gateway: Gateway, writer: OutsideWriter, name: str) -> None:
        self._gateway = gateway
        self._writer = writer
        self._name = name
        self._process: asyncio.subprocess.Process | None = None
        self._stopped = False
        self._has_console = False  # until it has one, it cannot have moved anything
        self._ended = asyncio.Event()
        self._error: DanteError | None = None

    async def result(self, words: Sequence[str], progress: Callable[[float | None, str], None]) -> str:
        """Run it with these arguments, and return its result as text. Raises DanteError if it does not complete."""
        try:
            return await self._run(words, progress)
        except DanteError as error:
            self._error = error
            raise
        finally:
            self._ended.set()

    async def abort(self) -> None:
        """Stop it, and wait for its end. Raises DanteError unless it has halted what it moved."""
        self._stop()
        await self._ended.wait()
        was_halted = isinstance(self._error, CommandError) and self._error.code == Code.STOPPED
        if self._error is not None and self._has_console and not was_halted:
            raise DanteError(str(self._error))

    async def _run(self, words: Sequence[str], progress: Callable[[float | None, str], None]) -> str:
        writers, writer, name = self._gateway.writers, self._writer, self._name
        # A sequence is code, which can do more than send commands.
        if (await writer.open()).role == "viewer":
            raise refusal(Code.ACCESS_DENIED, f"{writer.name} may not run sequences.")
        writers.require_free_console()
        await writer.release_all()  # the sequence is another console, which these reservations would keep out
        command = python_command("dante.operations.sequences.runner", self._gateway.folder)
        process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, limit=_MAX_EVENT_BYTES)
        self._process = process
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            if self._stopped:
                process.kill()
            else:
                process.stdin.write(json.dumps({"name": name, "words": words}).encode() + b"\n")
                async for line in process.stdout:
                    event = json.loads(line)
                    if "console" in event and not self._stopped:
                        self._has_console = True
                        vouch = partial(writers.vouch, writer, event["console"], event["incarnation"])
                        await writers.in_console_thread(vouch)
                    elif "fraction" in event:
                        progress(event["fraction"], event["text"])
                    elif event.get("end") == "done":
                        return str(event["text"])
                    elif event.get("end") == "failed":
                        raise DanteError(event["text"])
                    elif event.get("end") == "stopped":
                        raise refusal(Code.STOPPED, f"{name} was aborted.")
        finally:
            was_stopped = self._stopped
            self._stop()
            await process.wait()
        if was_stopped and not self._has_console:
            raise refusal(Code.STOPPED, f"{name} was aborted.")
        if was_stopped:
            detail = f"{name} did not halt its commands before its process ended. What it moved may still move."
            raise refusal(Code.OUTCOME_UNKNOWN, detail)
        raise refusal(Code.OUTCOME_UNKNOWN, f"The process of {name} ended with status {process.returncode}.")

    def _stop(self) -> None:
        """Close its input, so that it halts its commands and releases its elements. If it does not end, kill it."""
        self._stopped = True
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
            asyncio.get_running_loop().call_later(_STOP_TIMEOUT, _kill, self._process)


def _kill(process: asyncio.subprocess.Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.kill()
