"""Reading lists of channels: plain ones, the output of `dbl`, tables, request files and an archiver's XML."""

import html
import re
from itertools import islice
from pathlib import Path

from dante.errors import PlantError
from dante.importing.channels import ImportedChannel
from dante.importing.input_files import InputFiles
from dante.importing.macros import Scopes, parse_definitions, why_undefined
from dante.importing.report import FilePlace, ImportReport
from dante.plant.tables.delimited import DELIMITERS, read_records, split_line

# EPICS allows any printable character in a record's name, apart from the space and " ' . $
_PV = re.compile(r"(?=.*[A-Za-z0-9])[!#%&(-+\-/-~]{1,200}(\.\w{0,40}\$?)?", re.ASCII)
_TANGO = re.compile(
    r"(?://)?((?:[\w.-]{1,255}:[0-9]{1,5}/)?(?:[\w.+-]{1,85}/){3}[\w.+-]{1,85})(#dbase=no)?", re.IGNORECASE | re.ASCII
)
_TANGO_DEVICE = re.compile(r"(?:[\w.-]+:[0-9]+/)?[\w.+-]+/[\w.+-]+/[\w.+-]+(#dbase=no)?")
# A word of a title or a note has neither a digit nor a separator between its letters.
_LIKE_A_CHANNEL = re.compile(r"[A-Za-z][0-9]|\w[:_/{}-]+\w")
_COMMENT = re.compile(r"(?:^|\s)[#%].*")
_INCLUDE = re.compile(r"""(?:file|#include)\s+["']?([^\s"',]+)["']?[\s,]*(.*)""")
_BURT_MARK = re.compile(r"(RO|RON|WO)\s+(.*)")
_XML_CHANNEL = re.compile(r"<!--.*?(?:-->|\Z)|<channel>\s*<name>([^<]*)</name>", re.DOTALL)
_HEADING = re.compile(r"(pv|channel|attribute|record)s?([ _]?name)?|name", re.IGNORECASE)
_OTHER_HEADINGS = {"description": "description", "desc": "description", "unit": "unit", "units": "unit", "egu": "unit"}
_NOT_A_WORD = re.compile(r"[0-9:/]")
_TOP_LINES = 10


def why_no_pv(name: str) -> str:
    """Return why a name cannot be that of a PV, or an empty string."""
    return why_undefined(name) or ("" if _PV.fullmatch(name) else "it is not the name of a channel")


