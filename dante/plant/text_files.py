"""Reading a file that a person has saved, in whichever encoding, as text."""

import codecs
import contextlib
import os
import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from dante.errors import PlantError

MAX_BYTES = 64 << 20
MAX_SETTINGS_BYTES = 4 << 20
MAX_LINE_BYTES = 4 << 20
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls file, or has a password",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "an RTF document",
    b"\x1f\x8b": "compressed with gzip",
    b"SQLite format 3\0": "an SQLite database",
}
# Western words never have so many accents in a row. Cyrillic, Greek and East Asian code pages have little else.
_OTHER_SCRIPT = re.compile(rb"([\xa1-\xff])(?!\1)[\xa1-\xff]{3}")
_WINDOWS_1252_HANDLER = "dante-windows-1252"
_CODE_PAGES = re.compile(r"utf-8|cp\d+|iso8859-\d+|koi8-\w|mac-\w+|euc_\w+|gb\w+|big5\w*|shift_jis\w*|tis-620")
# What programs save under these names has more characters than the standard.
_SUPERSETS = {"shift_jis": "cp932", "gb2312": "gbk", "euc_kr": "cp949", "big5": "cp950"}
_ENCODING_LINE = re.compile(rb"""(?:^|[\r\n])(?:\xef\xbb\xbf)?[ \t]*encoding[ \t]*=[ \t]*["']([ -~]{1,40}?)["']""")
_REMEDY = (
    'Save the file as UTF-8, or name its code page at the top of plant.toml, like encoding = "windows-1252", '
    '"windows-1250", "windows-1251", "shift-jis" or "gbk".'
)
_SAMPLE_LINES = 10_000

Warn = Callable[[str], None]


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """Return a file's content. Raises PlantError if it cannot be read, or has more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe or a device, which may have no end
            data = None if size > limit else file.read(-1 if size else limit + 1)
    except OSError as error:
        is_dead_link = os.path.islink(path) and not os.path.exists(path)
        cause = f"it is a link to {path.readlink()}, which is missing" if is_dead_link else error.strerror
        raise PlantError(f"{path} cannot be read: {cause}.") from None
    if data is None or len(data) > limit:
        raise PlantError(f"{path.name} is larger than {limit >> 20} MiB, the most that DANTE reads.")
    return data


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path.name)


def codec_of(encoding: str) -> str:
    """Return Python's codec for a code page, under any name that people give it. Raises ValueError."""
    spelt = encoding.lower().replace("windows-31j", "cp932")
    try:
        codec = codecs.lookup(re.sub(r"^(windows|win|cp)[-_ ]?(?=[0-9])", "cp", spelt)).name
    except (LookupError, ValueError):
        codec = ""
    if not _CODE_PAGES.fullmatch(codec) or b"name,".decode(codec, "replace") != "name,":
        raise ValueError(
            'it should name a code page, like "windows-1250", "shift-jis" or "gbk". UTF-16 is recognised without it'
        )
    return _SUPERSETS.get(codec, codec)


def named_encoding(settings: bytes) -> str:
    """Return the setting `encoding` from the bytes of a `plant.toml`, or an empty string if it is not valid.

    It is needed before that file can be parsed.
    """
    if (unicode := _unicode_codec(settings)) != "utf-8":
        settings = settings.decode(unicode, "replace").encode()
    try:
        found = _ENCODING_LINE.search(settings)
        return found[1].decode() if found and codec_of(found[1].decode()) else ""
    except ValueError:  # the check of the settings reports it
        return ""


def plant_encoding(folder: Path) -> str:
    """Return the code page that a plant names for its files that are not Unicode, or an empty string."""
    try:
        return named_encoding(read_bytes(folder / "plant.toml", MAX_SETTINGS_BYTES))
    except PlantError:
        return ""


