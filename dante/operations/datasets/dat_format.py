"""DAΦNE's `.dat` files: no header; name, current, polarity and state, separated by tabs."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from dante.errors import DanteError
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import ELEMENT_NAME, printable
from dante.operations.datasets.dataset import POLARITY_SWITCH, SIGNS, Dataset, SettingValues, join_names
from dante.plant.tables.elements import MAX_ELEMENTS
from dante.plant.tables.table import CheckReport, Row, Table

COLUMNS = ("name", "current", "polarity", "state")
SIGNED = "signed"
_MEANINGS = {"+": "+", "-": "-", "*": SIGNED, "0": SIGNED}
_STATES = {1: "standby", 2: "on"}
_STATE_NUMBERS = {word: number for number, word in _STATES.items()}
_CURRENT, _STATE = Field("current", "float"), Field("state", "int")
# What starts or ends like a row is a faulty row, and never a title.
_LIKE_A_ROW = re.compile(
    r"(?:[0-9]+ )?(?:[A-Z][A-Z0-9*_]{4}[0-9]{3}(?: .*)?|\S+ [-+−]?[0-9.,][0-9.,E+-]* \S(?: [0-9].*)?)|.*[0-9] \S [0-9]",
    re.IGNORECASE,
)
# The keys in `Dataset.spellings` of the title, and of a whole row.
_TITLE = _ROW = ""
# The key of the whole file: the text that its values make, and the text that it had.
_FILE = "file"


class PolarityLetter(NamedTuple):
    """A site's own polarity letter: what it means, and whether an element is saved with it."""

    means: str
    is_for: Callable[[str], bool]


def read_dat(path: Path, letters: Mapping[str, PolarityLetter], encoding: str = "") -> Dataset:
    """`letters` are the site's own. Raises DanteError with every fault."""
    faults, dataset = CheckReport(), Dataset({}, name=path.name)
    table = Table(path, COLUMNS, MAX_ELEMENTS, faults, headed=False, encoding=encoding)
    rows, titles = list(table.rows), []
    while rows and not _LIKE_A_ROW.fullmatch(text := " ".join(" ".join(rows[0].cells.values()).split())):
        titles.append(text)
        del rows[0]
    if titles:
        dataset.comment = "\n".join(titles)
        dataset.spellings[_TITLE] = {}
    for row in rows:
        try:
            _read_row(table, row, dataset, letters)
        except ValueError as error:
            hint = " If this line is a title, start it with #." if row is rows[0] else ""
            table.add_error(row.line, f"{error}.{hint}")
    faults.raise_if_errors()
    dataset.warnings += faults.warnings
    if path.is_file():  # a pipe can be read only once
        with contextlib.suppress(OSError, UnicodeDecodeError):
            dataset.spellings[_FILE] = {_FILE: (dat_text(dataset, letters), path.read_bytes().decode())}
    return dataset


def _words(row: Row) -> list[str]:
    """Some files have spaces for tabs, and some of those a running number before the name."""
    if len(row.cells) == len(COLUMNS):
        return list(row.cells.values())
    words = " ".join(row.cells.values()).split()
    return words[1:] if len(words) == len(COLUMNS) + 1 and words[0].isdigit() else words


