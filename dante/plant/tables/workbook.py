"""An .xlsx file as rows of text."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from dante.errors import PlantError
from dante.plant.text_files import MAX_LINE_BYTES

_MOST_UNPACKED = 256 << 20
# openpyxl holds these parts in memory whole, where it reads a sheet row by row.
_LARGEST_PARTS = {"sharedStrings.xml": 64 << 20, "styles.xml": 16 << 20, "workbook.xml": 16 << 20}
_MOST_ROWS = _MOST_TEXTS = 1 << 20
_ROW_OR_TEXT_END = re.compile(rb"</(?:\w+:)?(?:row|si)>")
_MERGED = re.compile(rb'mergeCell ref="(([A-Z]+)([0-9]+):[A-Z]+([0-9]+))"')
# A formula's cell with no stored result. One whose result is empty text says t="str".
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+([0-9]+))"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class NumericCell(str):
    """A cell that the workbook holds as a number, so that its point is surely a decimal one."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


class Workbook:
    """The visible sheets of an .xlsx file. `name` is the file's, for messages."""

    def __init__(self, data: bytes, name: str) -> None:
        import openpyxl

        self._name = name
        with self._reading():
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                _check_archive(archive, name)
            book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            self.hidden = [sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"]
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
            if line > _MOST_ROWS:
                raise PlantError(f"{self._name} is damaged: a row lies below the last that a sheet can have.")
            # A cell that has only a format can make a row 16,384 cells wide.
            filled = values if len(values) < 100 or any(value is not None for value in values[100:]) else values[:100]
            yield line, [_text(value) for value in filled]

    def _xml(self, sheet: str) -> Iterator[bytes]:
        """The sheet's XML in pieces that split no cell.

        openpyxl's streaming reader tells nothing of merges and formulas, and its other one is far too slow.
        """
        rest = b""
        with self._reading():
            source = self._sheets[sheet]._get_source()
        with source:
            while True:
                with self._reading():
                    piece = source.read(MAX_LINE_BYTES)
                if not piece:
                    break
                rest += piece
                cut = max(rest.rfind(b"<c "), rest.rfind(b"<mergeCell "), len(rest) - MAX_LINE_BYTES, 0)
                yield rest[:cut]
                rest = rest[cut:]
        yield rest

    def min_row_count(self, sheet: str) -> int:
        """How many rows surely have a value, found without parsing them."""
        return sum(xml.count(b"</c></row>") for xml in self._xml(sheet))

    def misleading_cells(self, sheet: str) -> Iterator[tuple[int, str]]:
        """Cells that show a value and would be read as empty, which for a limit means none."""
        for xml in self._xml(sheet):
            for found in _MERGED.finditer(xml):
                if found[3] != found[4]:
                    what = f"the cells {found[1].decode()} are merged. Unmerge them and fill in each row."
                    yield int(found[3]), what
            for found in _UNCOMPUTED.finditer(xml):
                what = f"the formula in {found[1].decode()} has no result yet."
                yield int(found[2]), f"{what} Open the file in a spreadsheet and save it."


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    """Raises PlantError if it is of another format, or if openpyxl would need minutes or gigabytes for it."""
    if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
        raise PlantError(f"{name} unpacks to over {_MOST_UNPACKED >> 20} MiB, the most that DANTE reads.")
    if "content.xml" in archive.namelist():
        raise PlantError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
    remedy = "Copy the table alone to a new workbook, or save it as CSV."
    for member in archive.infolist():
        folder, _, part = member.filename.rpartition("/")
        if member.file_size > (largest := _LARGEST_PARTS.get(part, _MOST_UNPACKED)):
            raise PlantError(
                f"{name}: its part {part} is over {largest >> 20} MiB, the most that DANTE reads. {remedy}"
            )
        if member.file_size > MAX_LINE_BYTES and (folder.endswith("worksheets") or part == "sharedStrings.xml"):
            with archive.open(member) as source:
                if excess := _excess(source):
                    raise PlantError(f"{name} has {excess}, the most that DANTE reads. {remedy}")


def _excess(source: IO[bytes]) -> str:
    """What a sheet or the table of texts has too much of, or nothing."""
    count = 0
    while len(piece := source.read(MAX_LINE_BYTES)) == MAX_LINE_BYTES and not re.search(rb"</(\w+:)?sheetData>", piece):
        if b"<row " not in piece and not _ROW_OR_TEXT_END.search(piece):
            return f"a row or a cell of more than {MAX_LINE_BYTES >> 20} MiB"
        count += piece.count(b"</row>") + piece.count(b"</si>")
        if count > _MOST_TEXTS:
            return f"more than {_MOST_TEXTS} rows or different texts"
    return ""


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumericCell(f"{value:.15g}")  # the digits that a spreadsheet keeps
    return "" if value is None else str(value)
