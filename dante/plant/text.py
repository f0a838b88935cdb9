"""Turning a file that a person saved into text."""

import codecs
import re
from pathlib import Path

from dante.errors import PlantError

MAX_BYTES = 64 * 1024 * 1024
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# Western words never have so many accents in a row. Cyrillic, Greek and East Asian code pages have little else.
_OTHER_SCRIPT = re.compile(rb"([\xa1-\xff])(?!\1)[\xa1-\xff]{3}")
_STRAY = re.compile("[\udc80-\udcff]")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise PlantError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise PlantError(f"{path.name} is larger than {MAX_BYTES >> 20} MiB, the most that DANTE reads.")
    return data


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path.name)


def decode(data: bytes, name: str) -> str:
    """UTF-8, UTF-16 or Windows-1252, with every kind of line end turned into a newline."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise PlantError(f"{name} is an old .xls file, or has a password. Save it as a plain .xlsx or as CSV.")
    for encoding in _encodings(data):
        try:
            text = _western(data, name) if encoding == "cp1252" else data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise PlantError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 text.")


def _western(data: bytes, name: str) -> str:
    """What is not pure UTF-8: mostly that with a line pasted in, or else Windows-1252."""
    mixed = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(mixed))
    if len(mixed) - len(mixed.encode("ascii", "ignore")) >= 2 * strays:
        return _STRAY.sub(lambda found: bytes([ord(found[0]) & 0xFF]).decode("cp1252"), mixed)
    if found := _OTHER_SCRIPT.search(data):
        line = len(data[: found.end()].splitlines())
        raise PlantError(f"{name}, line {line}: this is neither UTF-8 nor Windows-1252. Save the file as UTF-8.")
    return data.decode("cp1252")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    start = data[:400]
    if start[1::2].count(0) > len(start) // 4:
        return ["utf-16-le"]
    if start[0::2].count(0) > len(start) // 4:
        return ["utf-16-be"]
    return ["utf-8", "cp1252"]
