"""What the centre's and the remote hosts' handling of requests have in common. Each request is one line of JSON."""

import asyncio
import contextlib
import os
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from dante.link.transport import wire
from dante.mailbox.layouts import MIB
from dante.plant.supervisor_socket import peer_of, socket_name

LONGEST_LINE = 128 * MIB
REQUEST_TIMEOUT = 55
FAILURES = (OSError, ValueError)

_tasks: set[asyncio.Task[None]] = set()  # asyncio itself keeps only weak references to tasks


def start_task(work: Coroutine[Any, Any, None]) -> None:
    """Run a coroutine in the background."""
    task = asyncio.create_task(work)
    _tasks.add(task)
    task.add_done_callback(_tasks.discard)


async def ask_own_supervisor(folder: Path, request: dict[str, Any]) -> bytes:
    """Send a request to this host's supervisor, and return its reply as it is."""
    reader, writer = await asyncio.open_unix_connection("\0" + socket_name(folder))
    with contextlib.closing(writer):
        if peer_of(writer.get_extra_info("socket")).uid != os.getuid():
            raise PermissionError("the plant is run by another user")
        writer.write(wire.json_body(request) + b"\n")
        return await reader.readline() or wire.error_reply("The centre's supervisor gave no answer.")
