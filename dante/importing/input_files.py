"""Finding and reading the files of an import, so that includes and macros can neither loop nor grow without end."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from dante.errors import PlantError
from dante.importing.macros import MacroExpansion, Scopes, why_undefined
from dante.importing.report import FilePlace, ImportReport
from dante.plant.text_files import decode, read_bytes

_MAX_DEPTH = 20
_MAX_INCLUDES = 5000  # in one included file, with all that it includes
# All work is counted in characters. The limit is enough for several hundred thousand records.
_MAX_WORK, _WORK_OF_FILE, _WORK_OF_LINE, _WORK_OF_STEP = 300_000_000, 500, 10, 10
_PARENTS_SEARCHED = 2  # an IOC's paths start at its top, which is two folders above iocBoot/NAME and NAMEApp/Db


class InputFiles:
    """The files of one import. Its methods raise PlantError.

    Attributes:
        folders: Where included files are searched, after the folder of the file that names them.
        texts: The text of each file that has been read.
    """

    def __init__(self, folders: Sequence[Path], report: ImportReport) -> None:
        self.folders, self._report = list(folders), report
        self.texts: dict[Path, str] = {}
        self._found: dict[tuple[str, str], Path] = {}
        self._open: list[Path] = []
        self._work = self._includes = 0

    def text(self, path: Path) -> str:
        if path not in self.texts:
            guess = "the file is not UTF-8, and was read as Windows-1252"
            try:
                self.texts[path] = decode(
                    read_bytes(path),
                    str(path),
                    warn=lambda _: self._report.note(path.name, FilePlace(str(path), 1), guess),
                )
            except PlantError as error:  # the other remedy is a setting, and there is no plant.toml yet
                raise PlantError(str(error).partition(", or name its code page")[0].removesuffix(".") + ".") from None
        return self.texts[path]

    def lines(self, path: Path) -> Iterator[tuple[FilePlace, str]]:
        """Yield a file's lines that are not empty, without their outer spaces."""
        name, lines = str(path), self.text(path).split("\n")
        self._charge(_WORK_OF_FILE + len(self.texts[path]) + _WORK_OF_LINE * len(lines), FilePlace(name, 1))
        for number, line in enumerate(lines, start=1):
            if line := line.strip():
                yield FilePlace(name, number), line

    def expand(self, line: str, scopes: Scopes, place: FilePlace) -> str:
        """Expand a line's macros. An IOC's build does that once, and its start again, which `\\$(P)` makes use of."""
        for stage in (scopes, scopes[-1:]):
            if "$" not in line:
                break
            try:
                expansion = MacroExpansion(line, stage)
            except ValueError as error:
                raise PlantError(f"{place}: {error}.") from None
            line = expansion.text
            self._charge(len(line) + _WORK_OF_STEP * expansion.steps, place)
        return line

    def _charge(self, work: int, place: FilePlace) -> None:
        self._work += work
        if self._work > _MAX_WORK:
            raise PlantError(f"{place}: the files expand to more than DANTE imports at once. Import fewer of them.")

    @contextlib.contextmanager
    def included(self, name: str, place: FilePlace) -> Iterator[Path]:
        """Find the file that the line at `place` names, and keep track of it while the block reads it."""
        if (name, place.file) not in self._found:
            self._found[name, place.file] = self._find(name, place)
        path = self._found[name, place.file]
        self._includes = self._includes + 1 if len(self._open) > 1 else 1
        if path in self._open:
            raise PlantError(f"{place}: {name} includes itself, directly or through other files. Remove that loop.")
        if len(self._open) >= _MAX_DEPTH or self._includes > _MAX_INCLUDES:
            limits = f"more than {_MAX_DEPTH} deep, or more than {_MAX_INCLUDES} times"
            raise PlantError(f"{place}: files are included {limits}. Give the included files themselves.")
        with self.reading(path):
            yield path

    @contextlib.contextmanager
    def reading(self, path: Path) -> Iterator[None]:
        """Keep track of a file while the block reads it."""
        self._open.append(path.resolve())
        try:
            yield
        finally:
            self._open.pop()

    def _find(self, name: str, place: FilePlace) -> Path:
        """Try the name as it is written, and then only its last part, as the files may have been copied elsewhere."""
        own = Path(place.file).parent
        parents = Path(os.path.abspath(own)).parents[:_PARENTS_SEARCHED]
        last_part = name.replace("\\", "/").rpartition("/")[2]
        candidates = [
            *(folder / name for folder in (own, *self.folders, Path(), *parents)),
            *(folder / last_part for folder in (own, *self.folders, *(parent / "db" for parent in parents))),
        ]
        if found := next(filter(os.path.isfile, candidates), None):
            return found.resolve()
        cause = f", and {why}" if (why := why_undefined(name)) else ""
        raise PlantError(f"{place}: the file {name[:200]!r} is not found{cause}. Give its folder with --include.")
