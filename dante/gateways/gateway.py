"""What each gateway's process has: the plant's reader, the outside writers' consoles, and a line to the supervisor."""

import asyncio
import contextlib
import logging
import signal
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from dante.client.reading.reader import Reader
from dante.errors import DanteError, PlantError
from dante.gateways.channels import ChannelDirectory
from dante.gateways.writers import WriterPool
from dante.plant.running import request

_log = logging.getLogger(__name__)
_REPORT_INTERVAL = 1.0
_DESCRIPTION_TIMEOUT = 5.0
# The supervisor kills what has not ended 5 s after it was told to.
_SHUTDOWN_TIMEOUT = 3.0


class Gateway:
    def __init__(self, folder: Path, settings: dict[str, Any], store: str) -> None:
        self.folder = folder
        self.settings = settings
        self.store = store
        self.reader = Reader(folder)
        self.channels = ChannelDirectory(self.reader)
        self.writers = WriterPool(self.reader, settings["release_after"])
        self._states: dict[str, tuple[bool, str]] = {}
        self._state_changed = asyncio.Event()
        self._tasks: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, Any]) -> "asyncio.Task[Any]":
        """For one client's request: its failure is logged, and ends nothing else."""

        def ended(task: "asyncio.Task[Any]") -> None:
            self._tasks.discard(task)
            if not task.cancelled() and task.exception():
                _log.error("A request failed.", exc_info=task.exception())

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(ended)
        return task

    def report_state(self, serves: bool, detail: str, part: str = "") -> None:
        """Say how it is doing, for `dante status`. `dante up` waits for the first word."""
        if self._states.get(part) != (serves, detail):
            _log.log(logging.INFO if serves else logging.WARNING, "%s", detail)
            self._states[part] = (serves, detail)
            self._state_changed.set()

    async def wait_for_descriptions(self) -> None:
        """So that a client which comes straight after `dante up` finds every element. One bad DEVIL only delays."""
        deadline = time.monotonic() + _DESCRIPTION_TIMEOUT
        for name in {cpu: name for name, cpu in self.reader.directory().elements.items()}.values():
            with contextlib.suppress(DanteError):
                while self.reader.element(name) is None and time.monotonic() < deadline:
                    await asyncio.sleep(0.05)

    async def run(self, serve: Callable[["Gateway"], Coroutine[Any, Any, None]]) -> int:
        """Until SIGTERM or a fault. Returns the exit status."""
        tasks = [
            asyncio.create_task(each)
            for each in (serve(self), self.writers.close_idle_forever(), self._keep_reporting())
        ]
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, tasks[0].cancel)
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        fault = next((each.exception() for each in done if not each.cancelled()), None)
        for task in (tasks := [*tasks, *self._tasks]):
            task.cancel()
        await asyncio.wait([*tasks, asyncio.create_task(self.writers.close())], timeout=_SHUTDOWN_TIMEOUT)
        if fault is not None:
            said = str(fault) if isinstance(fault, DanteError) else f"It failed with {fault!r}."
            _log.error("%s", said, exc_info=None if isinstance(fault, DanteError) else fault)
            await self._send_report(False, said, ending=True)
        return int(fault is not None)

    async def _keep_reporting(self) -> None:
        await self._state_changed.wait()
        while True:
            self._state_changed.clear()
            serving, details = zip(*self._states.values(), strict=True)
            await self._send_report(all(serving), " ".join(details), ending=False)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REPORT_INTERVAL):
                    await self._state_changed.wait()

    async def _send_report(self, serves: bool, detail: str, ending: bool) -> None:
        report = {"do": "gateway_report", "serves": serves, "detail": detail, "ending": ending}
        with contextlib.suppress(PlantError):  # the clients are served without a supervisor too
            await asyncio.to_thread(request, self.folder, report)
