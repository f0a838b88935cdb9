"""A sequence in a process of its own, for the console's panel: Stop can always end it, and it cannot harm the screen.

It reads one JSON request from standard input, and writes one JSON event a line.
"""

import io
import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from dante.client import connect
from dante.errors import DanteError
from dante.operations.sequences import Loaded, located, sequence_names


def describe_all(folder: Path) -> list[dict[str, Any]]:
    """Each sequence's name, description and parameters, or why it cannot be loaded."""
    described: list[dict[str, Any]] = []
    for name in sequence_names(folder):
        try:
            loaded = Loaded(folder, name)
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


def main(folder: Path) -> None:
    events = io.TextIOWrapper(os.fdopen(os.dup(1), "wb"), line_buffering=True)
    os.dup2(2, 1)  # what the sequence prints is shown beside the events, not among them
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def tell(**event: object) -> None:
        events.write(json.dumps(event) + "\n")

    request = json.loads(sys.stdin.readline())
    if "name" not in request:
        tell(sequences=describe_all(folder))
        return
    try:
        threading.Thread(target=_stop_when_input_ends, daemon=True).start()
        loaded = Loaded(folder, request["name"])
        arguments = loaded.convert(request["arguments"])
        with connect(folder, user=request["user"], code=request["code"]) as console:
            result = loaded.run(console, arguments, lambda progress: tell(**progress._asdict()))
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        tell(end="done", text="" if result is None else str(result))
    except KeyboardInterrupt:
        tell(end="stopped", text="")
    except (Exception, SystemExit) as error:
        tell(end="failed", text=located(folder, error))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
