"""Datasets on disk: readable CSV in the plant's `data/datasets/`, or any file that a person names."""

import base64
import csv
import io
import os
import re
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dante.errors import DanteError, suggestion
from dante.mailbox.descriptions import Field
from dante.mailbox.messages import NAME, printable
from dante.operations.datasets import Dataset
from dante.operations.legacy import legacy_text, read_legacy
from dante.plant.elements import MOST_ELEMENTS
from dante.plant.hosts import host_of
from dante.plant.running import PlantArgument, ask_centre, find_folder
from dante.plant.table import Faults, Table
from dante.plant.text import read_bytes

DATASET_FORMAT = 1
MISSING = "missing"
_NAME = re.compile(r"\w[\w .+=@-]{0,99}")
_ABOUT = re.compile(r"#\s*(DANTE dataset format|author|time|comment):? ?(.*)", re.IGNORECASE | re.DOTALL)
_NUMBER = Field("value", "float")
_SUFFIXES = (".csv", ".dat", ".xlsx", ".tsv", ".txt")

Where = str | os.PathLike[str]


def _store(plant: PlantArgument) -> Path:
    return find_folder(plant) / "data" / "datasets"


def _is_file(where: Where) -> bool:
    return not isinstance(where, str) or "/" in where or where.lower().endswith(_SUFFIXES)


def _stored_path(name: str, plant: PlantArgument) -> Path:
    if not _NAME.fullmatch(name):
        raise DanteError(
            f"{name[:40]!r} is no name for a dataset. Use up to 100 letters, digits, spaces and . + = @ - _"
        )
    return _store(plant) / f"{name}.csv"


def list_datasets(plant: PlantArgument = None) -> list[str]:
    """The names of the plant's datasets, the newest last."""
    if host_of(folder := find_folder(plant)):
        return list(ask_centre(folder, {"do": "list_datasets"}))
    return [path.stem for path in sorted(_store(plant).glob("*.csv"), key=lambda path: (path.stat().st_mtime_ns, path))]


def save_dataset(dataset: Dataset, name_or_file: Where, plant: PlantArgument = None, *, replace: bool = False) -> Path:
    """Store it under a name, or write it to a .csv or .dat file. The file appears whole or not at all."""
    if not _is_file(name_or_file):
        return store_text(_csv_text(dataset), str(name_or_file), plant, replace)
    path = Path(name_or_file)
    if path.suffix.lower() not in (".csv", ".dat"):
        raise DanteError(f"{path} should end in .csv, or in .dat for DAΦNE's format.")
    text = legacy_text(dataset) if path.suffix.lower() == ".dat" else _csv_text(dataset)
    return _write(text, path, name_or_file, replace)


def store_text(text: str, name: str, plant: PlantArgument, replace: bool) -> Path:
    """Datasets are kept at the centre, whichever host saves them."""
    path = _stored_path(name, plant)
    if host_of(folder := find_folder(plant)):
        return Path(ask_centre(folder, {"do": "store_dataset", "name": name, "text": text, "replace": replace}))
    return _write(text, path, name, replace)


def stored_text(name: str, plant: PlantArgument) -> str:
    """In Base64: somebody may have saved the file from a spreadsheet, in any encoding."""
    return base64.b64encode(read_bytes(_existing(name, plant))).decode()


def _existing(name: str, plant: PlantArgument) -> Path:
    if not (path := _stored_path(name, plant)).exists():
        near = suggestion(name, list_datasets(plant)) or " `dante dataset list` shows those that exist."
        raise DanteError(f"There is no dataset {name}.{near}")
    return path


