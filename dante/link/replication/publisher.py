"""Reading a window for those who mirror it: its tables, its beats, and the records that have changed."""

import contextlib
import itertools
from array import array
from collections.abc import Iterable, Iterator

from construct import Int32un, Int64un

from dante.link.transport import wire
from dante.mailbox._core import MapFault
from dante.mailbox.alarm_board import ALARM_BOARD_SIZE
from dante.mailbox.layouts import KIB, LOGGER, QUEUE_LIST_SIZE, WINDOW, Layout, record_size
from dante.mailbox.records import record_layout
from dante.mailbox.window import Window

BEAT_WORDS = ("incarnation", "beat", "left", "counter", "in_progress", "waiting")
BEAT_BODY = wire.words(*BEAT_WORDS)
TABLE_WORDS = ("incarnation", "classes_size", "name_slots", "trace_size")
TABLES_HEAD = wire.words(*TABLE_WORDS)
# Before each record or entry of a trace.
# The version grows with each reading. A body travels without the zeros at its end.
PIECE = Layout("offset" / Int32un, "size" / Int32un, "version" / Int64un)
_ITEM_BYTES = 60 * KIB
# In place of a record that cannot be had. A mirror then stops showing the one from before the command as good.
_NO_INCARNATION = wire.NUMBER.codec.pack(0)


class RecordIndex:
    """Where the records of one incarnation lie. Raises MapFault if the tables are impossible."""

    def __init__(self, window: Window) -> None:
        self.offsets: dict[bytes, int] = {}
        self.sizes: dict[int, int] = {}
        if window.cpu == LOGGER:
            self.sizes[WINDOW.size], self.tables_end = ALARM_BOARD_SIZE, WINDOW.size
            return
        try:
            sizes = [record_layout(described.readings).size for described in window.classes()]
            for entry in window.entries():
                if entry.checked(bytes(window.memory[entry.static : entry.static + entry.static_size])) != entry:
                    raise MapFault("damaged entry")
                self.offsets[entry.name], self.sizes[entry.record] = entry.record, sizes[entry.class_index]
        except Exception as error:  # the tables may be anything
            raise MapFault(f"impossible tables ({type(error).__name__})") from None
        room = len(window.memory)
        if not self.sizes or any(
            at < WINDOW.size or size <= 0 or (at | size) % 8 or at + record_size(size) > room
            for at, size in self.sizes.items()
        ):
            raise MapFault("impossible records")
        self.tables_end = min(self.sizes)
        self.sizes[WINDOW.offset("queue_list")] = QUEUE_LIST_SIZE


class WindowPublisher:
    """Its methods return items, ready for a stream."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._words = [WINDOW.word(window.memory, name) for name in BEAT_WORDS]
        self._incarnation = 0
        self._shape: RecordIndex | None = None
        self._notes = memoryview(array("Q"))  # for `Records.changed`
        self._indexes: dict[int, int] = {}
        self._versions = itertools.count()
        self._told: list[int] = []
        self._trace_at: int | None = None
        self._follow()  # now: for a large plant it takes long enough to cost a session

    def _follow(self) -> RecordIndex | None:
        incarnation = self._window.incarnation.load()
        if incarnation != self._incarnation:
            self._incarnation, self._shape, self._trace_at = incarnation, None, None
            with contextlib.suppress(MapFault):
                shape = RecordIndex(self._window) if incarnation else None
                if shape and self._is_current():
                    self._notes = memoryview(array("Q", (word for offset in shape.sizes for word in (offset, 0))))
                    self._window.records.changed(self._notes)
                    self._shape, self._indexes = shape, {offset: 2 * at for at, offset in enumerate(shape.sizes)}
        return self._shape

    def _is_current(self) -> bool:
        return self._window.incarnation.load() == self._incarnation

    def forget_reader(self) -> None:
        self._told, self._trace_at = [], None

    def beat(self) -> list[int]:
        """To be taken before all that it vouches for, and given to `news`."""
        return [word.load() for word in self._words]

    def news(self, beat: list[int], is_due: bool) -> list[bytes]:
        """The records that have changed since the last call, and then the beat if it is new or due."""
        items: list[bytes] = []
        if self._follow():
            if changed := self._window.records.changed(self._notes):
                items += self._records(changed)
            items += self._trace()
        if is_due or beat != self._told:
            self._told = beat
            items.append(wire.item(wire.BEAT, self._window.cpu, BEAT_BODY.codec.pack(*beat)))
        return items

    def record(self, name: bytes, is_for_all: bool = False) -> bytes | None:
        """The body of an item with one element's record, to go ahead of the end of its command."""
        shape = self._follow()
        if shape is None or not self._window.beat.load():
            return _NO_INCARNATION
        if name not in shape.offsets:
            return None
        offset = shape.offsets[name]
        if is_for_all:  # so `news` need not tell of it again
            at = self._indexes[offset]
            self._window.records.changed(self._notes[at : at + 2])
        body = wire.NUMBER.codec.pack(self._incarnation) + self._piece(shape, offset)
        return body if self._is_current() else _NO_INCARNATION

    def _piece(self, shape: RecordIndex, offset: int) -> bytes:
        try:
            body = self._window.records.read(offset, shape.sizes[offset]).rstrip(b"\0")
        except MapFault:  # it is whole again after its next write, and until then blank, which is not good
            body = b""
        return PIECE.codec.pack(offset, len(body), next(self._versions)) + body

    def _packed(self, kind: int, pieces: Iterable[bytes]) -> Iterator[bytes]:
        incarnation, batch = self._incarnation, bytearray()

        def finished() -> Iterator[bytes]:
            if batch and self._window.incarnation.load() == incarnation:
                yield wire.item(kind, self._window.cpu, wire.NUMBER.codec.pack(incarnation) + batch)
            batch.clear()

        for piece in pieces:
            batch.extend(piece)
            if len(batch) >= _ITEM_BYTES:
                yield from finished()
        yield from finished()

    def _records(self, offsets: Iterable[int]) -> Iterator[bytes]:
        shape = self._shape
        return self._packed(wire.RECORDS, (self._piece(shape, offset) for offset in offsets) if shape else ())

    def _trace(self) -> Iterable[bytes]:
        try:
            if self._trace_at is None or (area := self._window.trace()) is None:
                return ()
            self._trace_at, entries = area.read(self._trace_at)
        except MapFault:
            return ()
        pieces = (PIECE.codec.pack(each.ends, len(each.text), each.number) + each.text for each in entries)
        return self._packed(wire.TRACE, pieces)

    def wanted(self, held: int, with_trace: bool = False) -> Iterator[bytes]:
        """For a mirror that has the tables of the incarnation `held`: all records, or else the present tables."""
        window, shape = self._window, self._follow()
        incarnation = self._incarnation if shape else 0
        if shape and held != incarnation:
            head = TABLES_HEAD.codec.pack(*(WINDOW.word(window.memory, name).load() for name in TABLE_WORDS))
            tables = head + window.memory[WINDOW.size : shape.tables_end]
            if self._is_current():
                yield wire.item(wire.TABLES, window.cpu, tables)
                return
        elif shape:
            self._trace_at = 0 if with_trace else None
            yield from self._records(shape.sizes)
        is_whole = held == incarnation == window.incarnation.load()
        yield wire.item(wire.WHOLE, window.cpu, wire.NUMBER.codec.pack(incarnation if is_whole else 0))
        self._told = []
