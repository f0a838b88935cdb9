"""`dante init`: make a new plant."""

import json
from pathlib import Path
from typing import Annotated

import typer

from dante.errors import PlantError
from dante.system.atomic_files import make_folder, write_durably

_FIRST_ELEMENTS = """name,devil,address,min,max,slew,description
QUATM001,300,sim,-100,100,50,A simulated quadrupole
CHHTM001,301,sim,-10,10,2,A simulated corrector
"""


def init(directory: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Make a new plant, with two simulated magnets."""
    folder = directory.resolve()
    name = folder.name.encode(errors="replace")[:80].decode(errors="ignore")
    files = {
        "elements.csv": _FIRST_ELEMENTS,
        ".gitignore": "/data/\n",
        # This is written last, so that a folder where the others could not be written does not count as a plant.
        "plant.toml": f"name = {json.dumps(name, ensure_ascii=False)}\n",
    }
    if (folder / "elements.xlsx").exists():
        del files["elements.csv"]
    if (folder / "plant.toml").exists():
        raise PlantError(f"{folder} is a plant already. Nothing was changed.")
    kept = [file for file in (*files, "elements.xlsx") if (folder / file).exists()]
    try:
        make_folder(folder / "classes")
        for file, text in files.items():
            if file not in kept:
                write_durably(folder / file, text, replace=False)
    except OSError as error:
        raise PlantError(f"{folder} cannot be made a plant: {error.strerror}.") from None
    table = "elements.csv" if "elements.csv" in files else "elements.xlsx"
    print(f"Made the plant {name} in {folder}. List your elements in {table}, then run `dante up` there.")
    if kept:
        print(f"Kept as found, and not checked: {', '.join(kept)}. `dante check` checks the plant's files.")
