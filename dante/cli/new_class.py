"""`dante new-class`: write a class and its test from the templates."""

import re
from pathlib import Path
from typing import Annotated

import typer

from dante.cli.shared.options import PlantOption, plant_folder
from dante.cli.shared.output import full_text, warn
from dante.errors import DanteError, PlantError
from dante.system.atomic_files import make_folder, write_durably

_TEMPLATES = Path(__file__).with_name("templates")


def new_class(code: Annotated[str, typer.Argument(metavar="CODE")], plant: PlantOption = None) -> None:
    """Write a working class and its test into the plant, as in: dante new-class HTR."""
    from string import Template

    code = code.upper()
    if not re.fullmatch(r"[A-Z0-9]{3}", code):
        raise DanteError(f"{full_text(code)[:40]} is no code; a class's code is 3 letters or digits, like HTR.")
    folder, stem = plant_folder(plant), code.lower()
    files = {f"classes/{stem}.py": "class.py.txt", f"tests/test_{stem}.py": "test.py.txt"}
    declaration = re.compile(rf"""\bcode\s*=\s*["']{code}["']""".encode())
    name = code.capitalize() if code[0].isalpha() else f"Device{code}"
    try:
        taken = [file for file in files if (folder / file).exists()]
        declaring = (path for path in folder.glob("classes/*.py") if declaration.search(path.read_bytes()))
        taken += [f"classes/{path.name}" for path in declaring]
        if taken:
            raise PlantError(f"{folder / taken[0]} is there already for {code}. Nothing was changed.")
        for file, template in files.items():
            text = Template((_TEMPLATES / template).read_text(encoding="utf-8")).substitute(code=code, name=name)
            make_folder((folder / file).parent)
            write_durably(folder / file, text, replace=False)
    except OSError as error:
        raise PlantError(f"The class cannot be written: {error.filename}: {error.strerror}.") from None
    print(f"Wrote {' and '.join(files)} in {folder}. `pytest` there runs the test.")
    print(f"To try it, give elements.csv a row with the name {code}TM001, a devil such as 300, and the address sim.")
    if replaced := _shipped_class(code):
        warn(
            f"DANTE's class {replaced} serves {code} so far, and yours takes its place at the next "
            "`dante up` or `dante reload`. If you did not mean that, delete the two files."
        )


def _shipped_class(code: str) -> str:
    """Return the code of the shipped class that has this code or serves this kind, or nothing."""
    from dante.devil.loading import declared_in
    from dante.supervisor.catalogue import SHIPPED

    shipped = (declared.description for module in SHIPPED for declared in declared_in(module))
    return next((cls.code for cls in shipped if code in (cls.code, *cls.kinds)), "")
