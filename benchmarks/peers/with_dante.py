"""DANTE's client. Its device is an element of the benchmark's plant."""

import dante
from benchmarks.peers import MANY

ELEMENTS = "name,devil\nREGAA000,300\n" + "".join(f"REGBB{number:03},301\n" for number in range(MANY))
BURST = 20_000


def connect(folder):
    console = dante.connect(folder)

    def burst():
        for ticket in [console.send("SETT", "REGAA000", float(number)) for number in range(BURST)]:
            ticket.wait()

    return {
        "write": lambda value: console.send("SETT", "REGAA000", value).wait(),
        "read": lambda: console.get("REGAA000.value"),
        "read many": console.vector("REGBB*.value").get,
        "burst": burst,
    }
