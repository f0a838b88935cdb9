"""The subcommands for writing a class and for measuring on demand."""

import contextlib
import itertools
import math
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.shared.options import JsonOption, PlantOption, plant_folder
from dante.cli.shared.output import full_text, print_json, utc_text
from dante.errors import DanteError, PlantError, StaleError

_TEMPLATES = Path(__file__).with_name("templates")


def new_class(code: Annotated[str, typer.Argument(metavar="CODE")], plant: PlantOption = None) -> None:
    """Write a working class and its test into the plant, as in: dante new-class HTR."""
    from string import Template

    from dante.system.atomic_files import make_folder, write_durably

    code = code.upper()
    if not re.fullmatch(r"[A-Z0-9]{3}", code):
        raise DanteError(f"{full_text(code)[:40]} is no code; a class's code is 3 letters or digits, like HTR.")
    folder, stem = plant_folder(plant), code.lower()
    files = {f"classes/{stem}.py": "class.py.txt", f"tests/test_{stem}.py": "test.py.txt"}
    claim = re.compile(rf"""\bcode\s*=\s*["']{code}["']""".encode())
    name = code.capitalize() if code[0].isalpha() else f"Device{code}"
    try:
        there = [file for file in files if (folder / file).exists()]
        there += [f"classes/{path.name}" for path in folder.glob("classes/*.py") if claim.search(path.read_bytes())]
        if there:
            raise PlantError(f"{folder / there[0]} is there already for {code}. Nothing was changed.")
        for file, template in files.items():
            text = Template((_TEMPLATES / template).read_text(encoding="utf-8")).substitute(code=code, name=name)
            make_folder((folder / file).parent)
            write_durably(folder / file, text, replace=False)
    except OSError as error:
        raise PlantError(f"The class cannot be written: {error.filename}: {error.strerror}.") from None
    print(f"Wrote {' and '.join(files)} in {folder}. `pytest` there runs the test.")
    print(f"To try it, give elements.csv a row with the name {code}TM001, a devil such as 300, and the address sim.")
    if replaced := _shipped_class(code):
        print(
            f"Warning: DANTE's class {replaced} serves {code} so far, and yours takes its place at the next "
            "`dante up` or `dante reload`. If you did not mean that, delete the two files.",
            file=sys.stderr,
        )


def _shipped_class(code: str) -> str:
    """The code of the class that ships with this code or for this kind, if there is one."""
    from dante.devil.loading import declared_in
    from dante.supervisor.catalogue import SHIPPED

    shipped = (each.description for module in SHIPPED for each in declared_in(module))
    return next((each.code for each in shipped if code in (each.code, *each.kinds)), "")


def measure(
    element: str,
    count: Annotated[int, typer.Option("--count", min=1, metavar="N", help="How many measurements.")] = 1,
    follow: Annotated[bool, typer.Option("--follow", help="Go on until Ctrl-C.")] = False,
    json: JsonOption = False,
    plant: PlantOption = None,
) -> None:
    """Ask an element that measures on demand for new measurements, and print each."""
    from dante.client import connect

    # Ctrl-C is how --follow ends. A count that it cuts short is a failure.
    ending = contextlib.suppress(KeyboardInterrupt) if follow else contextlib.nullcontext()
    with connect(plant_folder(plant)) as console, ending:
        view = console.__dante__.reader.element(element.upper())
        if view is not None and not view.element_class.on_demand:
            raise DanteError(f"{element.upper()} measures nothing on demand. `dante get` shows its readings.")
        for _ in itertools.count() if follow else range(count):
            console.measure(element).wait()
            record, view = console.read(element), console.__dante__.reader.element(element.upper())
            if record.quality != "good" or math.isnan(record.measured_at):  # a later failure has emptied the readings
                why = record.quality_reason or "the next one failed"
                raise StaleError(f"{record.name} was measured, but the measurement is no longer there: {why}.")
            values = {name: getattr(record, name) for name in (view.element_class.on_demand if view else ())}
            if json:
                print_json({"name": record.name, "time": record.measured_at, "simulated": record.simulated, **values})
            else:
                shown = (f"{name}={full_text(value)}" for name, value in values.items())
                print(utc_text(record.measured_at), record.name, *shown, *["[simulated]"] * record.simulated, sep="  ")
