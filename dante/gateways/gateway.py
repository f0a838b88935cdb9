"""What every gateway's process has: channels to read, writers to send commands, and reports to the supervisor."""

import asyncio
import contextlib
import logging
import math
import signal
import time
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any, TypeVar

from dante.client.reading.reader import Reader
from dante.errors import DanteError, PlantError
from dante.gateways.channels import ChannelDirectory
from dante.gateways.writers import WriterPool
from dante.plant.running import ask_supervisor
from dante.plant.supervisor_requests import GatewayReportRequest

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
_REPORT_INTERVAL = 1.0
_DESCRIPTION_TIMEOUT = 5.0
# The supervisor kills a process that has not ended 5 s after it was told to.
_SHUTDOWN_TIMEOUT = 3.0


class Gateway:
    """The part of a gateway that is the same for every protocol. A protocol's `serve` function gets one.

    Attributes:
        folder: The plant's folder.
        settings: The gateway's section of `plant.toml`.
        store: The URL of the plant's store. Only the SQL gateway is given it.
        reader: Reads the map.
        channels: Finds and reads the channels.
        writers: Sends commands for outside writers.
    """

    def __init__(self, folder: Path, settings: dict[str, Any], store: str) -> None:
        self.folder = folder
        self.settings = settings
        self.store = store
        self.reader = Reader(folder)
        self.channels = ChannelDirectory(self.reader)
        self.writers = WriterPool(self.reader, settings["release_after"])
        self._states: dict[str, tuple[bool, str]] = {}  # for each part: whether it serves, and a sentence
        self._state_changed = asyncio.Event()
        self._tasks: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, Any]) -> "asyncio.Task[Any]":
        """Serve one client's request in a task. If that fails, the failure is logged and the gateway goes on."""

        def ended(task: "asyncio.Task[Any]") -> None:
            self._tasks.discard(task)
            if not task.cancelled() and task.exception():
                _log.error("A request failed.", exc_info=task.exception())

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(ended)
        return task

    def report_state(self, serves: bool, detail: str, part: str = "") -> None:
        """Say whether the gateway serves, for `dante status`. `dante up` waits for the first report.

        A gateway with several parts reports for each `part`. It serves when they all do.
        """
        if self._states.get(part) != (serves, detail):
            _log.log(logging.INFO if serves else logging.WARNING, "%s", detail)
            self._states[part] = (serves, detail)
            self._state_changed.set()

    async def wait_for_descriptions(self) -> None:
        """Wait until every DEVIL has described its elements, or for a few seconds at most.

        A client that connects just after `dante up` then finds every element.
        """
        deadline = time.monotonic() + _DESCRIPTION_TIMEOUT
        for name in {cpu: name for name, cpu in self.reader.directory().elements.items()}.values():
            with contextlib.suppress(DanteError):
                while self.reader.element(name) is None and time.monotonic() < deadline:
                    await asyncio.sleep(0.05)

    async def run(self, serve: Callable[["Gateway"], Coroutine[Any, Any, None]]) -> int:
        """Run a protocol's `serve` until SIGTERM or a fault. Returns the process's exit status."""
        serving = asyncio.create_task(serve(self))
        tasks = [serving, *map(asyncio.create_task, (self.writers.close_idle_forever(), self._keep_reporting()))]
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, serving.cancel)
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        fault = next((task.exception() for task in done if not task.cancelled()), None)
        for task in (tasks := [*tasks, *self._tasks]):
            task.cancel()
        await asyncio.wait([*tasks, asyncio.create_task(self.writers.close())], timeout=_SHUTDOWN_TIMEOUT)
        if fault is not None:
            message = str(fault) if isinstance(fault, DanteError) else f"It failed with {fault!r}."
            _log.error("%s", message, exc_info=None if isinstance(fault, DanteError) else fault)
            await self._send_report(False, message, ending=True)
        return int(fault is not None)

    async def _keep_reporting(self) -> None:
        """Send the state to the supervisor at each change, and regularly, so that it knows the gateway is alive."""
        await self._state_changed.wait()
        while True:
            self._state_changed.clear()
            serving, details = zip(*self._states.values(), strict=True)
            await self._send_report(all(serving), " ".join(details), ending=False)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REPORT_INTERVAL):
                    await self._state_changed.wait()

    async def _send_report(self, serves: bool, detail: str, ending: bool) -> None:
        with contextlib.suppress(PlantError):  # the clients are served without a supervisor too
            await asyncio.to_thread(ask_supervisor, self.folder, GatewayReportRequest(serves, detail, ending))


def listen_error(section: str, key: str, address: str, port: int, reason: str | None) -> PlantError:
    """Make the error for a port that a gateway cannot listen on. `key` is that port's setting in `section`."""
    advice = f"Change {key} or listen under [{section}] in plant.toml, and run `dante reload`."
    return PlantError(f"It cannot listen on {address}:{port}: {reason}. {advice}")


async def visit_in_turns(
    items: Sequence[_T], visit: Callable[[_T], int | None], per_turn: int, max_rate: float = math.inf
) -> None:
    """Call `visit` for each item, with a pause after every turn, so that clients' requests get half of the time.

    `visit` may return how many updates it has sent. The pauses then keep those below `max_rate` a second.
    """
    for start in range(0, len(items), per_turn):
        began = time.monotonic()
        updates = sum(visit(item) or 0 for item in items[start : start + per_turn])
        await asyncio.sleep(max(updates / max_rate, time.monotonic() - began))
