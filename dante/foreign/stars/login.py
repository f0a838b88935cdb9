"""Logging in at a STARS server, and keeping watch over a connection."""

import asyncio
import os
import socket
from typing import Any

from dante.errors import PlantError
from dante.foreign.stars.keys import StarsKeys
from dante.mailbox.messages import printable


def enable_keepalive(connection: Any) -> None:
    """Turn on TCP's keep-alive. STARS has none, so a host that vanished would keep its name and its reservations."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in ((socket.TCP_KEEPIDLE, 10), (socket.TCP_KEEPINTVL, 5), (socket.TCP_USER_TIMEOUT, 30_000)):
        connection.setsockopt(socket.IPPROTO_TCP, option, value)


async def log_in(reader: asyncio.StreamReader, stream: asyncio.StreamWriter, keys: StarsKeys, node: str) -> None:
    """Answer the server's challenge. Raises PlantError if the login is refused."""
    answer = (await reader.readline()).strip()
    if answer.isdigit():
        stream.write(f"{node} {keys.keyword(node, int(answer))}\n".encode("latin-1"))
        answer = (await reader.readline()).strip()
        if answer.endswith(b" Ok:"):
            return
    refusal = printable(answer[:200].decode("latin-1").rpartition(">")[2].strip())
    refusal = refusal.encode("ascii", "backslashreplace").decode()
    raise PlantError(f"It refused the login{f': {refusal}' if refusal else ''}".rstrip(".") + ".")


def describe_failure(error: Exception) -> str:
    """Return why a connection to a server has failed, as a sentence."""
    if isinstance(error, TimeoutError):
        return "It does not answer."
    if isinstance(error, OSError):
        return f"{os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error}."
    return str(error)
