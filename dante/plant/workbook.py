"""An .xlsx file as rows of text."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from dante.errors import PlantError

_MOST_UNPACKED = 256 << 20
_MERGED = re.compile(rb'mergeCell ref="(([A-Z]+)([0-9]+):[A-Z]+([0-9]+))"')
# A formula's cell with no stored result. One whose result is empty text says t="str".
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+([0-9]+))"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class Exact(str):
    """A cell that the workbook holds as a number, so that its point is surely a decimal one."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


class Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        import openpyxl

        self._name = name
        with self._reading():
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                    raise PlantError(f"{name} unpacks to over {_MOST_UNPACKED >> 20} MiB, the most that DANTE reads.")
            book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            self._sheets = {sheet.title: sheet for sheet in book.worksheets if sheet.sheet_state == "visible"}
        self.sheets = list(self._sheets)
        if not self.sheets:
            raise PlantError(f"{name} has no visible sheet.")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
                yield
        except PlantError:
            raise
        except Exception:  # a damaged workbook fails in any of the layers below
            raise PlantError(
                f"{self._name} is damaged, or is no .xlsx workbook. Save it again as .xlsx or CSV."
            ) from None

    def rows(self, sheet: str) -> Iterator[tuple[int, list[str]]]:
        self._sheets[sheet].reset_dimensions()  # some programs state them wrongly
        rows, line = self._sheets[sheet].iter_rows(values_only=True), 0
        while True:
            with self._reading():
                values, line = next(rows, None), line + 1
            if values is None:
                return
            yield line, [_text(value) for value in values]

    def _xml(self, sheet: str) -> bytes:
        """openpyxl's streaming reader tells nothing of merges and formulas, and its other one is far too slow."""
        with self._reading(), self._sheets[sheet]._get_source() as source:
            return bytes(source.read())

    def least_rows(self, sheet: str) -> int:
        """How many rows surely have a value, found without parsing them."""
        return self._xml(sheet).count(b"</c></row>")

    def traps(self, sheet: str) -> Iterator[tuple[int, str]]:
        """Cells that show a value and would be read as empty, which for a limit means none."""
        xml = self._xml(sheet)
        for found in _MERGED.finditer(xml):
            if found[3] != found[4]:
                yield int(found[3]), f"the cells {found[1].decode()} are merged. Unmerge them and fill in each row."
        for found in _UNCOMPUTED.finditer(xml):
            what = f"the formula in {found[1].decode()} has no result yet. Open the file in a spreadsheet and save it."
            yield int(found[2]), what


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(f"{value:.15g}")  # the digits that a spreadsheet keeps
    return "" if value is None else str(value)
