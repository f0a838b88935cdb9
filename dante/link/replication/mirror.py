"""Writing another host's window into this map, with every time in it turned into this host's."""

import contextlib
import struct
import zlib
from collections import deque

from dante.link.replication.publisher import BEAT_BODY, PIECE, TABLE_WORDS, TABLES_HEAD, RecordIndex
from dante.link.transport import wire
from dante.link.transport.session import LinkSession
from dante.link.transport.wire import ProtocolError
from dante.mailbox._core import MapFault
from dante.mailbox.layouts import KIB, RECORD_HEAD, WINDOW
from dante.mailbox.logs import LogArea, LogEntry
from dante.mailbox.window import Window

_GOOD_UNTIL, _TIME, _RESERVED_AT = (RECORD_HEAD.offset(name) for name in ("good_until", "time", "reserved_at"))
_WORD, _DOUBLE = struct.Struct("=Q"), struct.Struct("=d")
_AUDIT_BYTES = 64 * KIB


class WindowMirror:
    """It asks for what it lacks, and passes on no beat while it may have missed a record: so a value that is out of
    date never looks good. Raises ProtocolError."""

    _session: LinkSession

    def __init__(self, window: Window) -> None:
        self._window = window
        self._incarnation = 0  # that of the tables
        self._shape: RecordIndex | None = None
        self._timed: set[int] = set()
        self._versions: dict[int, int] = {}
        self._trace: LogArea | None = None
        self._checks: deque[tuple[slice, int]] = deque()
        self._asked = self._missed = False
        self.is_whole = False
        self.is_held = False  # while it is, the window stays as dead as it is
        with contextlib.suppress(MapFault):  # what an earlier link process has left is good to build on
            if incarnation := window.incarnation.load():
                self._adopt(incarnation)

    def begin(self, session: LinkSession) -> None:
        self._session, self._versions = session, {}
        self._asked = self._missed = self.is_whole = False

    def _adopt(self, incarnation: int) -> None:
        self._shape, self._trace = RecordIndex(self._window), self._window.trace()
        if self._trace:
            self._trace.take_over()
        self._incarnation, self._timed, self._versions = incarnation, set(self._shape.offsets.values()), {}
        end, memory = self._shape.tables_end, self._window.memory
        parts = [slice(at, min(at + _AUDIT_BYTES, end)) for at in range(WINDOW.size, end, _AUDIT_BYTES)]
        parts += [WINDOW.spans[name] for name in TABLE_WORDS[1:]]
        self._checks = deque((part, zlib.crc32(memory[part])) for part in parts)

    def audit(self) -> None:
        """At each beat, a part of the tables in turn. If they are damaged they are fetched again."""
        if self.is_whole:
            self._checks.rotate()
            part, check = self._checks[0]
            if self._window.incarnation.load() != self._incarnation or zlib.crc32(self._window.memory[part]) != check:
                self._window.incarnation.store(0)
                self.forget()

    def doubt(self) -> None:
        """Something that was broadcast has been lost."""
        self.is_whole, self._missed = False, self._asked

    def forget(self) -> None:
        """The window has been made blank."""
        self._incarnation, self._shape = 0, None
        self.doubt()

    def take(self, kind: int, body: bytes, now: int) -> None:
        if kind == wire.RECORDS:
            self._take_records(body)
        elif kind == wire.BEAT:
            self._take_beat(body, now)
        elif kind == wire.TABLES:
            self._take_tables(body)
        elif kind == wire.WHOLE:
            self._asked = False
            if self._shape and wire.fields(wire.NUMBER, body)[0] == self._incarnation and not self._missed:
                self.is_whole = True
                self._window.incarnation.store(self._incarnation)
        elif kind == wire.TRACE:
            self._take_trace(body)

    def pass_over(self, kind: int) -> None:
        """An item that came while the window was not to be touched."""
        if kind in (wire.TABLES, wire.WHOLE):
            self._asked = False
        self.doubt()

    def _ask(self) -> None:
        self._asked, self._missed = True, False
        self._session.post(wire.WANT, self._window.cpu, wire.NUMBER.codec.pack(self._incarnation))

    def _take_beat(self, body: bytes, now: int) -> None:
        window = self._window
        incarnation, beat, left, counter, in_progress, waiting = wire.fields(BEAT_BODY, body)
        window.orderly_exit.store(left)
        if incarnation != self._incarnation:
            self.doubt()
        if not beat or incarnation != self._incarnation:
            window.beat.store(0)
        elif self.is_whole and not self.is_held:
            window.in_progress.store(in_progress)
            window.waiting.store(waiting)
            window.beat.store(min(self._session.clock.earliest(beat), now))
            window.counter.store(counter)
        if incarnation and not self._asked and not (self.is_whole and incarnation == self._incarnation):
            self._ask()

    def _take_tables(self, body: bytes) -> None:
        window, (incarnation, *sizes) = self._window, wire.fields(TABLES_HEAD, body)
        tables, room = body[TABLES_HEAD.size :], len(window.memory) - WINDOW.size
        if len(tables) > room:
            raise ProtocolError(f"the tables of CPU {window.cpu} do not fit its window")
        self.forget()
        window.beat.store(0)
        window.incarnation.store(0)
        window.memory[WINDOW.size :] = tables.ljust(room, b"\0")
        for name, size in zip(TABLE_WORDS[1:], sizes, strict=True):
            WINDOW.word(window.memory, name).store(size)
        try:
            self._adopt(incarnation)
        except MapFault as fault:
            raise ProtocolError(f"CPU {window.cpu} has {fault}") from None
        self._ask()

    def _pieces(self, body: bytes) -> list[tuple[int, int, bytes]]:
        """The offset, the version and the whole body of each record in an item."""
        pieces: list[tuple[int, int, bytes]] = []
        if self._shape is None or not self._is_current(body):
            return pieces
        sizes, at, length, clock = self._shape.sizes, wire.NUMBER.size, len(body), self._session.clock
        while at < length:
            offset, size, version = wire.fields(PIECE, body, at)
            at += PIECE.size + size
            if at > length or size > sizes.get(offset, -1):
                raise ProtocolError(f"CPU {self._window.cpu} has no record of {size} bytes at {offset}")
            record = bytearray(body[at - size : at].ljust(sizes[offset], b"\0"))
            if offset in self._timed:
                _WORD.pack_into(record, _GOOD_UNTIL, clock.earliest(_WORD.unpack_from(record, _GOOD_UNTIL)[0]))
                for place in (_TIME, _RESERVED_AT) if clock.wall_ahead else ():
                    if moment := _DOUBLE.unpack_from(record, place)[0]:
                        _DOUBLE.pack_into(record, place, moment - clock.wall_ahead / 1e9)
            pieces.append((offset, version, bytes(record)))
        return pieces

    def _is_current(self, body: bytes) -> bool:
        return bool(wire.fields(wire.NUMBER, body)[0] == self._incarnation)

    def _take_records(self, body: bytes) -> None:
        pieces, versions = self._pieces(body), self._versions
        if not pieces and not self._is_current(body):  # the original has moved on
            self._window.beat.store(0)
        for offset, version, record in pieces:
            # It may come by two roads: with the end of a command, and with all that has changed.
            if version > versions.get(offset, -1):
                versions[offset] = version
                self._window.records.publish(offset, record)

    def _take_trace(self, body: bytes) -> None:
        for offset, number, record in self._pieces(body):
            try:
                if self._trace:
                    time_ns = int(_DOUBLE.unpack_from(record, _TIME)[0] * 1e9)
                    self._trace.append_copy(LogEntry(number, time_ns, offset, record))
            except (ValueError, OverflowError, struct.error):
                raise ProtocolError(f"the trace of CPU {self._window.cpu} has an impossible entry") from None
