"""How far apart 48 supplies on three DEVILs get during a synchronous ramp."""

import time

import numpy

import dante
from benchmarks.plants import running_plant
from benchmarks.timing import Targets

ELEMENTS = "name,devil,address,slew\n" + "".join(f"QUATM{at:03},{300 + at % 3},sim,100\n" for at in range(48))


def run():
    targets = Targets("% of the way")
    with running_plant(ELEMENTS) as folder, dante.connect(folder) as console:
        vector, ends = console.vector("QUA*.current"), numpy.linspace(-100, 100, 48)
        for seconds in (3, 10):
            console.ramp(dict.fromkeys(vector.names, 0)).wait()
            ramp, widest = console.ramp(dict(zip(vector.names, ends, strict=True)), seconds=seconds), 0
            while not ramp.done:
                widest = max(widest, numpy.ptp(vector.get() / ends))
                time.sleep(0.002)
            ramp.wait()
            targets.at_most(f"widest spread of the readbacks in a ramp of {seconds} s", 100 * widest, 1)
    return targets.missed
