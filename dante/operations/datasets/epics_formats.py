"""Reading the files in which EPICS's tools save the values of PVs: BURT's .snap and autosave's .sav.

The values stay text here, because only the reading that a PV is bound to says what type they have.
"""

import contextlib
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from dante.errors import DanteError
from dante.plant.check_report import CheckReport

# Autosave's copies of a file end in .savB, .sav0 to .sav9, .sav.bu, and .sav_ with a date.
_FILE_NAME = re.compile(r"\.(snap|sav([B0-9]|\.bu|B?_[0-9-]+)?)$", re.IGNORECASE)
_QUOTED = r'"((?:[^"\\]|\\.)*+)"'

_BURT_START, _BURT_END = "--- Start BURT header", "--- End BURT header"
_BURT_ROW = re.compile(r"(?:(RO|RON|WO|-)\s+)?(\S+)\s+([0-9]{1,9})(?:\s+(.*))?")
_BURT_ITEM = re.compile(rf"{_QUOTED}(?!\S)|(\S+)")
_BURT_NULL = "\\0"
_BURT_WHOLE_VALUE = re.compile(r'(e[+-][0-9]{2}|"|\\0)$')

_AUTOSAVE_END, _AUTOSAVE_ARRAY = "<END>", "@array@"
_AUTOSAVE_TIME = re.compile(r"Automatically generated.* ([0-9]{6}-[0-9]{6})")
_AUTOSAVE_ITEMS = re.compile(rf"\s*\{{((?:\s*{_QUOTED})*+)\s*\}}\s*")


class SavedPv(NamedTuple):
    """One PV in a file.

    Attributes:
        items: The text of its value, or of each item of an array. None if the PV could not be read.
        announced: For BURT, the number of items that the line announces. It pads a shorter array.
        fault: Why the value cannot be trusted, or an empty string.
    """

    name: str
    line: int
    items: list[str] | None
    announced: int = 0
    fault: str = ""


@dataclass
class SavedPvs:
    """The content of a .snap or .sav file.

    Attributes:
        is_burt: BURT saves an enumeration as its word, and long text as letters. Autosave saves numbers for both.
        read_only: The PVs that the file marks as never to be restored. They are not among `pvs`.
    """

    is_burt: bool
    pvs: list[SavedPv] = field(default_factory=list)
    read_only: list[str] = field(default_factory=list)
    author: str = ""
    time: datetime | None = None
    comment: str = ""
    warnings: list[str] = field(default_factory=list)


def is_epics_file(name: str) -> bool:
    """Does this name end like a file of BURT or autosave?"""
    return bool(_FILE_NAME.search(name))


def parse_epics_file(text: str, name: str) -> SavedPvs:
    """Parse the text of a .snap or .sav file. Raises DanteError with every fault."""
    return _parse_burt(text, name) if name.lower().endswith(".snap") else _parse_autosave(text, name)


def _local_time(text: str, pattern: str) -> datetime | None:
    """Parse a time that was written with no zone. It is taken to be in this computer's."""
    with contextlib.suppress(ValueError, OverflowError, OSError):
        return datetime.strptime(text, pattern).astimezone(UTC)
    return None


def _unescaped(text: str) -> str:
    return re.sub(r'\\(["\\])', r"\1", text)


def _parse_burt(text: str, name: str) -> SavedPvs:
    saved, report, header = SavedPvs(is_burt=True), CheckReport(), dict[str, str]()
    lines, is_in_header = text.split("\n"), False
    for number, line in enumerate(map(str.strip, lines), start=1):
        if line in (_BURT_START, _BURT_END):
            is_in_header = line == _BURT_START
        elif is_in_header:
            key, _, value = map(str.strip, line.partition(":"))
            if key.lower() == "type" and value.lower() not in ("absolute", ""):
                raise DanteError(
                    f"{name}, line {number}: the type is {value[:40]!r}, so its values are not settings. "
                    "Only a snapshot of the type Absolute is read."
                )
            header.setdefault(key, value)
        elif not line or line[0] in "%#":
            continue
        elif not (row := _BURT_ROW.fullmatch(line)):
            report.add_error(f"{name}, line {number}: a row has a PV, the number of its values, and those.", number)
        elif row[1] in ("RO", "RON", "-"):
            saved.read_only.append(row[2])
        else:
            pv = _burt_pv(row[2], number, int(row[3]), row[4] or "")
            if number == len(lines) and not _BURT_WHOLE_VALUE.search(line):
                pv = pv._replace(fault="the file may have been cut in this value; if not, end it with a line break")
            saved.pvs.append(pv)
    if is_in_header:
        raise DanteError(f"{name} has been cut short or damaged: it lacks the line {_BURT_END}")
    report.raise_if_errors()
    saved.author = header.get("Login ID", "").partition(" ")[0]
    saved.time = _local_time(header.get("Time", ""), "%a %b %d %H:%M:%S %Y")
    saved.comment = header.get("Comments", "").replace("\\n", "\n")
    return saved


def _burt_pv(name: str, line: int, count: int, values: str) -> SavedPv:
    items: list[str] = []
    for item in _BURT_ITEM.finditer(values):
        if item[0].startswith("%") and len(items) >= count:
            break
        items.append("" if item[0] == _BURT_NULL else item[2] or _unescaped(item[1]))
    return SavedPv(name, line, items if count else None, count)


def _parse_autosave(text: str, name: str) -> SavedPvs:
    lines = text.rstrip().split("\n")
    if lines.pop().strip() != _AUTOSAVE_END:
        raise DanteError(
            f"{name} is incomplete: its last line is not {_AUTOSAVE_END}. The IOC was stopped while it wrote the file, "
            "or the file has been cut. Use the copy that ends in .savB."
        )
    saved, report = SavedPvs(is_burt=False), CheckReport()
    if lines and (time := _AUTOSAVE_TIME.search(lines[0][:200])):
        saved.time = _local_time(time[1], "%y%m%d-%H%M%S")
    rows, has_failures = enumerate(lines, start=1), False
    for number, line in rows:
        pv, value = [*re.split(r"[ \t]", line.lstrip(), maxsplit=1), ""][:2]
        items = [value]
        if value.startswith(_AUTOSAVE_ARRAY):
            parts = [value.removeprefix(_AUTOSAVE_ARRAY)]
            while not parts[-1].rstrip().endswith("}") and (row := next(rows, None)):  # it may go on in further lines
                parts.append(row[1])
            if not (array := _AUTOSAVE_ITEMS.fullmatch("".join(parts))):
                report.add_error(f'{name}, line {number}: this array is not like {{ "1" "2" }}.', number)
                continue
            items = [_unescaped(item) for item in re.findall(_QUOTED, array[1])]
        if pv.startswith("!"):
            has_failures = True
            saved.warnings.append(f"{name} says: {line.strip('! ')[:100]}.")
        elif pv == _AUTOSAVE_END:
            report.add_error(f"{name}, line {number}: the file goes on after {pv}. Split it into its parts.", number)
        elif pv.startswith("#"):  # autosave puts this before a PV that it could not read
            if pv.strip("#") and (has_failures or value == "Search Issued"):
                saved.pvs.append(SavedPv(pv[1:], number, None))
        elif pv:
            saved.pvs.append(SavedPv(pv, number, items))
    report.raise_if_errors()
    return saved
