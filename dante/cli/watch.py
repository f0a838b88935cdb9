"""`dante watch`: print elements as they change."""

import contextlib
import time
from typing import Annotated

import typer

from dante.cli.shared.options import PlantOption, open_reader
from dante.cli.shared.output import full_text, utc_text
from dante.cli.shared.records import matching_names, summary_line
from dante.errors import UnknownNameError

_POLL_INTERVAL = 0.1


def watch(pattern: Annotated[str, typer.Argument(metavar="PATTERN[.FIELD]")], plant: PlantOption = None) -> None:
    """Print a line whenever a matching element changes, until Ctrl-C."""
    from dante.client.reading.selection import split_field

    reader = open_reader(plant)
    pattern, field = split_field(pattern)
    shown = dict.fromkeys(matching_names(reader, pattern), "")
    if field:
        reader.check_fields((name, field) for name in shown)
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            for name, before in shown.items():
                try:
                    shown[name] = summary_line(reader, name, field)
                except UnknownNameError:
                    shown[name] = "no longer in the plant"
                except AttributeError:
                    shown[name] = f"has no field {field} any more"
                if shown[name] != before:
                    print(utc_text(time.time()), name, full_text(shown[name]))
            time.sleep(_POLL_INTERVAL)
