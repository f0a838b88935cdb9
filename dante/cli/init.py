"""`dante init`: make a new plant, with simulated magnets or from the files of another control system."""

import contextlib
import json
import os
import tempfile
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from dante.cli.shared.options import ConnectTimeoutOption
from dante.errors import PlantError
from dante.system.atomic_files import make_folder, write_durably

_FIRST_ELEMENTS = """name,devil,address,min,max,slew,description
QUATM001,300,sim,-100,100,50,A simulated quadrupole
CHHTM001,301,sim,-10,10,2,A simulated corrector
"""


class InitCommand(TyperCommand):
    """The command `init`. Its `--from` takes all the words up to the next option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            follows_file = words[-2:-1] == ["--from"] or (words and words[-1].startswith("--from="))
            words += ["--from", word] if follows_file and not word.startswith("-") else [word]
        return super().parse_args(ctx, words)


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR")],
    sources: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE...", help="EPICS databases, substitution files, or lists of channels."),
    ] = None,
    macro: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE,...", help="Macros for those files.")] = None,
    include: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="A folder with templates or included files.")
    ] = None,
    protocol: Annotated[Literal["ca", "pva"], typer.Option(help="The protocol for PVs that name none.")] = "ca",
    connect: Annotated[bool, typer.Option("--connect", help="Ask the servers for their channels' types.")] = False,
    timeout: ConnectTimeoutOption = 5.0,
) -> None:
    """Make a new plant: with two simulated magnets, or with --from a read-only one for the channels in the files."""
    folder = directory.resolve()
    name = folder.name.encode(errors="replace")[:80].decode(errors="ignore")
    if (folder / "plant.toml").exists():
        raise PlantError(f"{folder} is a plant already. Nothing was changed.")
    # plant.toml is written last, so that a folder where the others could not be written does not count as a plant.
    common = {".gitignore": "/data/\n", "plant.toml": f"name = {json.dumps(name, ensure_ascii=False)}\n"}
    if sources:
        from dante.importing.importer import ImportOptions, import_files
        from dante.importing.report import REPORT_FILE

        for file in ("elements.csv", "elements.xlsx", REPORT_FILE):
            if os.path.lexists(folder / file):
                raise PlantError(f"{folder} has an {file} already. Choose another folder. Nothing was changed.")
        try:
            result = import_files(sources, ImportOptions(macro or (), include or (), protocol, timeout * connect))
            _check_files({"elements.csv": result.elements, **common})
        except PlantError as error:
            raise PlantError(f"{error}\nNothing was written.") from None
        _write_files(folder, {"elements.csv": result.elements, REPORT_FILE: result.report, **common})
        print(f"{result.summary}\nEach channel is listed in {folder / REPORT_FILE}.")
        print(f"Made the read-only plant {name} in {folder}. Run `dante check --connect` and `dante up` there.")
        return
    if macro or include or connect or protocol != "ca":
        raise PlantError("--macro, --include, --protocol and --connect go with --from. Nothing was changed.")
    table = "elements.xlsx" if (folder / "elements.xlsx").exists() else "elements.csv"
    kept = [file for file in (table, *common) if (folder / file).exists()]
    _write_files(folder, {table: _FIRST_ELEMENTS, **common})
    print(f"Made the plant {name} in {folder}. List your elements in {table}, then run `dante up` there.")
    if kept:
        print(f"Kept as found, and not checked: {', '.join(kept)}. `dante check` checks the plant's files.")


def _check_files(files: dict[str, str]) -> None:
    """Check a plant's files as `dante check` does, before they are written. Raises PlantError."""
    from dante.supervisor.config.check import check_plant

    with tempfile.TemporaryDirectory(prefix="dante-") as scratch:
        for file, text in files.items():
            Path(scratch, file).write_text(text, encoding="utf-8")
        try:
            check_plant(Path(scratch))
        except PlantError as error:
            raise PlantError(f"The imported plant would not pass `dante check`:\n{error}") from None


def _write_files(folder: Path, files: dict[str, str]) -> None:
    """Write those of the files that do not exist. If that fails or is interrupted, remove all that was made."""
    missing_folders = [path for path in (folder / "classes", folder, *folder.parents) if not os.path.lexists(path)]
    written = []
    try:
        make_folder(folder / "classes")
        for file, text in files.items():
            if not (folder / file).exists():
                write_durably(folder / file, text, replace=False)
                written.append(folder / file)
    except BaseException as error:
        for path in (*written, *missing_folders):
            with contextlib.suppress(OSError):
                path.unlink() if path in written else path.rmdir()
        if isinstance(error, OSError):
            raise PlantError(f"{folder} cannot be made a plant: {error.strerror}.") from None
        raise
