"""DAΦNE's `.dat` files. They have no header, and each row has a name, a current, a polarity letter and a state."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from dante.errors import DanteError, join_names
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import printable
from dante.mailbox.names import ELEMENT_NAME, NAME_RULE
from dante.operations.datasets.dataset import POLARITY, SIGNS, Dataset, DatRow, SettingValues
from dante.plant.check_report import CheckReport
from dante.plant.tables.elements import MAX_ELEMENTS
from dante.plant.tables.table import Row, Table

COLUMNS = ("name", "current", "polarity", "state")
SIGNED = "signed"
_MEANINGS = {"+": "+", "-": "-", "*": SIGNED, "0": SIGNED}
_STATES = {1: "standby", 2: "on"}
_STATE_NUMBERS = {word: number for number, word in _STATES.items()}
_CURRENT, _STATE = Field("current", "float"), Field("state", "int")
# A line that starts or ends like a row is a faulty row, and never a title.
_LIKE_A_ROW = re.compile(
    r"(?:[0-9]+ )?(?:[A-Z][A-Z0-9*_]{4}[0-9]{3}(?: .*)?|\S+ [-+−]?[0-9.,][0-9.,E+-]* \S(?: [0-9].*)?)|.*[0-9] \S [0-9]"
    r"|\w\S*[0-9:/-]\S* (?:\S+ )?[-+*] [12]",  # any other name, with a current that is missing or no number
    re.IGNORECASE,
)


class PolarityLetter(NamedTuple):
    """A polarity letter of the site's own: whether it means "+", "-" or "signed", and which elements it is for."""

    means: str
    is_for: Callable[[str], bool]


def read_dat(path: Path, letters: Mapping[str, PolarityLetter], encoding: str = "") -> Dataset:
    """Read a .dat file, with the site's own polarity `letters`. Raises DanteError with every fault."""
    report, dataset = CheckReport(), Dataset({}, name=path.name)
    table = Table(path, COLUMNS, MAX_ELEMENTS, report, headed=False, encoding=encoding)
    rows, titles = list(table.rows), []
    while rows and not _LIKE_A_ROW.fullmatch(text := " ".join(" ".join(rows[0].cells.values()).split())):
        titles.append(text)
        del rows[0]
    if titles:
        dataset.comment = "\n".join(titles)
        dataset.__dante__.dat_has_title = True
    for row in rows:
        try:
            _read_row(table, row, dataset, letters)
        except ValueError as error:
            hint = " If this line is a title, start it with #." if row is rows[0] else ""
            table.add_error(row.line, f"{error}.{hint}")
    report.raise_if_errors()
    dataset.warnings += report.warnings
    if path.is_file():  # a pipe can be read only once
        with contextlib.suppress(OSError, UnicodeDecodeError):
            dataset.__dante__.dat_texts = {dat_text(dataset, letters): path.read_bytes().decode()}
    return dataset


def _row_words(row: Row) -> list[str]:
    """Split a row. Some files have spaces for tabs, and some of those have a running number before the name."""
    if len(row.cells) == len(COLUMNS):
        return list(row.cells.values())
    words = " ".join(row.cells.values()).split()
    return words[1:] if len(words) == len(COLUMNS) + 1 and words[0].isdigit() else words


def _read_row(table: Table, row: Row, dataset: Dataset, letters: Mapping[str, PolarityLetter]) -> None:
    """Add a row to the dataset, as `unreadable` if its meaning is unknown. Raises ValueError if it is malformed."""
    if len(words := _row_words(row)) != len(COLUMNS):
        raise ValueError(f"a row has a name, a current, a polarity and a state, and this one has {len(words)} parts")
    if not ELEMENT_NAME.fullmatch(name := words[0].upper()):
        raise ValueError(f"{words[0][:60]!r} is no element; {NAME_RULE}")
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
        if hint not in dataset.warnings:
            dataset.warnings.append(hint)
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
                values[POLARITY] = means
        dataset.settings[name] = dict(values)
    dataset.__dante__.dat_rows[name] = DatRow(values, f"{written}\t{letter}\t{state}", letter, means)


def dat_text(dataset: Dataset, letters: Mapping[str, PolarityLetter]) -> str:
    """Return a dataset as the text of a .dat file. Raises DanteError if the format cannot hold all of it.

    A dataset or a row that came from such a file, and has not changed, is written as it was.
    """
    source = dataset.__dante__
    lines = [printable(line) for line in dataset.comment.splitlines()] if source.dat_has_title else []
    lines = [f"# {line}" if _LIKE_A_ROW.fullmatch(" ".join(line.split())) else line for line in lines]
    unfit, names = [], {**dataset.settings, **dataset.unreadable}
    in_file_order = [name for name in (*source.spellings, *source.dat_rows) if name in names]
    for name in dict.fromkeys([*in_file_order, *names]):
        values, as_read = dataset.settings.get(name, {}), source.dat_rows.get(name)
        if as_read and values == as_read.values:
            lines.append(f"{name}\t{as_read.text}")
        elif _fits(values):
            lines.append(f"{name}\t{_format_row(dataset, name, letters)}")
        else:
            unfit.append(name)
    if unfit:
        raise DanteError(
            f"A .dat file holds only the current and state of supplies that are on or in standby, so not "
            f"{join_names(unfit)}. Choose the elements, or save as .csv. Nothing was written."
        )
    text = "".join(f"{line}\n" for line in lines)
    original = source.dat_texts.get(text, "")
    return original if original.endswith("\n") else text


def _fits(values: SettingValues) -> bool:
    """Can a row hold these settings? They must be a finite current, and the state on or standby."""
    if values.keys() - {POLARITY} != {"setpoint", "state"} or values["state"] not in _STATE_NUMBERS:
        return False
    return isinstance(values["setpoint"], int | float) and math.isfinite(values["setpoint"])


def _format_row(dataset: Dataset, name: str, letters: Mapping[str, PolarityLetter]) -> str:
    """Return a new or changed row, without the name. It keeps the letter that it was read with, if that fits."""
    values = dataset.settings[name]
    current = float(values["setpoint"])
    sign = values.get(POLARITY, "+") if not current else "-" if current < 0 else "+"
    usual = sign if name in dataset.unipolar or POLARITY in values else SIGNED
    as_read = dataset.__dante__.dat_rows.get(name)
    candidates = [
        *([(as_read.means, as_read.letter)] if as_read else []),
        *((site.means, letter) for letter, site in letters.items() if site.is_for(name)),
        *((means, letter) for letter, means in _MEANINGS.items() if means == usual and letter not in letters),
        *((site.means, letter) for letter, site in letters.items() if site.means == usual),
    ]
    # A letter for signed currents cannot show that the switch is at - while there is no current.
    fitting = (sign,) if sign == "-" and not current else (sign, SIGNED)
    for means, letter in candidates:
        if means in fitting:
            amperes = _format_current(current if means == SIGNED else abs(current))
            return f"{amperes}\t{letter}\t{_STATE_NUMBERS[values['state']]}"
    raise DanteError(f"No letter under [polarity_letters] in plant.toml means {usual}, as {name} needs.")


def _format_current(current: float) -> str:
    """Format a current with the customary three decimals, or with all its digits if those would lose any."""
    text = f"{current:z.3f}"
    return text if float(text) == current else f"{Decimal(repr(current)):f}"
