"""Message formats: a binary frame (`layouts.FRAME`) and then text in fixed-width fields."""

import json
import re
import time
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from dante.errors import Code, CommandError, Location
from dante.mailbox.layouts import FRAME

MAX_TEXT = 4096
EVERYONE = 0
ELEMENT_NAME = re.compile(r"[A-Z0-9][A-Z0-9*_]{7}")
SERVICE_CODE = re.compile(r"[A-Z][A-Z0-9_]{0,3}")
STOP = "STOP"
RELEASE = "RELE"
# Requests for measurements on demand: for so many, and until further notice.
DEMAND, WANT = DEMAND_SERVICES = ("DMND", "WANT")
# A service that starts with this goes to the Logger, whatever its element. No class can have one.
LOGGER_SERVICE_PREFIX = "@"
RESERVE = "RESV"
SYNCHRONOUS_RAMP = "SRMP"  # a supply's part in a synchronous ramp
# Commands leave this much of a mailbox free. STOP and notices may use it, so they pass where commands are held up.
URGENT_RESERVE = 1024

# Kinds of frame. Those from HELLO on carry no text: they tell who is attached, or halt commands sent TOGETHER.
COMMAND, DONE, ERRO, WARN, HELLO, BYE, DIED, ROSTER, HALT = range(1, 10)
# From a crate's link to CARON: a STOP that it served by itself, as a `PastStop`. CARON's answer has no text.
PAST_STOP = 10
# Flags of a command. CARON alone sets EXPERT. With TOGETHER, the frame's time is the monotonic start that the command
# shares with others. With DEPUTY, a logical element sends it, and `layouts.PARENT` lies between frame and text.
# With LEASED, it counts only while its slot's lease lasts.
# With DIRECT, it is a STOP that a crate's link passes from a console to a DEVIL while CARON is out of reach. The
# frame's time is then the monotonic time by which it must start, and towards the DEVIL its term is that DEVIL's
# incarnation.
LATEST, EXPERT, GROUPED, DEPUTY, LEASED, DIRECT = 1, 2, 4, 8, 16, 32
WORDS = {DONE: b"DONE", ERRO: b"ERRO", WARN: b"WARN"}

pack_frame = FRAME.codec.pack
unpack_frame = FRAME.codec.unpack_from
TEXT_AT = FRAME.size

_CONTROL = r"\x00-\x1f\x7f-\x9f\u2028\u2029"
_PARMS = rf"(?: ([^{_CONTROL}]*))?"
_COMMAND = re.compile(r"([0-9]{3}) ([!-~][ -~]{3}) ([!-~][ -~]{7})" + _PARMS)
_HEAD = len("100 SETT QUATM001")
_REPORT = re.compile(r"(ERRO|WARN) ([0-9]{3}) ([0-9]{3}) ([!-~][ -~]{15}) ([!-~][ -~]{15})" + _PARMS)
_NOTICE = re.compile(r"[0-9]{6}-[0-9]{6}\.[0-9]{3} • (ERRO|WARN) ([0-9]{3}) ([ -~]{16}) ([ -~]{16})" + _PARMS)
_PAST_STOP = re.compile(r"(.{1,32})\n(.{0,64})\n([0-9]{3} STOP [ -~]{8})\n([!-~]{0,16})\n([0-9]{1,15})\n([0-9]{1,15})")
_UNPRINTABLE = re.compile(rf"[{_CONTROL}\ud800-\udfff]")
_BARE = re.compile(rf'[^\s"{_CONTROL}\ud800-\udfff]+')
_TOKEN = re.compile(r' *(?:("(?:[^"\\]|\\.)*")|([^ "]+))(?= |$)')
_FIELD = re.compile(r"[!-~]+")
# What is left for parameters in the longer of an error's two forms.
_MAX_DETAIL = MAX_TEXT - len("YYMMDD-hhmmss.mmm • ERRO 300 ".encode()) - 2 * 17


class Notice(NamedTuple):
    """An error or a warning, without its addressee."""

    kind: int
    cpu: int
    code: str
    location: str
    detail: str


class PastStop(NamedTuple):
    """A STOP that did not pass CARON, as it is told to CARON afterwards."""

    host: str
    user: str
    text: str  # the command, with its sender's number
    outcome: str  # an error's code, or nothing if it was done
    duration_ns: int
    lost_before: int = 0  # how many earlier ones there was no room to keep