class ChannelListReader:
    """Reads lists of channels. `scheme` is that of a PV which names none. Its methods raise PlantError.

    Attributes:
        channels: The channels so far, in the order of the files.
    """

    def __init__(self, files: InputFiles, report: ImportReport, scheme: str) -> None:
        self._files, self._report, self._scheme = files, report, scheme
        self.channels: list[ImportedChannel] = []

    def load(self, path: Path, scopes: Scopes) -> None:
        text = self._files.text(path)
        if text.lstrip().startswith(("<?xml", "<engineconfig", "<!")):
            self._load_xml(path, text)
            return
        top = list(islice(self._files.lines(path), _TOP_LINES))
        for index, (header_place, line) in enumerate(top):
            for delimiter in DELIMITERS:
                if _is_header(headings := [cell.lower() for cell in split_line(line, delimiter)]):
                    for place, title in top[:index]:
                        if not _COMMENT.match(title):
                            self._report.leave_out(title, place, "it is above the table's header")
                    self._load_table(text, header_place, headings, delimiter, scopes)
                    return
        for place, line in self._files.lines(path):
            self._load_line(line, place, scopes, is_request=path.suffix.lower() == ".req")

    def _load_xml(self, path: Path, text: str) -> None:
        """Read the configuration of the Channel Archiver, or of CS-Studio's archive engine."""
        if "<engineconfig" not in text:
            raise PlantError(f"{path} is XML, but not an archiver's <engineconfig>. Give a plain list of its channels.")
        line, counted_to = 1, 0
        for found in _XML_CHANNEL.finditer(text):
            line, counted_to = line + text.count("\n", counted_to, found.start()), found.start()
            if found[1] is not None:
                self._add(html.unescape(found[1]).strip(), FilePlace(str(path), line))

    def _load_table(self, text: str, header: FilePlace, headings: list[str], delimiter: str, scopes: Scopes) -> None:
        """Read a table. If it has both `name` and a heading such as `PV`, the channels are under the second."""

        def fail(line: int, cause: str) -> None:
            raise PlantError(f"{header._replace(line=line)}: {cause}")

        heading = min(filter(_HEADING.fullmatch, headings), key=lambda heading: heading == "name")
        for line, cells in read_records(text, delimiter, header.line, fail):
            place, row = header._replace(line=line), dict(zip(headings, cells, strict=False))
            if not any(cells) or cells[0].startswith("#"):
                continue
            if not row.get(heading):
                self._report.leave_out(delimiter.join(cells), place, f"its cell under {heading} is empty")
            elif channel := self._add(self._files.expand(row[heading], scopes, place), place):
                for other in row.keys() & _OTHER_HEADINGS:
                    setattr(channel, _OTHER_HEADINGS[other], row[other])

    def _load_line(self, line: str, place: FilePlace, scopes: Scopes, is_request: bool) -> None:
        """Read a line of a plain list, or of a request file of autosave or BURT."""
        if is_request and line.startswith("#define"):
            raise PlantError(f"{place}: DANTE does not read #define. Run the file through cpp first, as BURT does.")
        if not line.startswith("#include"):
            line = _COMMENT.sub("", line)
        line = self._files.expand(line, scopes, place)
        if is_request and (include := _INCLUDE.fullmatch(line)):
            try:
                macros = parse_definitions(re.sub(r"\s+", ",", include[2].replace('"', "")))
            except ValueError as error:
                raise PlantError(f"{place}: {error}.") from None
            with self._files.included(include[1], place) as path:
                for inner_place, inner in self._files.lines(path):
                    self._load_line(inner, inner_place, (macros, *scopes), is_request)
            return
        mark, line = marked.groups() if (marked := _BURT_MARK.fullmatch(line)) else ("", line)
        # What follows a name is a length, an archiver's period and method, or the fields that `dbl` was asked for.
        words = [word.strip("\"'") for word in re.findall(r'"[^"]*"|[^\s,;]+', line)]
        if len(words) > 1 and not _LIKE_A_CHANNEL.search(words[0]) and not why_undefined(words[0]):
            self._report.leave_out(line, place, "the line does not start with the name of a channel")
            return
        if len(words) > 1 and all(":" in word and not why_no_pv(word) for word in words):
            names = words
        else:
            names = words[:1]
            if any(_LIKE_A_CHANNEL.search(word) and not why_no_pv(word) for word in words[1:]):
                self._report.note(names[0], place, "the rest of its line was not read")
        for name in names:
            if (channel := self._add(name, place)) and is_request:
                channel.is_setting = not mark.startswith("RO")

    def _add(self, address: str, place: FilePlace) -> ImportedChannel | None:
        scheme, _, name = address.partition("://") if "://" in address else ("", "", address)
        scheme, tango = scheme.lower(), _TANGO.fullmatch(name)
        if tango and scheme in ("", "tango"):
            channel = ImportedChannel("tango", tango[1], place, (tango[2] or "").lower())
        elif why := _why_no_channel(scheme, name):
            self._report.leave_out(address, place, why)
            return None
        else:
            channel = ImportedChannel(scheme or self._scheme, name.removesuffix(".VAL"), place)
        channel.assume_from_name()
        self.channels.append(channel)
        return channel


def _is_header(cells: list[str]) -> bool:
    """Whether a row has a heading for channels, and is not that of a channel whose description happens to be one."""
    return any(map(_HEADING.fullmatch, cells)) and bool(
        _HEADING.fullmatch(cells[0]) or not _NOT_A_WORD.search(cells[0])
    )


def _why_no_channel(scheme: str, name: str) -> str:
    """Return why something that is no Tango attribute is no PV either, or an empty string."""
    if scheme == "tango" or (not scheme and _TANGO_DEVICE.fullmatch(name)):
        return why_undefined(name) or "it is not a Tango attribute, like domain/family/member/attribute"
    if scheme not in ("", "ca", "pva"):
        return "only ca://, pva:// and tango:// are imported"
    return why_no_pv(name)