def decode(data: bytes, name: str, encoding: str = "", warn: Warn = lambda warning: None) -> str:
    """Return the text of the file `name`, with every kind of line end turned into a newline. Raises PlantError.

    What is not Unicode is read in `encoding`. Without one, Windows-1252 is guessed, and `warn` is told.
    """
    for start, format_name in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise PlantError(f"{name} is {format_name}. Save it as plain text; a table may be CSV or .xlsx.")
    unicode = _unicode_codec(data)
    if unicode == "utf-8" and (zero := data.find(0)) >= 0:
        raise PlantError(
            f"{name}, line {_line_at(data, zero)}: this is not text, as it has a zero byte. "
            "The file is of another kind, or is damaged."
        )
    _refuse_long_lines(data, name)
    try:
        text = data.decode(unicode)
    except UnicodeDecodeError as error:
        if unicode != "utf-8":
            line = error.object[: error.start].decode(unicode, "replace").count("\n") + 1
            raise PlantError(
                f"{name}, line {line}: the file starts as {unicode[:6].upper().rstrip('-')}, and this is not text in "
                "that encoding. It was cut short, or a part was pasted in from another. Save it again as UTF-8."
            ) from None
        text, first_stray = None, error.start  # it is decoded below, when the error's copy of the data has been freed
    if text is None:
        text = _decode_code_page(data, name, encoding, warn) if encoding else _guess(data, first_stray, name, warn)
    elif encoding and unicode == "utf-8":
        _warn_if_ambiguous(data, text, name, encoding, warn)
    if "\0" in text:
        raise PlantError(f"{name} is not text, as it has zero bytes. The file is of another kind, or is damaged.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unicode_codec(data: bytes) -> str:
    """Return the only codec that the data can be in, if it is Unicode. Many zero bytes mean UTF-16."""
    for mark, codec in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return codec
    start = data[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= max(len(start) // 4, 2 * min(even, odd)):
        return "utf-8"
    return "utf-16-le" if odd > even else "utf-16-be"


def _line_at(data: bytes, index: int) -> int:
    """Return the number of the line that has the byte at `index`."""
    return (data.count(b"\n", 0, index) or data.count(b"\r", 0, index)) + 1


def _refuse_long_lines(data: bytes, name: str) -> None:
    start = 0
    while (limit := start + MAX_LINE_BYTES) < len(data):
        end = max(data.rfind(b"\n", start, limit + 1), data.rfind(b"\r", start, limit + 1))
        if end < 0:
            raise PlantError(
                f"{name}, line {_line_at(data, start)}: this line is longer than {MAX_LINE_BYTES >> 20} MiB, the most "
                "that DANTE reads. Is it the right file, and has it kept its line ends?"
            )
        start = end + 1


def _sample(text: str, index: int) -> str:
    """Return a phrase that gives the line and the words around the character at `index`."""
    separators = r'[,;\t"\r\n]'
    before, after = text[max(index - 15, 0) : index], text[index : index + 25]
    words = re.split(separators, before)[-1] + re.split(separators, after)[0]
    line = (text.count("\n", 0, index) or text.count("\r", 0, index)) + 1
    return f"line {line} has {words.strip()!r}"


def _guess(data: bytes, first_stray: int, name: str, warn: Warn) -> str:
    """Decode data that is not pure UTF-8, when the plant names no code page.

    It is either UTF-8 with some text pasted in, or Windows-1252. `first_stray` is the index of its first byte that is
    not UTF-8.
    """
    valid = data.decode("utf-8", "ignore")
    strays = len(data) - len(valid.encode())
    is_mixed = len(valid) - len(valid.encode("ascii", "ignore")) >= strays
    del valid  # it can be large
    if not is_mixed and (found := _OTHER_SCRIPT.search(data)):
        line = _line_at(data, found.start())
        raise PlantError(f"{name}, line {line}: this is neither UTF-8 nor Windows-1252. {_REMEDY}")
    try:
        text = data.decode("utf-8", _WINDOWS_1252_HANDLER) if is_mixed else data.decode("cp1252")
    except UnicodeDecodeError as error:
        line = _line_at(data, error.start)
        raise PlantError(f"{name}, line {line}: this is not text in UTF-8 or Windows-1252. {_REMEDY}") from None
    problem = "is only partly UTF-8, and the rest" if is_mixed else "is not UTF-8, and"
    sample = _sample(text, len(data[:first_stray].decode(errors="ignore")) if is_mixed else first_stray)
    warn(f"{name} {problem} was read as Windows-1252, which is a guess: {sample}. {_REMEDY}")
    return text


def _decode_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode the bytes that are not UTF-8 as Windows-1252. This is an error handler for Python's codecs."""
    if isinstance(error, UnicodeDecodeError):
        with contextlib.suppress(UnicodeDecodeError):
            return error.object[error.start : error.end].decode("cp1252"), error.end
    raise error


codecs.register_error(_WINDOWS_1252_HANDLER, _decode_as_windows_1252)


def _decode_code_page(data: bytes, name: str, encoding: str, warn: Warn) -> str:
    """Decode data that is not pure UTF-8. It is in the plant's code page, or is UTF-8 with such lines pasted in."""
    codec = codec_of(encoding)
    lines = (line[0] for line in islice(re.finditer(rb"[^\r\n]+", data), _SAMPLE_LINES))
    votes = [_is_utf_8(line, codec) for line in lines if not line.isascii()]
    is_mixed = 2 * sum(votes) >= len(votes) > 0

    def as_utf_8(line: re.Match[bytes]) -> bytes:
        try:
            return line[0].decode().encode()
        except UnicodeDecodeError:
            return line[0].decode(codec).encode()

    try:
        text = re.sub(rb"[^\r\n]+", as_utf_8, data).decode() if is_mixed else data.decode(codec)
    except UnicodeDecodeError as error:
        raise PlantError(
            f"{name}, line {_line_at(data, data.find(error.object) + error.start)}: this is not text in {encoding}, "
            "the encoding that plant.toml names. Save the file as UTF-8."
        ) from None
    if is_mixed:
        warn(f"{name} seems to be partly UTF-8 and partly {encoding}, and was read so. Save it as UTF-8.")
    return text


def _is_utf_8(line: bytes, codec: str) -> bool:
    """Whether a line is valid UTF-8, and then has only letters that the plant's code page has too."""
    try:
        return bool(line.decode().encode("gbk" if codec == "gb18030" else codec))  # gb18030 has every letter
    except UnicodeError:
        return False


def _warn_if_ambiguous(data: bytes, text: str, name: str, encoding: str, warn: Warn) -> None:
    """Warn if valid UTF-8 may have been meant in the plant's code page.

    A few Chinese or Korean characters can be valid UTF-8 by chance, and then spell letters of other scripts.
    """
    codec, foreign = codec_of(encoding), re.compile("[\u0250-\u07ff]")
    if text.isascii() or re.search("[^\0-\u07ff]", text):
        return
    letters = "".join(filter(foreign.match, set(text)))
    if letters and not _is_utf_8(letters.encode(), codec) and len(data.decode(codec, "replace")) == len(text):
        sample = _sample(text, min(map(text.index, letters)))
        warn(
            f"{name} can be UTF-8 or {encoding}, and was read as UTF-8: {sample}. "
            "Save it as UTF-8 with a byte-order mark."
        )
