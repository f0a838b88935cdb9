"""Each system in the side-by-side benchmark: a device written in Python, and a client in a process of its own.

A module here has `serve()`, unless the device is the plant's, and `connect(where)`, which returns the
client's operations by name.
"""

import contextlib
import importlib
import json
import os
import socket
import subprocess
import sys

from benchmarks.timing import sample

MANY = 1000
READY = "Ready to accept request"  # as Tango words it


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def loopback_only():
    """An environment in which EPICS listens, searches and sends beacons on 127.0.0.1 alone, on ports of its own."""
    lists = ["CA_ADDR_LIST", "CAS_INTF_ADDR_LIST", "CAS_BEACON_ADDR_LIST"]
    lists += ["PVA_ADDR_LIST", "PVAS_INTF_ADDR_LIST", "PVAS_BEACON_ADDR_LIST"]
    automatic = ["CA_AUTO_ADDR_LIST", "CAS_AUTO_BEACON_ADDR_LIST", "PVA_AUTO_ADDR_LIST", "PVAS_AUTO_BEACON_ADDR_LIST"]
    ports = ["CA_SERVER_PORT", "CA_REPEATER_PORT", "PVA_SERVER_PORT", "PVA_BROADCAST_PORT"]
    chosen = (
        dict.fromkeys(lists, "127.0.0.1") | dict.fromkeys(automatic, "NO") | {key: str(free_port()) for key in ports}
    )
    plain = {key: value for key, value in os.environ.items() if not key.startswith("EPICS_")}
    # With no PATH, libca finds no caRepeater, which would listen on every address.
    return plain | {f"EPICS_{key}": value for key, value in chosen.items()} | {"PATH": os.devnull}


@contextlib.contextmanager
def _process(module, role, where, environment):
    command = [sys.executable, "-u", "-c", f"import benchmarks.peers as peers; peers.{role}({module!r}, {where!r})"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        try:
            if not any(READY in line for line in process.stdout):
                raise RuntimeError(f"This did not start: {command}")
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def started(module, where, serve=True):
    """Yields `ask(work, **options)`, which returns the samples, or None if the system has no such work."""
    environment = loopback_only()
    with contextlib.ExitStack() as stack:
        if serve:
            stack.enter_context(_process(module, "_serve", where, environment))
        client = stack.enter_context(_process(module, "_run_client", where, environment))

        def ask(work, **options):
            print(json.dumps([work, options]), file=client.stdin, flush=True)
            return json.loads(client.stdout.readline())

        yield ask


def _serve(module, where):
    importlib.import_module(f"{__name__}.{module}").serve(where)


def _run_client(module, where):
    works = importlib.import_module(f"{__name__}.{module}").connect(where)
    works["write"](42.0)
    assert works["read"]() == 42.0
    assert len(works["read many"]()) == MANY
    write, values = works["write"], iter(range(10**12))
    works["write"] = lambda: write(float(next(values)))
    print(READY)
    for work, options in map(json.loads, sys.stdin):
        print(json.dumps(sample(works[work], **options) if work in works else None))
