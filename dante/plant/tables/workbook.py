"""Reading an .xlsx workbook as rows of text."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO

from dante.errors import PlantError
from dante.plant.text_files import MAX_LINE_BYTES

_MAX_UNPACKED = 256 << 20
# openpyxl holds these parts in memory whole, although it reads a sheet row by row.
_MAX_PART_BYTES = {"sharedStrings.xml": 64 << 20, "styles.xml": 16 << 20, "workbook.xml": 16 << 20}
_MAX_ROWS = _MAX_TEXTS = 1 << 20
_USUAL_WIDTH = 100
_ROW_OR_TEXT_END = re.compile(rb"</(?:\w+:)?(?:row|si)>")
_MERGED = re.compile(rb'mergeCell ref="(?P<cells>[A-Z]+(?P<top>[0-9]+):[A-Z]+(?P<bottom>[0-9]+))"')
# A formula's cell with no stored result. One whose result is empty text says t="str".
_UNCOMPUTED = re.compile(
    rb'<c r="(?P<cell>[A-Z]+(?P<line>[0-9]+))"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class NumericCell(str):
    """The text of a cell that the workbook holds as a number. A point in it is surely a decimal point."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


class Workbook:
    """The visible sheets of an .xlsx file. `name` is the file's name, for messages. Raises PlantError.

    Attributes:
        sheets: The titles of the visible sheets.
        hidden: The titles of the others.
    """

    def __init__(self, data: bytes, name: str) -> None:
        from openpyxl.reader.excel import ExcelReader

        self._name = name
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(data))  # it is in memory, and needs no closing
            _check_archive(self._archive, name)
            # `load_workbook` uses this reader too, but does not tell which member of the archive holds each sheet.
            reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            reader.read()
            self.hidden = [sheet.title for sheet in reader.wb.worksheets if sheet.sheet_state != "visible"]
            self._sheets = {sheet.title: sheet for sheet in reader.wb.worksheets if sheet.sheet_state == "visible"}
            self._members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        self.sheets = list(self._sheets)
        if not self.sheets:
            raise PlantError(f"{name} has no visible sheet.")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn any failure of openpyxl or of the archive into a PlantError, and silence openpyxl's warnings."""
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
                yield
        except PlantError:
            raise
        except Exception:  # a damaged workbook fails in any of the layers below
            message = f"{self._name} is damaged, or is no .xlsx workbook. Save it again as .xlsx or CSV."
            raise PlantError(message) from None

    def rows(self, sheet: str) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each row. A formula gives the result that the file has stored."""
        self._sheets[sheet].reset_dimensions()  # some programs state them wrongly
        rows, line = self._sheets[sheet].iter_rows(values_only=True), 0
        while True:
            with self._reading():
                values, line = next(rows, None), line + 1
            if values is None:
                return
            if line > _MAX_ROWS:
                raise PlantError(f"{self._name} is damaged: a row lies below the last that a sheet can have.")
            # A cell that has only a format can make a row 16,384 cells wide.
            is_wide = any(value is not None for value in values[_USUAL_WIDTH:])
            yield line, [_text(value) for value in (values if is_wide else values[:_USUAL_WIDTH])]

    def _xml(self, sheet: str) -> Iterator[bytes]:
        """Yield the sheet's XML, in pieces that split no cell.

        openpyxl's streaming reader does not show merged cells and formulas, and its other reader is far too slow.
        """
        rest = b""
        with self._reading():
            source = self._archive.open(self._members[sheet])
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
        """Return how many rows surely have a value. This is quick, as it does not parse them."""
        return sum(xml.count(b"</c></row>") for xml in self._xml(sheet))

    def misleading_cells(self, sheet: str) -> Iterator[tuple[int, str]]:
        """Yield the line and an error for each cell that shows a value, but would be read as empty.

        That is dangerous, because an empty limit means no limit.
        """
        for xml in self._xml(sheet):
            for found in _MERGED.finditer(xml):
                if found["top"] != found["bottom"]:
                    message = f"the cells {found['cells'].decode()} are merged. Unmerge them and fill in each row."
                    yield int(found["top"]), message
            for found in _UNCOMPUTED.finditer(xml):
                message = f"the formula in {found['cell'].decode()} has no result yet."
                yield int(found["line"]), f"{message} Open the file in a spreadsheet and save it."


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    """Raise PlantError if the archive is of another format, or if openpyxl would need minutes or gigabytes."""
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
        raise PlantError(f"{name} unpacks to over {_MAX_UNPACKED >> 20} MiB, the most that DANTE reads.")
    if "content.xml" in archive.namelist():
        raise PlantError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
    remedy = "Copy the table alone to a new workbook, or save it as CSV."
    for member in archive.infolist():
        folder, _, part = member.filename.rpartition("/")
        if member.file_size > (limit := _MAX_PART_BYTES.get(part, _MAX_UNPACKED)):
            raise PlantError(f"{name}: its part {part} is over {limit >> 20} MiB, the most that DANTE reads. {remedy}")
        if member.file_size > MAX_LINE_BYTES and (folder.endswith("worksheets") or part == "sharedStrings.xml"):
            with archive.open(member) as source:
                if excess := _excess(source):
                    raise PlantError(f"{name} has {excess}, the most that DANTE reads. {remedy}")


def _excess(source: IO[bytes]) -> str:
    """Return what a sheet, or the table of shared texts, has too much of. Or an empty string."""
    count = 0
    while len(piece := source.read(MAX_LINE_BYTES)) == MAX_LINE_BYTES and not re.search(rb"</(\w+:)?sheetData>", piece):
        if b"<row " not in piece and not _ROW_OR_TEXT_END.search(piece):
            return f"a row or a cell of more than {MAX_LINE_BYTES >> 20} MiB"
        count += piece.count(b"</row>") + piece.count(b"</si>")
        if count > _MAX_TEXTS:
            return f"more than {_MAX_TEXTS} rows or different texts"
    return ""


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumericCell(f"{value:.15g}")  # the digits that a spreadsheet keeps
    return "" if value is None else str(value)
