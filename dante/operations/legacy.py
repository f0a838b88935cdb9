"""DAΦNE's `.dat` files: no header; name, current, polarity and state, separated by tabs."""

import math
from pathlib import Path

from dante.errors import DanteError
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import NAME
from dante.operations.datasets import Dataset
from dante.plant.elements import MOST_ELEMENTS
from dante.plant.table import Faults, Table

COLUMNS = ("name", "current", "polarity", "state")
_STATES = {1: "standby", 2: "on"}
_CURRENT, _STATE = Field("current", "float"), Field("state", "int")


def read_legacy(path: Path) -> Dataset:
    faults, dataset = Faults(), Dataset({}, name=path.name)
    table = Table(path, COLUMNS, MOST_ELEMENTS, faults, headed=False)
    for line, cells in table.rows:
        name = cells.get("name", "").upper()
        try:
            if len(cells) < len(COLUMNS) or not NAME.fullmatch(name):
                raise ValueError("a row has a name of 8 characters, a current, a polarity and a state")
            if name in dataset.settings or name in dataset.unreadable:
                raise ValueError(f"{name} is there twice")
            current, state = _CURRENT.parse(table.number(cells["current"])), _STATE.parse(table.number(cells["state"]))
        except ValueError as error:
            table.fault(line, f"{error}.")
            continue
        polarity = cells["polarity"]
        if polarity not in ("+", "-", "*", "0"):
            dataset.unreadable[name] = f"line {line}: what the polarity {polarity[:8]} means is not known"
        elif polarity in "+-" and current < 0:
            dataset.unreadable[name] = f"line {line}: the polarity {polarity} goes with a current that has no sign"
        elif state not in _STATES:
            dataset.unreadable[name] = f"line {line}: what the state {state} means is not known"
        else:
            # Adding zero turns -0.0 into 0.0.
            dataset.settings[name] = {
                "setpoint": (-current if polarity == "-" else current) + 0.0,
                "state": _STATES[state],
            }
            dataset.unipolar |= {name} if polarity in "+-" else set()
    faults.raise_any()
    return dataset


def legacy_text(dataset: Dataset) -> str:
    """Raises DanteError if the format cannot hold all of the dataset."""
    numbers = {word: number for number, word in _STATES.items()}
    lines, unfit = [], list(dataset.unreadable)
    for name, values in dataset.settings.items():
        current, state = values.get("setpoint"), values.get("state")
        if values.keys() != {"setpoint", "state"} or state not in numbers or not isinstance(current, int | float):
            unfit.append(name)
        elif name in dataset.unipolar:
            lines.append(f"{name}\t{_amperes(abs(current))}\t{'-' if current < 0 else '+'}\t{numbers[state]}\n")
        else:
            lines.append(f"{name}\t{_amperes(current)}\t*\t{numbers[state]}\n")
    if unfit:
        raise DanteError(
            f"A .dat file holds only supplies that are on or in standby, so not {' '.join(unfit[:10])}"
            f"{' and more' * (len(unfit) > 10)}. Choose the elements, or save as .csv. Nothing was written."
        )
    return "".join(lines)


def _amperes(current: float) -> str:
    """Three decimals as is the custom, and more only where they hold something."""
    return next(
        text
        for places in range(3, 18)
        if math.isclose(float(text := f"{current:.{places}f}"), current, rel_tol=1e-12, abs_tol=1e-15)
    )
