"""Commands and records across the link, beside a bare NATS request and reply."""

import asyncio
import contextlib
import itertools
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nats

import dante
from benchmarks.plants import REGISTER
from benchmarks.timing import Timing, sample
from dante.client.reading.reader import Reader

COUNTER = """

class Counter(Element, code="CNT", period=0.08):
    value = Reading(int)

    def control(self):
        self.value += 1
"""
COUNTERS = 1000
ROUNDS, CALLS = 40, 100
MIRRORED_FOR = 5
MOST_TIMES_NATS, LEAST_RECORDS_A_SECOND = 2, 10_000
# One process answers. The other passes a request on to it and the answer back, as the centre does for a desk.
PEER = """
import asyncio, sys, nats

async def main(url, role):
    client = await nats.connect(url)

    async def serve(message):
        data = message.data if role == "answer" else (await client.request("answer", message.data, 10)).data
        await message.respond(data)

    await client.subscribe(role, cb=serve)
    await client.flush()
    print(flush=True)
    await asyncio.Event().wait()

asyncio.run(main(*sys.argv[1:]))
"""


@contextlib.contextmanager
def _process(*command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def _server():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    program = Path(sys.executable).with_name("nats-server")
    with _process(program, "-a", "127.0.0.1", "-p", str(port), stderr=subprocess.PIPE) as server:
        next(line for line in server.stderr if "Server is ready" in line)
        yield f"nats://127.0.0.1:{port}"


@contextlib.contextmanager
def linked_plant(url, elements):
    """Yields the folders of a centre and of a desk. DEVIL 301 is on a crate."""
    settings = f'name = "bench"\n[link]\nurl = "{url}"\n[hosts.crate]\ndevils = [301]\n[hosts.desk]\n'
    with tempfile.TemporaryDirectory(prefix="dante-bench-") as root, contextlib.ExitStack() as stack:
        for host in ("centre", "crate", "desk"):
            folder = Path(root, host)
            (folder / "classes").mkdir(parents=True)
            (folder / "classes" / "bench.py").write_text(REGISTER + COUNTER)
            (folder / "plant.toml").write_text(settings)
            (folder / "elements.csv").write_text(elements)
            command = [sys.executable, "-m", "dante", "--plant", folder]
            stack.callback(subprocess.run, [*command, "down"], check=True, stdout=subprocess.DEVNULL)
            named = [] if host == "centre" else ["--host", host]
            subprocess.run([*command, "up", "--detach", *named], check=True, stdout=subprocess.DEVNULL)
        yield Path(root, "centre"), Path(root, "desk")


async def _bare(url, subject):
    client, samples = await nats.connect(url), []
    for _ in range(CALLS):
        began = time.perf_counter()
        await client.request(subject, b"100 SETT REGAA000 12.5", 10)
        samples.append(time.perf_counter() - began)
    await client.close()
    return samples


def _round_trips(url):
    """DANTE's timing and the bare one for each way, taken in turns."""
    with contextlib.ExitStack() as stack:
        for role in ("answer", "relay"):
            stack.enter_context(
                _process(sys.executable, "-c", PEER, url, role, stdout=subprocess.PIPE)
            ).stdout.readline()
        folders = stack.enter_context(linked_plant(url, "name,devil\nREGAA000,301\nREGAA001,301\nREGAA002,300\n"))
        centre, desk = (stack.enter_context(dante.connect(folder)) for folder in folders)
        ways = {
            "centre to crate": (centre, "REGAA000", "answer"),
            "desk to centre": (desk, "REGAA002", "answer"),
            "desk to crate": (desk, "REGAA001", "relay"),
        }
        values, taken = map(float, itertools.count()), {way: ([], []) for way in ways}
        for turn, (way, (console, element, subject)) in itertools.product(range(ROUNDS + 1), ways.items()):
            ours = sample(lambda to=console, name=element: to.send("SETT", name, next(values)).wait(), CALLS)
            bare = asyncio.run(_bare(url, subject))
            if turn > 0:  # the first round warms up
                for kept, new in zip(taken[way], (ours, bare), strict=True):
                    kept += new
    return {way: [Timing.of(samples) for samples in both] for way, both in taken.items()}


def _mirrored(url):
    """Records a second that were written on the crate, and that were written into the desk's map."""
    elements = "name,devil\n" + "".join(f"CNTAA{number:03},301\n" for number in range(COUNTERS))
    with linked_plant(url, elements) as (_, folder), dante.connect(folder) as desk:
        counts, reader = desk.vector("CNT*.value"), Reader(folder)
        views = [reader.element(name) for name in counts.names]

        def totals():
            return counts.get().sum(), sum(view.version()[1] for view in views), time.perf_counter()

        before = totals()
        time.sleep(MIRRORED_FOR)
        made, arrived, seconds = (end - start for start, end in zip(before, totals(), strict=True))
    return made / seconds, arrived / seconds


def run():
    """Returns the targets that were missed."""
    with _server() as url:
        compared, (made, arrived) = _round_trips(url), _mirrored(url)
    print(f"{'confirmed write, microseconds':34}{'DANTE':>9}{'p99':>9}{'NATS':>9}{'p99':>9}{'ratio':>9}")
    missed = []
    for way, (ours, bare) in compared.items():
        print(f"{way:34}{''.join(f'{figure:9.1f}' for figure in (*ours, *bare))}{ours.median / bare.median:9.2f}")
        if ours.median > MOST_TIMES_NATS * bare.median:
            missed.append(f"{way} within {MOST_TIMES_NATS} times the bare request and reply")
    print(f"records a second: {made:,.0f} written on a crate, {arrived:,.0f} mirrored through the centre to a desk")
    print("All hosts and the server share this machine. NATS is nats-py's request and reply over as many hops.")
    if not arrived >= LEAST_RECORDS_A_SECOND:  # this catches NaN too
        missed.append(f"{LEAST_RECORDS_A_SECOND:,} records a second mirrored")
    return missed
