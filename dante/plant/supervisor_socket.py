"""Both ends of a supervisor's socket: its name, and the exchange of one request for one reply.

Each is one line of JSON. A reply has the key "result", or "error", or "denied" with or without "wait". On a host that
is not the centre, the link has a socket of the same kind, for requests to the centre.
"""

import contextlib
import json
import os
import socket
import struct
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from dante.errors import AccessError, DanteError, PlantError, UnknownNameError
from dante.plant.accounts import plant_owner

_ERROR_CLASSES = {error.__name__: error for error in (DanteError, UnknownNameError)}
_PEER_CREDENTIALS = struct.Struct("iII")
_SERVE_TIMEOUT = 5


class PeerProcess(NamedTuple):
    """The process at the other end of a socket, as the kernel knows it."""

    pid: int
    uid: int
    gid: int


class DelayedAnswer(Exception):
    """A reply that makes the sender wait for `seconds`. Then it fails with `refusal`, or asks again if that is empty.

    This slows down the guessing of personal codes, while the supervisor itself never sleeps.
    """

    def __init__(self, seconds: float, refusal: str = "") -> None:
        self.seconds, self.refusal = seconds, refusal


class NoAnswerError(PlantError):
    """A supervisor has not answered. It may still do what it was asked."""


def socket_prefix(account: int | None = None) -> str:
    """Return how the socket names of an account's plants start. The default is this process's account."""
    return f"dante-{os.getuid() if account is None else account}-"


def socket_name(folder: Path, account: int | None = None) -> str:
    """Return the name of the supervisor's socket, if this process's account or the given one runs the plant.

    It is an abstract socket: nothing can delete it, and it disappears when its process ends.
    """
    import hashlib

    return socket_prefix(account) + hashlib.sha256(bytes(folder)).hexdigest()[:16]


def socket_names(folder: Path) -> list[str]:
    """Return the plant's socket names that this account may use. Root may also use that of the plant's owner."""
    accounts = {0, plant_owner(folder)} if os.getuid() == 0 else {os.getuid()}
    return [socket_name(folder, account) for account in sorted(accounts)]


def link_socket_name(folder: Path) -> str:
    """Return the name of the socket on which this host's link takes requests for the centre."""
    return f"link-{socket_name(folder)}"


def peer_of(connection: socket.socket) -> PeerProcess:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER_CREDENTIALS.size)
    return PeerProcess(*_PEER_CREDENTIALS.unpack(credentials))


def ask_socket(name: str, title: str, message: dict[str, Any], timeout: float) -> Any:
    """Send a request to the socket `name`, and return the result. Waits and repeats it if the reply says so.

    Raises NoAnswerError, which calls the other end `title`, or the DanteError that the reply holds.
    """
    while True:
        try:
            reply = _exchange(name, message, timeout)
        except OSError as error:
            raise NoAnswerError(f"{title} does not answer: {error}.") from None
        if "wait" in reply:
            time.sleep(reply["wait"])
            if not reply["denied"]:
                continue
        if "denied" in reply:
            raise AccessError(reply["denied"])
        if "error" in reply:
            raise _ERROR_CLASSES.get(reply.get("class"), PlantError)(reply["error"])
        return reply["result"]


def _exchange(name: str, message: dict[str, Any], timeout: float) -> Any:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout)
        connection.connect("\0" + name)
        if os.getuid() not in (0, peer_of(connection).uid):
            raise PlantError("This plant is run by another user.")
        connection.sendall(json.dumps(message).encode() + b"\n")
        with connection.makefile("rb") as file:
            line = file.readline()
    if not line:
        raise ConnectionResetError("the supervisor ended without an answer")
    return json.loads(line)


def answer_connection(connection: socket.socket, serve: Callable[[dict[str, Any], int], object]) -> None:
    """Read one request, reply with what `serve` returns or raises, and close the connection.

    `serve` gets the message and the sender's process id. Only root and this process's account get a reply.
    """
    with connection, contextlib.suppress(OSError):
        connection.settimeout(_SERVE_TIMEOUT)
        peer = peer_of(connection)
        if peer.uid not in (0, os.getuid()):
            return
        with connection.makefile("rb") as file:
            line = file.readline()
        try:
            reply = {"result": serve(json.loads(line), peer.pid)}
        except DelayedAnswer as answer:
            reply = {"wait": answer.seconds, "denied": answer.refusal}
        except AccessError as error:
            reply = {"denied": str(error)}
        except (PlantError, OSError) as error:
            reply = {"error": str(error)}
        except (ValueError, KeyError, TypeError) as error:
            reply = {"error": f"The supervisor could not read the request: {type(error).__name__}."}
        connection.sendall(json.dumps(reply).encode() + b"\n")
