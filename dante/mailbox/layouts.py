"""Every binary layout of the map, declared once. Hot paths use the offsets and `struct` codecs derived here."""

import struct
from typing import Any

from construct import Array, Bytes, Float64n, Int8un, Int16un, Int32un, Int64un, Padding, Struct

from dante.mailbox._core import Bell, Word

FORMAT_VERSION = 2
KIB = 1024
MIB = 1024 * KIB

CONSOLES = range(100, 200)
# Numbers for STOP alone, which its sender takes when all of CONSOLES are in use. Only the centre serves them.
SPARE_CONSOLES = range(96, 100)
CONSOLE_SLOTS = range(SPARE_CONSOLES.start, CONSOLES.stop)
CARON = 200
LOGGER = 201
DEVILS = range(300, 400)


class Layout:
    """A `construct` declaration, with its size, its fields' offsets and a `struct` codec."""

    def __init__(self, *fields: Any) -> None:
        self.declaration = Struct(*fields)
        self.size: int = self.declaration.sizeof()
        self.spans: dict[str, slice] = {}
        formats, at = [], 0
        for field in fields:
            size = field.sizeof()
            if field.name:
                self.spans[field.name] = slice(at, at + size)
            formats.append(getattr(field.subcon, "fmtstr", f"={size}s")[1:] if field.name else f"{size}x")
            at += size
        self.codec = struct.Struct("=" + "".join(formats))

    def offset(self, name: str) -> int:
        return int(self.spans[name].start)

    def view(self, memory: memoryview, name: str) -> memoryview:
        return memory[self.spans[name]]

    def word(self, memory: memoryview, name: str) -> Word:
        return Word(self.view(memory, name))

    def bell(self, memory: memoryview, name: str) -> Bell:
        return Bell(self.view(memory, name))


def _lines(*groups: list[str]) -> list[Any]:
    """Words in groups, each group on its own cache line, so that two writers never share one."""
    return [part for names in groups for part in (*(name / Int64un for name in names), Padding(64 - 8 * len(names)))]


