"""`dante measure`: ask for measurements on demand."""

import contextlib
import itertools
import math
from typing import Annotated

import typer

from dante.cli.shared.options import JsonOption, PlantOption, connect_as
from dante.cli.shared.output import full_text, print_json, utc_text
from dante.errors import DanteError, StaleError


def measure(
    element: str,
    count: Annotated[int, typer.Option("--count", min=1, metavar="N", help="How many measurements.")] = 1,
    follow: Annotated[bool, typer.Option("--follow", help="Go on until Ctrl-C.")] = False,
    json: JsonOption = False,
    plant: PlantOption = None,
) -> None:
    """Ask an element that measures on demand for new measurements, and print each."""
    # Ctrl-C is the normal end of --follow. With --count, it is a failure.
    ending = contextlib.suppress(KeyboardInterrupt) if follow else contextlib.nullcontext()
    with connect_as(plant, None) as console, ending:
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
                shown = [f"{name}={full_text(value)}" for name, value in values.items()]
                marks = ["[simulated]"] if record.simulated else []
                print(utc_text(record.measured_at), record.name, *shown, *marks, sep="  ")
