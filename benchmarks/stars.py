"""200 STARS clients, before and while one of them has stopped reading: the others' service, and the memory."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.plants import running_plant
from benchmarks.timing import Targets, Timing

CLIENTS = 200
ROUNDS = 10
TURNS_A_ROUND = 30
# Each turn brings this much that only the one client follows: 9 MB a round.
BULK = b"source.bulk>System _Bulk " + b"x" * 9974 + b"\n"
BULK_LINES = 30


class Client:
    """A STARS client that is logged in, and follows the events of some nodes."""

    def __init__(self, folder, port, name, *followed):
        (folder / "stars" / f"{name}.key").write_text("word\n")
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file = self.socket.makefile("rb")
        self.read()
        assert self.ask(f"{name} word").endswith(b"Ok:\n")
        for node in followed:
            self.ask(f"System flgon {node}")

    def read(self):
        return self._file.readline()

    def ask(self, line):
        self.socket.sendall(line.encode() + b"\n")
        return self.read()

    def close(self):
        self._file.close()
        self.socket.close()


def _resident_mib(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1024


def _turn(source, others, number):
    """Seconds for an event to reach all the others, and for each of them to get a value. Nothing may be missing."""
    began = time.perf_counter()
    source.socket.sendall(b"System _Turn %d\n" % number)
    for client in others:
        assert client.read().endswith(b" _Turn %d\n" % number)
        client.socket.sendall(b"dante.REGTM001 GetValue\n")
    for client in others:
        assert client.read().endswith(b" @GetValue 0.0\n")
    return time.perf_counter() - began


def run():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with running_plant("name,devil\nREGTM001,300\n", settings=f"[stars]\nport = {port}\n") as folder:
        (folder / "stars").mkdir()
        (folder / "stars" / "allow.cfg").write_text("127.0.0.1\n")
        status = subprocess.check_output([sys.executable, "-m", "dante", "status", "--json", "--plant", folder])
        pid = next(row["pid"] for row in json.loads(status) if row["role"] == "STARS")
        source = Client(folder, port, "source")
        others = [Client(folder, port, f"n{number}", "source") for number in range(CLIENTS - 1)]
        seconds, memory, dropped = {True: [], False: []}, [], 0
        # In alternating rounds, so that a change in the machine's load falls on both alike.
        for number, stalls in enumerate([False, True] * ROUNDS):
            last = Client(folder, port, f"last{number}", "source.bulk")
            for turn in range(TURNS_A_ROUND):
                source.socket.sendall(BULK * BULK_LINES)
                source.ask("System hello")
                if not stalls:
                    for _ in range(BULK_LINES):
                        last.read()
                seconds[stalls].append(_turn(source, others, turn))
                memory.append(_resident_mib(pid))
            if stalls and b"is down" in source.ask(f"last{number} hello"):
                dropped += 1
            last.close()
        for client in (source, *others):
            client.close()
    reading, stalled = Timing.of(seconds[False]), Timing.of(seconds[True])
    early, late = max(memory[: 4 * TURNS_A_ROUND]), max(memory[4 * TURNS_A_ROUND :])
    print(f"An event to {len(others)} clients and a GetValue from each, in µs (median / 99th percentile):")
    print(f"  all reading {reading}\n  one stalled {stalled}")
    print(f"The gateway holds {early:.1f} MiB after two stalls, and at most {late:.1f} MiB through {ROUNDS - 2} more.")
    targets = Targets("×")
    targets.at_most("the others' turn with one stalled, against none", stalled.median / reading.median, 1.25)
    targets.at_most("memory late, against early", late / early, 1.05)
    targets.at_most("stalled clients that were not dropped", ROUNDS - dropped, 0, "clients")
    return targets.missed
