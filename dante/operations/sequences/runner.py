"""A sequence in a process of its own, for a panel or a gateway: Stop can always end it, and it cannot harm its starter.

It reads one JSON request from standard input, and writes one JSON event a line. A request with `words`
is a gateway's: it brings no code, and the gateway answers a `console` event by having that console granted.
"""

import io
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dante.client import Console, connect
from dante.client.commands.attachment import Attachment
from dante.client.reading.reader import Reader
from dante.errors import DanteError
from dante.operations.sequences.sequence import LoadedSequence, sequence_names
from dante.operations.signals import interrupted_by_signals
from dante.plant.tracebacks import describe_exception

_GRANT_TIMEOUT = 30.0


def describe_sequences(folder: Path) -> list[dict[str, Any]]:
    """Each sequence's name, description and parameters, or why it cannot be loaded."""
    described: list[dict[str, Any]] = []
    for name in sequence_names(folder):
        try:
            loaded = LoadedSequence(folder, name)
            described.append(
                {"name": name, "description": loaded.description, "parameters": loaded.parameters, "fault": ""}
            )
        except DanteError as error:
            described.append({"name": name, "description": "", "parameters": [], "fault": str(error)})
    return described


def _stop_when_input_ends() -> None:
    """Its input ends when Stop is pressed, and when the console has gone."""
    while os.read(0, 4096):
        pass
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _vouched_console(folder: Path, tell: Callable[..., None]) -> Console:
    def wait_for_grant(attachment: Attachment) -> None:
        grants, deadline = attachment.central.grants, time.monotonic() + _GRANT_TIMEOUT
        tell(console=attachment.number, incarnation=attachment.incarnation)
        while not grants.read(attachment.number, attachment.incarnation).user:
            if time.monotonic() > deadline:
                raise DanteError("The gateway did not get this sequence a console.")
            time.sleep(0.005)

    console = Console(Reader(folder))
    console.__dante__.use_voucher(wait_for_grant)
    return console


def main(folder: Path) -> None:
    events = io.TextIOWrapper(os.fdopen(os.dup(1), "wb"), line_buffering=True)
    os.dup2(2, 1)  # what the sequence prints is shown beside the events, not among them

    def tell(**event: object) -> None:
        events.write(json.dumps(event) + "\n")

    request = json.loads(sys.stdin.readline())
    if "name" not in request:
        tell(sequences=describe_sequences(folder))
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # so that a late Stop cannot keep the end from being told
    try:
        with interrupted_by_signals():
            threading.Thread(target=_stop_when_input_ends, daemon=True).start()
            loaded = LoadedSequence(folder, request["name"])
            if "words" in request:
                arguments, console = loaded.parse(request["words"]), _vouched_console(folder, tell)
            else:
                arguments = loaded.convert(request["arguments"])
                console = connect(folder, user=request["user"], code=request["code"])
            with console:
                result = loaded.run(console, arguments, lambda progress: tell(**progress._asdict()))
        tell(end="done", text="" if result is None else str(result))
    except KeyboardInterrupt:
        tell(end="stopped", text="")
    except (Exception, SystemExit) as error:
        tell(end="failed", text=describe_exception(folder / "sequences", error))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
