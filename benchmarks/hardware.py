"""A neighbour's commands while a device hangs, and the loading of large element lists."""

import csv
import socket
import tempfile
import time
from pathlib import Path

import openpyxl

import dante
from benchmarks.plants import REGISTER, running_plant
from benchmarks.timing import Targets, Timing, sample
from dante.plant.check_report import CheckReport
from dante.plant.tables.elements import MAX_ELEMENTS, read_elements
from dante.supervisor.catalogue import ClassCatalogue

WAITER = """

class Waiter(Element, code="WTR", period=86400, timeout=10):
    @service("ASK")
    def ask(self):
        self.port.query("ANYBODY?")
"""


def run():
    targets = Targets("times")
    _beside_a_hung_device(targets)
    _loading(targets)
    return targets.missed


def _beside_a_hung_device(targets):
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
    targets.at_most("a command beside a hung device, against one without", during.median / before.median, 1.1)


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


def _load(suffix, count):
    """The least processor time of three loads, and what the last gave: the number of elements, or the refusal."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write(folder / f"elements.{suffix}", count)
        classes, taken = ClassCatalogue(folder, CheckReport()).classes, []
        for _ in range(3):
            began = time.process_time()
            try:
                result = len(read_elements(folder, classes))
            except dante.PlantError as error:
                result = str(error)
            taken.append(time.process_time() - began)
        return min(taken), result


def _loading(targets):
    too_many = MAX_ELEMENTS + 1000
    for suffix in ("csv", "xlsx"):
        (small, few), (large, many) = _load(suffix, 1000), _load(suffix, 10_000)
        assert (few, many) == (1000, 10_000), (few, many)
        print(f"  .{suffix}: 1,000 elements {small:.3f} s, 10,000 {large:.3f} s")
        targets.at_most(f"loading 10,000 elements from .{suffix}, against 1,000", large / small, 11)
        seconds, refusal = _load(suffix, too_many)
        assert f"more than {MAX_ELEMENTS} rows" in str(refusal), (
            f"{too_many:,} elements were not refused as too many: {refusal}"
        )
        print(f"  .{suffix}: {too_many:,} elements refused in {seconds:.2f} s")