def printable(text: str) -> str:
    """One line that is safe in a log or on a terminal, whatever a device or a user put in it."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def clip_utf8(text: str, size: int) -> bytes:
    """UTF-8 of at most `size` bytes, never cut inside a character."""
    encoded = text.encode(errors="replace")
    return encoded if len(encoded) <= size else encoded[:size].decode(errors="ignore").encode()


def format_parameter(value: object) -> str:
    """A parameter as it stands in a command. Text that is not one plain word is quoted as in JSON."""
    if type(value) is float:
        return repr(value)
    if isinstance(value, Enum):
        value = value.value if isinstance(value.value, str) else value.name
    if getattr(value, "ndim", 0) == 1:  # numpy's own text rounds the items, and leaves out those of a long array
        value = f"[{' '.join(map(str, value.tolist()))}]"  # type: ignore[attr-defined]
    text = str(value)
    if _BARE.fullmatch(text):
        return text
    return _UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text, ensure_ascii=False))


def split_parameters(text: str) -> list[str]:
    """The reverse of `spell_parameter` for a whole list. Raises ValueError on bad quoting."""
    if '"' not in text:
        return text.split()
    words, at, text = [], 0, text.rstrip(" ")
    while at < len(text):
        token = _TOKEN.match(text, at)
        if token is None:
            raise ValueError("a quotation mark is out of place or not closed")
        words.append(token[2] or json.loads(token[1]))
        at = token.end()
    return words


@lru_cache(maxsize=4096)
def _command_head(service: str, element: str) -> str:
    if len(service) > 4 or not _FIELD.fullmatch(service):
        detail = f"{service[:40]!r} is no service; a service has up to 4 characters and comes first: SETT QUATM001."
        raise CommandError(Code.SERVICE_NOT_FOUND, Location.CONSOLE_SEND, detail)
    if len(element) > 8 or not _FIELD.fullmatch(element):
        detail = f"{element[:40]!r} is no element; a name has 8 characters, like QUATM001."
        raise CommandError(Code.BAD_ELEMENT_NAME, Location.CONSOLE_SEND, detail)
    return f"{service:4} {element:8}".upper()


def command_text(console: int, service: str, element: str, parameters: Iterable[object]) -> bytes:
    text = " ".join([f"{console:03} {_command_head(service, element)}", *map(format_parameter, parameters)]).encode()
    if len(text) > MAX_TEXT:
        raise too_long(len(text), Location.CONSOLE_SEND)
    return text


def too_long(length: int, location: Location) -> CommandError:
    return CommandError(Code.MESSAGE_TOO_LONG, location, f"The message has {length} bytes; the most is {MAX_TEXT}.")


def malformed(text: bytes, wanted: str, location: Location) -> CommandError:
    return CommandError(Code.BAD_MESSAGE, location, f"{text[:60]!r} is not {wanted}.")


def _fields(pattern: re.Pattern[str], text: bytes, wanted: str, location: Location) -> tuple[str, ...]:
    if len(text) > MAX_TEXT:
        raise too_long(len(text), location)
    try:
        found = pattern.fullmatch(text.decode())
    except UnicodeDecodeError:
        found = None
    if found is None:
        raise malformed(text, wanted, location)
    return found.groups("")


@lru_cache(maxsize=4096)
def _parse_head(head: bytes, console: int) -> tuple[str, str] | None:
    found = _COMMAND.fullmatch(head.decode())
    return (found[2].rstrip(), found[3].rstrip()) if found and int(found[1]) == console else None


def parse_command(text: bytes, console: int, location: Location) -> tuple[str, str, str]:
    """The service, the element and the parameters of a command that must come from `console`."""
    if len(text) <= MAX_TEXT and text.isascii() and text[_HEAD : _HEAD + 1] in (b"", b" "):  # the usual, done quickly
        parameters = text[_HEAD + 1 :].decode()
        if parameters.isprintable() and (head := _parse_head(text[:_HEAD], console)):
            return head[0], head[1], parameters
    sender, service, element, parameters = _fields(_COMMAND, text, "a command", location)
    if int(sender) != console:
        raise malformed(text, f"a command from console {console}", location)
    return service.rstrip(), element.rstrip(), parameters


def _notice_tail(notice: Notice) -> bytes:
    fields = f"{notice.code:16} {notice.location:16}".encode()
    return b"%b %b" % (fields, clip_utf8(printable(notice.detail), _MAX_DETAIL)) if notice.detail else fields


def report_text(notice: Notice, to: int) -> bytes:
    """An error or a warning on its way from a DEVIL to CARON."""
    return b"%b %03d %03d %b" % (WORDS[notice.kind], notice.cpu, to, _notice_tail(notice))


def parse_report(text: bytes, devil: int) -> tuple[Notice, int]:
    """A DEVIL's error or warning, and its addressee."""
    word, cpu, to, *rest = _fields(_REPORT, text, "an error or a warning", Location.CARON_READ_DEVIL)
    if int(cpu) != devil:
        raise malformed(text, f"a message from DEVIL {devil}", Location.CARON_READ_DEVIL)
    return _notice(word, cpu, *rest), int(to)


def past_stop_text(stop: PastStop) -> bytes:
    return "\n".join(printable(str(part)) for part in stop).encode()


def parse_past_stop(text: bytes) -> PastStop:
    host, user, command, outcome, duration, lost = _fields(_PAST_STOP, text, "a STOP", Location.CARON_READ_DEVIL)
    return PastStop(host, user, command, outcome, int(duration), int(lost))


def notice_text(notice: Notice, time_ns: int) -> bytes:
    """An error or a warning as consoles and the log areas get it."""
    return b"%b%b %03d %b" % (stamp(time_ns), WORDS[notice.kind], notice.cpu, _notice_tail(notice))


def parse_notice(text: bytes) -> Notice:
    return _notice(*_fields(_NOTICE, text, "an error or a warning", Location.CONSOLE_RECEIVE))


def _notice(word: str, cpu: str, code: str, location: str, detail: str) -> Notice:
    return Notice(ERRO if word == "ERRO" else WARN, int(cpu), code.rstrip(), location.rstrip(), detail)


@lru_cache(maxsize=1)
def _stamp_of_millisecond(millisecond: int) -> bytes:
    second, fraction = divmod(millisecond, 1000)
    return f"{time.strftime('%y%m%d-%H%M%S', time.gmtime(second))}.{fraction:03} • ".encode()


def stamp(time_ns: int) -> bytes:
    """CARON's time stamp in UTC, and the bullet that follows it."""
    return _stamp_of_millisecond(time_ns // 1_000_000)
