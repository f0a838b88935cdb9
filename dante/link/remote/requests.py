"""A remote host's requests: those of its consoles for the centre, and the centre's orders for its supervisor."""

import asyncio
import contextlib
import json
import logging
import os
from collections.abc import Callable
from pathlib import Path

from dante.link.rpc import FAILURES, LONGEST_LINE, REQUEST_TIMEOUT, ask_own_supervisor, start_task
from dante.link.side import Reply
from dante.plant.supervisor_requests import ObeyRequest
from dante.plant.supervisor_socket import link_socket_name, peer_of

_log = logging.getLogger(__name__)


async def open_socket(folder: Path, ask: Callable[[bytes, Reply], None], send: Callable[[], None]) -> asyncio.Server:
    """Open the link's socket. Each request on it goes to `ask`, and then `send` is called to let it leave."""

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(*FAILURES, asyncio.CancelledError):
            if peer_of(writer.get_extra_info("socket")).uid in (0, os.getuid()):
                replies: asyncio.Queue[bytes] = asyncio.Queue()
                ask(await asyncio.wait_for(reader.readline(), REQUEST_TIMEOUT), replies.put_nowait)
                send()
                writer.write((await replies.get()).rstrip(b"\n") + b"\n")
                await writer.drain()

    return await asyncio.start_unix_server(serve, "\0" + link_socket_name(folder), limit=LONGEST_LINE)


def obey_order(folder: Path, order: str, cpu: int) -> None:
    """Have this host's supervisor reset or restart a DEVIL. The centre has checked who gave the order."""

    async def work() -> None:
        try:
            reply = json.loads(await ask_own_supervisor(folder, ObeyRequest(order, cpu).to_message()))
        except FAILURES as error:
            reply = {"error": str(error)}
        if "error" in reply:
            _log.error("The %s of DEVIL %d has failed: %s", order, cpu, reply["error"])

    start_task(work())
