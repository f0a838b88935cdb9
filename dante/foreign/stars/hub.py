"""The connection of one process to another system's STARS server, the *hub*.

A hub lets a name log in only once, so each process needs a name of its own. It takes the first key in the plant's
`stars/logins/` folder that no other process of this host has locked and that the hub accepts.
"""

import asyncio
import contextlib
import fcntl
import threading
from collections.abc import Callable
from pathlib import Path

from dante.errors import PlantError
from dante.foreign.stars.keys import StarsKeys
from dante.foreign.stars.login import describe_failure, enable_keepalive, log_in
from dante.foreign.stars.protocol import MAX_LINE, LineSplitter, StarsMessage, parse_line
from dante.system.backoff import Backoff

_KEY_FOLDER = "stars/logins"


class HubConnection:
    """Stays logged in at a hub, on a thread of its own, until it is closed.

    The callbacks come on that thread. `on_joined` gets the login, and a function that sends a line from any thread, on
    this connection and never on a later one. `on_left` gets the reason why a connection has ended or could not be made.
    """

    def __init__(
        self,
        host: str,
        port: int,
        folder: Path,
        timeout: float,
        on_joined: Callable[[str, Callable[[str], object]], None],
        on_message: Callable[[StarsMessage], None],
        on_left: Callable[[str], None],
    ) -> None:
        self._host, self._port, self._folder, self._timeout = host, port, folder, timeout
        self._on_joined, self._on_message, self._on_left = on_joined, on_message, on_left
        self._backoff = Backoff(first=timeout / 10, longest=timeout)
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_joined())
        self._thread = threading.Thread(target=self._run, name="StarsHub", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join()

    def _run(self) -> None:
        with contextlib.closing(self._loop), contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _keep_joined(self) -> None:
        while True:
            try:
                await self._join()
                reason = "It has closed the connection."
            except (OSError, PlantError, ValueError) as error:
                reason = describe_failure(error)
            self._on_left(reason)
            await asyncio.sleep(self._backoff.fail())

    async def _join(self) -> None:
        """Try the keys in turn, and serve the first connection that is accepted until it ends."""
        problem = PlantError(f"It needs a login for each DEVIL. Copy one more of its key files into {_KEY_FOLDER}/.")
        for path in sorted((self._folder / _KEY_FOLDER).glob("*.key")):
            try:
                with path.open("rb") as key:
                    fcntl.flock(key, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return await self._serve(path.stem)
            except BlockingIOError:
                continue
            except PlantError as error:
                problem = PlantError(f"{error} The key is {_KEY_FOLDER}/{path.name}.")
        raise problem

    async def _serve(self, login: str) -> None:
        async with asyncio.timeout(self._timeout):
            reader, stream = await asyncio.open_connection(self._host, self._port)
        try:
            enable_keepalive(stream.get_extra_info("socket"))
            async with asyncio.timeout(self._timeout):
                await log_in(reader, stream, StarsKeys(self._folder, _KEY_FOLDER), login)
            self._backoff.reset()
            self._on_joined(login, lambda line: self._loop.call_soon_threadsafe(_write_line, stream, line))
            splitter = LineSplitter(10 * MAX_LINE)
            while not splitter.overflowed and (data := await reader.read(65_536)):
                for line in splitter.feed(data):
                    self._on_message(parse_line(line))
        finally:
            stream.transport.abort()  # what has not been sent is not sent later


def _write_line(stream: asyncio.StreamWriter, line: str) -> None:
    if not stream.is_closing():
        stream.write(f"{line}\n".encode("latin-1"))