def _write(text: str, path: Path, name_or_file: Where, replace: bool) -> Path:
    try:
        if not _is_file(name_or_file):
            path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
            with open(draft := Path(folder, "draft"), "w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            _publish(draft, path, replace)
    except FileExistsError:
        raise DanteError(f"The dataset {name_or_file} exists. Choose another name, or use --replace.") from None
    except OSError as error:
        raise DanteError(f"{path} cannot be written: {error.strerror}.") from None
    return path


def _publish(draft: Path, path: Path, replace: bool) -> None:
    if not replace:
        try:
            os.link(draft, path)  # unlike a rename, it fails if the name is taken
            return
        except OSError:  # or the file system has no links, like a USB stick's
            if os.path.lexists(path):
                raise FileExistsError from None
    draft.replace(path)


def _cell(value: Any) -> str:
    """Text that a spreadsheet would run, or that would come back as something else, gets an apostrophe."""
    if value is None:
        return MISSING
    if isinstance(value, str):
        is_plain = value[:1].isalpha() and value == value.strip() and value.lower() not in (MISSING, "true", "false")
        return value if is_plain else f"'{value}'"
    return str(value).lower()


def _csv_text(dataset: Dataset) -> str:
    if dataset.unreadable:
        raise DanteError(f"The rows of {' '.join(dataset.unreadable)} are not understood, so they cannot be written.")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    about = [f"DANTE dataset format: {DATASET_FORMAT}", f"author: {dataset.author}"]
    about += [f"time: {dataset.time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"] if dataset.time else []
    about += [f"comment: {line}" for line in dataset.comment.splitlines()]
    # Quoted, so that no separator in a comment starts a cell of its own in a spreadsheet.
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows([f"# {printable(line)}"] for line in about)
    columns = list(dict.fromkeys(column for values in dataset.settings.values() for column in values))
    writer.writerow(["name", *columns])
    for name, values in dataset.settings.items():
        writer.writerow([name, *(_cell(values[column]) if column in values else "" for column in columns)])
    return text.getvalue()


def load_dataset(name_or_file: Where, plant: PlantArgument = None) -> Dataset:
    """One of the plant's datasets by its name, or a file: a table with a header, or one of DAΦNE's .dat files."""
    if _is_file(name_or_file):
        return _load(Path(name_or_file), name_or_file)
    if not host_of(folder := find_folder(plant)):
        return _load(_existing(str(name_or_file), plant), name_or_file)
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, _stored_path(str(name_or_file), plant).name)
        copy.write_bytes(base64.b64decode(ask_centre(folder, {"do": "fetch_dataset", "name": name_or_file})))
        return _load(copy, name_or_file)


def _load(path: Path, name_or_file: Where) -> Dataset:
    dataset = read_legacy(path) if path.suffix.lower() == ".dat" else _read_table(path)
    if not dataset.settings and not dataset.unreadable:
        raise DanteError(f"{path.name} has no elements.")
    dataset.name = path.name if _is_file(name_or_file) else path.stem
    return dataset


def _read_table(path: Path) -> Dataset:
    faults, dataset = Faults(), Dataset({})
    table = Table(path, ("name",), MOST_ELEMENTS, faults)
    _read_preamble(table, path, dataset)
    for line, cells in table.rows:
        name = cells.get("name", "").upper()
        try:
            if not NAME.fullmatch(name):
                raise ValueError(f"{name[:40]!r} is no element; a name has 8 characters, like QUATM001")
            if name in dataset.settings:
                raise ValueError(f"{name} is there twice")
            dataset.settings[name] = {column: _value(table, cell) for column, cell in cells.items() if column != "name"}
            if not dataset.settings[name]:
                raise ValueError(f"{name} has no value")
        except ValueError as error:
            table.fault(line, f"{error}.")
    faults.raise_any()
    return dataset


def _read_preamble(table: Table, path: Path, dataset: Dataset) -> None:
    comments = []
    for found in filter(None, map(_ABOUT.fullmatch, table.preamble)):
        key, text = found[1].lower(), found[2]
        if key == "comment":
            comments.append(text)
        elif key == "author":
            dataset.author = text
        elif key == "time":
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                raise DanteError(f"{path.name}: the time {text[:40]!r} is not like 2026-01-31T09:41:00Z.") from None
            dataset.time = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        elif text != str(DATASET_FORMAT):
            raise DanteError(f"{path.name} has dataset format {text[:20]}; this DANTE reads format {DATASET_FORMAT}.")
    dataset.comment = "\n".join(comments)


def _value(table: Table, cell: str) -> Any:
    if len(cell) > 1 and cell[0] == cell[-1] == "'":
        return cell[1:-1]
    if cell.lower() in (MISSING, "true", "false"):
        return {"true": True, "false": False}.get(cell.lower())
    if cell[0].isalpha():
        return cell
    number = table.number(cell)
    return int(number) if re.fullmatch(r"[+-]?[0-9]{1,18}", number) else _NUMBER.parse(number)