def whole_words(size: int) -> int:
    return -(-size // 8) * 8


def record_size(body: int) -> int:
    """A record is a word that seals it, and two copies of its body."""
    return 8 + 2 * body


RING_CONTROL = Layout(*_lines(["head"], ["tail", "wants_room"]))
LOG_CONTROL = Layout(*_lines(["head", "oldest"], ["kept"]))  # the Logger writes `kept`

# CARON's part. The element list and the three log areas follow CENTRAL, with the sizes that its identity gives.

CENTRAL_IDENTITY = Layout(
    "magic" / Bytes(8),
    "version" / Int64un,
    "size" / Int64un,
    "directory_size" / Int64un,
    "timeout" / Float64n,
    "plant" / Bytes(88),
)
CPU_STATUS = Layout(
    *(name / Int64un for name in ("state", "incarnation", "edition", "faults", "pending")),  # written by CARON
    *(name / Int64un for name in ("resets", "pid", "starts")),  # written by the supervisor
)
CONSOLE_SLOT = Layout(
    "magic" / Bytes(64),
    *_lines(["counter", "pid", "lease"], ["bell"]),
    "up" / RING_CONTROL.declaration,
    "down" / RING_CONTROL.declaration,
    "up_data" / Bytes(8 * KIB),
    "down_data" / Bytes(8 * KIB),
)
GRANT = Layout("incarnation" / Int64un, "role" / Int64un, "user" / Bytes(32), "patterns" / Bytes(320))
HOST_LIST_SIZE = 16 * KIB
# All zero in a plant on one host. See `mailbox.hosts`.
HOSTS = Layout(
    *_lines(["first_console", "consoles", "pid"], ["beat"]),
    "lent" / Array(len(DEVILS), Int64un),
    "restarts" / Array(len(DEVILS), Int64un),
    "list" / Bytes(record_size(HOST_LIST_SIZE)),
)
# DEVILs map the bell's page, and nothing else of this part. 64 KiB is the largest page that Linux uses.
_LARGEST_PAGE = 64 * KIB
_CENTRAL_HEAD = Layout(
    "identity" / CENTRAL_IDENTITY.declaration,
    *_lines(["term", "beat", "counter", "directory_seen"], ["has_users", "run"]),
    "caron_status" / CPU_STATUS.declaration,
    "logger_status" / CPU_STATUS.declaration,
    "console_status" / Array(len(CONSOLE_SLOTS), CPU_STATUS.declaration),
    "devil_status" / Array(len(DEVILS), CPU_STATUS.declaration),
    "hosts" / HOSTS.declaration,
)
CENTRAL = Layout(
    *_CENTRAL_HEAD.declaration.subcons,
    Padding(_LARGEST_PAGE - _CENTRAL_HEAD.size),
    "bell" / Int64un,
    Padding(_LARGEST_PAGE - 8),
    "consoles" / Array(len(CONSOLE_SLOTS), CONSOLE_SLOT.declaration),
    "grants" / Bytes(len(CONSOLE_SLOTS) * record_size(GRANT.size)),
)
DIRECTORY_HEAD = Layout("windows" / Int32un, "elements" / Int32un, "group_bytes" / Int64un)
DIRECTORY_WINDOW = Layout("cpu" / Int64un, "offset" / Int64un, "size" / Int64un, "edition" / Int64un)
DIRECTORY_ELEMENT = Layout("name" / Bytes(8), "cpu" / Int16un)
LOG_ENTRY = Layout(
    "number" / Int64un,
    "time_ns" / Int64un,
    "ends" / Int64un,  # in the command log: the number of the command whose outcome this entry is, or 0
)

# A DEVIL's window. The classes' descriptions, the name table and the records follow WINDOW.

WINDOW_IDENTITY = Layout("magic" / Bytes(8), "version" / Int64un, "cpu" / Int64un, "size" / Int64un, Padding(32))
QUEUE_LIST_SIZE = 32 * KIB
WINDOW = Layout(
    "identity" / WINDOW_IDENTITY.declaration,
    *_lines(
        ["incarnation", "beat", "left", "classes_size", "name_slots", "trace_size"],
        ["counter", "in_progress", "waiting"],
        ["term", "lease"],  # written by CARON
        ["bell"],
    ),
    "up" / RING_CONTROL.declaration,
    "down" / RING_CONTROL.declaration,
    "up_data" / Bytes(128 * KIB),
    "down_data" / Bytes(32 * KIB),
    "queue_list" / Bytes(record_size(QUEUE_LIST_SIZE)),
)
CLASSES_HEAD = Layout("check" / Int32un)  # a CRC-32 of the descriptions that follow
NAME_ENTRY = Layout(
    "name" / Bytes(8),
    "class_index" / Int32un,
    "record" / Int32un,
    "static" / Int32un,
    "static_size" / Int32un,
    "check" / Int32un,  # a CRC-32 of the fields above and the static record
)
# What every dynamic record starts with. The class's readings follow, then RECORD_TAIL.
RECORD_HEAD = Layout(
    "good_until" / Int64un,  # monotonic nanoseconds; 0 while the record is invalid
    "time" / Float64n,
    "online" / Int8un,
    "bypass" / Int8un,
    "remote" / Int8un,
    "busy" / Int8un,
    "running_service" / Bytes(4),
    "owner" / Int32un,
    "waiting_commands" / Int32un,
    "reserved_at" / Float64n,
    "fraction_done" / Float64n,
)
REASON_BYTES = 96
RECORD_TAIL = Layout(
    "failing" / Int64un,  # is it invalid for want of a successful reading, rather than by the class's own word?
    "quality_reason" / Bytes(REASON_BYTES),
)

# What goes before the text of every message.
FRAME = Layout(
    "kind" / Int8un,
    "flags" / Int8un,
    "console" / Int16un,
    Padding(4),
    "incarnation" / Int64un,
    "ticket" / Int64un,
    "term" / Int64un,
    "time_ns" / Int64un,
)
PARENT = Layout("number" / Int64un)  # of the command on whose behalf a DEPUTY sends
ROSTER_ENTRY = Layout("incarnation" / Int64un)
