"""A neighbour's commands while a device hangs, and the loading of large element lists."""

import csv
import socket
import tempfile
import time
from pathlib import Path

import openpyxl

import dante
from benchmarks.plants import REGISTER, running_plant
from benchmarks.timing import Timing, sample
from dante.plant.tables.elements import MAX_ELEMENTS, read_elements
from dante.plant.tables.table import CheckReport
from dante.supervisor.catalogue import ClassCatalogue

WAITER = """

class Waiter(Element, code="WTR", period=86400, timeout=10):
    @service("ASK")
    def ask(self):
        self.port.query("ANYBODY?")
"""


def run():
    return [*_beside_a_hung_device(), *_loading()]


def _beside_a_hung_device():
    """The device never answers, so ASK hangs its worker for 10 s. A DEVIL without one is timed in turn."""
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        elements = f"name,devil,address\nREGBE001,300\nWTRBE001,300,{address}\nREGBE002,301\n"
        with running_plant(elements, REGISTER + WAITER) as folder, dante.connect(folder) as console:
            ticket, hung, quiet = console.send("ASK", "WTRBE001"), [], []
            while not ticket.done:
                hung += sample(lambda: console.send("SETT", "REGBE001", 1.0).wait(), 50)
                quiet += sample(lambda: console.send("SETT", "REGBE002", 1.0).wait(), 50)
    before, during = Timing.of(quiet), Timing.of(hung)
    print(f"  round trip {before.median:.0f} µs; beside a hung device {during.median:.0f} µs")
    return ["a neighbour's commands within 1.5 times, beside a hung device"] * (during.median > 1.5 * before.median)


def _write(path, count):
    rows = [["name", "devil", "address", "min", "max", "slew", "description"]]
    rows += [[f"QUA{at:05X}", 300 + at % 42, "sim", -100, 100.5, 12.5, f"Magnet, number {at}"] for at in range(count)]
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    else:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        book.save(path)


def _seconds_to_load(suffix, count):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write(folder / f"elements.{suffix}", count)
        classes, taken = ClassCatalogue(folder, CheckReport()).classes, []
        for _ in range(3):
            began = time.process_time()
            try:
                read_elements(folder, classes)
            except dante.PlantError:
                if count <= MAX_ELEMENTS:
                    raise
            taken.append(time.process_time() - began)
        return min(taken)


def _loading():
    missed = []
    for suffix in ("csv", "xlsx"):
        small, large, refused = (_seconds_to_load(suffix, count) for count in (1000, 10_000, MAX_ELEMENTS + 1000))
        print(
            f"  .{suffix}: 1,000 elements {small:.3f} s, 10,000 {large:.3f} s ({large / small:.1f} times); "
            f"101,000 refused in {refused:.2f} s"
        )
        missed += [f"10,000 elements in .{suffix} within 13 times 1,000"] * (large > 13 * small)
    return missed