def _read_row(table: Table, row: Row, dataset: Dataset, letters: Mapping[str, PolarityLetter]) -> None:
    if len(words := _words(row)) != len(COLUMNS):
        raise ValueError(f"a row has a name, a current, a polarity and a state, and this one has {len(words)} parts")
    if not ELEMENT_NAME.fullmatch(name := words[0].upper()):
        raise ValueError(f"{words[0][:40]!r} is no element; a name has 8 characters, like QUATM001")
    if name in dataset.settings or name in dataset.unreadable:
        raise ValueError(f"{name} is there twice")
    written, letter = table.normalise_number(words[1]), words[2].replace("−", "-")
    current, state = _CURRENT.parse(written), _STATE.parse(table.normalise_number(words[3]))
    declared = letters.get(letter)
    means = declared.means if declared else _MEANINGS.get(letter)
    values: SettingValues = {}
    if means is None:
        dataset.unreadable[name] = f"line {row.line}: what the polarity {letter[:8]} means is not known"
        hint = f"To say what the polarity {letter[:8]} means, add [polarity_letters.{letter[:8]}] to plant.toml."
        dataset.warnings += [hint] if hint not in dataset.warnings else []
    elif means in SIGNS and current < 0:
        dataset.unreadable[name] = f"line {row.line}: the polarity {letter} goes with a current that has no sign"
    elif state not in _STATES:
        dataset.unreadable[name] = f"line {row.line}: what the state {state} means is not known"
    else:
        # Adding zero turns -0.0 into 0.0.
        values = {"setpoint": (-current if means == "-" else current) + 0.0, "state": _STATES[state]}
        if means in SIGNS:
            dataset.unipolar |= {name}
            if not current or values["state"] != "on":
                values[POLARITY_SWITCH] = means
        dataset.settings[name] = dict(values)
    dataset.spellings[name] = {_ROW: (values, f"{written}\t{letter}\t{state}"), "polarity": (means, letter)}


def dat_text(dataset: Dataset, letters: Mapping[str, PolarityLetter]) -> str:
    """A dataset or a row that came from such a file, and has not changed, is written as it was.

    Raises DanteError if the format cannot hold all of the dataset.
    """
    lines = [printable(line) for line in dataset.comment.splitlines()] if _TITLE in dataset.spellings else []
    lines = [f"# {line}" if _LIKE_A_ROW.fullmatch(" ".join(line.split())) else line for line in lines]
    unfit, names = [], {**dataset.settings, **dataset.unreadable}
    for name in {**{name: None for name in dataset.spellings if name in names}, **names}:
        values = dataset.settings.get(name, {})
        as_read, row = dataset.spellings.get(name, {}).get(_ROW, (None, ""))
        if values == as_read:
            lines.append(f"{name}\t{row}")
        elif _fits(values):
            lines.append(f"{name}\t{_new_row(dataset, name, letters)}")
        else:
            unfit.append(name)
    if unfit:
        raise DanteError(
            f"A .dat file holds only the current and state of supplies that are on or in standby, so not "
            f"{join_names(unfit)}. Choose the elements, or save as .csv. Nothing was written."
        )
    text = "".join(f"{line}\n" for line in lines)
    unchanged, original = dataset.spellings.get(_FILE, {}).get(_FILE, (None, ""))
    return original if text == unchanged and original.endswith("\n") else text


def _fits(values: SettingValues) -> bool:
    current = values.get("setpoint")
    return (
        values.keys() - {POLARITY_SWITCH} == {"setpoint", "state"}
        and values["state"] in _STATE_NUMBERS
        and isinstance(current, int | float)
        and math.isfinite(current)
    )


def _new_row(dataset: Dataset, name: str, letters: Mapping[str, PolarityLetter]) -> str:
    values = dataset.settings[name]
    current = float(values["setpoint"])
    sign = values.get(POLARITY_SWITCH, "+") if not current else "-" if current < 0 else "+"
    usual = sign if name in dataset.unipolar or POLARITY_SWITCH in values else SIGNED
    as_read = dataset.spellings.get(name, {}).get("polarity")
    candidates = [
        *([as_read] if as_read else []),
        *((own.means, letter) for letter, own in letters.items() if own.is_for(name)),
        *((means, letter) for letter, means in _MEANINGS.items() if means == usual and letter not in letters),
        *((own.means, letter) for letter, own in letters.items() if own.means == usual),
    ]
    # A letter for signed currents cannot tell that the switch is at - while there is no current.
    fitting = (sign,) if sign == "-" and not current else (sign, SIGNED)
    for means, letter in candidates:
        if means in fitting:
            return (
                f"{_amperes(current if means == SIGNED else abs(current))}\t{letter}\t{_STATE_NUMBERS[values['state']]}"
            )
    raise DanteError(f"No letter under [polarity_letters] in plant.toml means {usual}, as {name} needs.")


def _amperes(current: float) -> str:
    """Three decimals as is the custom, and all digits where those would lose any."""
    text = f"{current:z.3f}"
    return text if float(text) == current else f"{Decimal(repr(current)):f}"
