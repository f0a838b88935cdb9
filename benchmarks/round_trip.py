"""The confirmed write and the reads, beside PyTango."""

import itertools
import time

import dante
from benchmarks.plants import running_plant
from benchmarks.tango_peer import tango_register
from benchmarks.timing import Timing, in_turns, sample

ELEMENTS = "name,devil\nREGAA000,300\n" + "".join(f"REGBB{number:03},301\n" for number in range(1000))
BURST = 50_000


def run():
    """Returns the targets that were missed."""
    with running_plant(ELEMENTS) as folder, dante.connect(folder) as console, tango_register() as tango:
        values = map(float, itertools.count())
        writes = {
            "DANTE": lambda: console.send("SETT", "REGAA000", next(values)).wait(),
            "PyTango": lambda: tango.write_attribute("value", next(values)),
        }
        reads = {"DANTE": lambda: console.get("REGAA000.value"), "PyTango": lambda: tango.read_attribute("value").value}
        compared = {
            "confirmed write, back to back": in_turns(writes, rounds=10, calls=1000),
            "confirmed write, one every 10 ms": in_turns(writes, rounds=4, calls=50, pause=0.01),
            "read one value (batches of 20)": in_turns(reads, rounds=5, calls=100, batch=20),
        }
        alone = {
            "read a whole record": Timing.of(sample(lambda: console.read("REGAA000"), calls=5000)),
            "read 1,000 values": Timing.of(sample(console.vector("REGBB*.value").get, calls=5000)),
        }
        began = time.perf_counter()
        for ticket in [console.send("SETT", "REGAA000", next(values)) for _ in range(BURST)]:
            ticket.wait()
        rate = BURST / (time.perf_counter() - began)

    print(f"{'microseconds':34}{'DANTE':>9}{'p99':>9}{'PyTango':>9}{'p99':>9}{'ratio':>9}")
    for work, timings in compared.items():
        ours, theirs = timings["DANTE"], timings["PyTango"]
        print(f"{work:34}{''.join(f'{each:9.1f}' for each in (*ours, *theirs))}{ours.median / theirs.median:9.3f}")
    for work, timing in alone.items():
        print(f"{work:34}{timing.median:9.1f}{timing.p99:9.1f}")
    print(f"writes in flight: {rate:,.0f} a second, each confirmed and logged")
    print("PyTango goes through TCP on 127.0.0.1; DANTE on one host goes through shared memory.")
    write = compared["confirmed write, back to back"]
    return (
        [] if write["DANTE"].median < write["PyTango"].median / 2 else ["a confirmed write in half of PyTango's time"]
    )
