from typing import Any, final

class MapFault(Exception):
    """Memory in the map holds something impossible."""

@final
class Word:
    """An unsigned 64-bit cell. Loads and stores are ordered against all other accesses."""
    def __new__(cls, memory: memoryview, /) -> Word: ...
    def load(self) -> int: ...
    def store(self, value: int, /) -> None: ...

@final
class Bell:
    """Wakes a waiting process. Take `count()`, look for work, and if there is none `wait()` with that count."""
    def __new__(cls, memory: memoryview, /) -> Bell: ...
    def count(self) -> int: ...
    def ring(self) -> None: ...
    def wait(self, count: int, seconds: float, for_answer: bool = False, /) -> None:
        """`for_answer`: the waiter has just passed a command on, so a ring is likely soon."""

@final
class Ring:
    """A mailbox with one writer and one reader."""
    def __new__(
        cls, data: memoryview, head: Word, tail: Word, wants_room: Word, reader_bell: Bell, writer_bell: Bell, /
    ) -> Ring: ...
    def put(self, message: bytes, reserve: int = 0, /) -> bool:
        """False if fewer than `reserve` bytes would stay free. The writer's bell then rings at the next read."""
    def get(self) -> bytes | None: ...
    def peek(self) -> bytes | None: ...
    def clear(self) -> None:
        """Make it empty, while neither side uses it. Memory of zeros is no ring until this is done."""
    def used(self) -> int: ...

@final
class RoundRobin:
    """Round-robin over mailboxes: it has a hundred places for rings, and visits them in turn."""
    def set_ring(self, place: int, ring: Ring | None, /) -> None:
        """Put a ring in a place, or empty the place with None."""
    def next(self) -> int | None:
        """The place, after the one last returned, of the next ring that is not empty."""

@final
class Log:
    """A ring that overwrites its oldest entries, with one writer and any number of readers."""
    def __new__(cls, data: memoryview, head: Word, oldest: Word, /) -> Log: ...
    def append(self, entry: bytes, /) -> None: ...
    def read(self, position: int, /) -> tuple[int, list[bytes]]:
        """The position to read from next time, and the entries that remain from `position` on."""

@final
class Records:
    """Memory that holds sequence-locked records. A body is a whole number of words."""
    def __new__(cls, memory: memoryview, /) -> Records: ...
    def publish(self, offset: int, body: bytes, /) -> None: ...
    def read(self, offset: int, size: int, /) -> bytes:
        """Raises MapFault unless the body is the one that was published last."""
    def writes(self, offset: int, /) -> int: ...
    def changed(self, notes: memoryview, /) -> list[int]:
        """The offsets of those that were written since the last call. `notes` has two words for each record to look
        at: its offset, and one that this keeps."""

@final
class DevilLiveness:
    """Checks that a DEVIL's incarnation is unchanged and its beat is recent. Otherwise its values are stale."""
    def __new__(
        cls, records: Records, incarnation: Word, expected: int, beat: Word, timeout_ns: int, good_until_at: int, /
    ) -> DevilLiveness: ...
    def live(self) -> bool: ...

@final
class Gather:
    """Numbers in records. A place is (source, record's offset, body's size, field's offset, struct code)."""
    def __new__(cls, places: tuple[tuple[DevilLiveness, int, int, int, str] | None, ...], /) -> Gather: ...
    def first(self) -> float | int | bool | None:
        """The first place's value, or None unless it is good."""
    def into(self, doubles: Any, /) -> bool:
        """Fill an array, with NaN for what is not good. False if a source is no longer live."""
