"""The C core over arbitrary memory. Each part is an allocation of its own, so AddressSanitizer sees every edge."""

import contextlib
import time
from array import array
from collections import deque
from random import Random

from chaos.fuzz.damage import damage, number
from dante.mailbox._core import Bell, DevilLiveness, Gather, Log, MapFault, Records, Ring, RoundRobin, Word


def _memory(*words: int) -> list[memoryview]:
    return [memoryview(bytearray(8 * count)) for count in words]


def ring(rng: Random) -> None:
    """Whatever comes out of a damaged ring went in, once and in order."""
    parts = data, head, tail, wants_room, reader, writer = _memory(rng.randint(2, 40), 1, 1, 1, 1, 1)
    bell, round_robin, sent = Bell(reader), RoundRobin(), deque[bytes]()
    mailbox = Ring(data, Word(head), Word(tail), Word(wants_room), bell, Bell(writer))
    mailbox.clear()
    round_robin.set_ring(rng.randrange(100), mailbox)
    # Indexes that another ring made: a pair that is possible, and has nothing to do with the data.
    forged = rng.random() < 0.3
    for _ in range(60):
        draw = rng.random()
        with contextlib.suppress(MapFault, ValueError):
            if draw < 0.45:
                if mailbox.put(message := rng.randbytes(rng.randrange(len(data) // 2)), number(rng) % 64):
                    sent.append(message)
            elif draw < 0.9:
                if (got := mailbox.get()) is not None and not forged and got != (sent.popleft() if sent else None):
                    raise AssertionError(f"nobody put {got!r}")
            elif draw < 0.94:
                bell.wait(bell.count(), 1e-6)
                round_robin.next()
                mailbox.peek()
            elif forged:
                other = Ring(_memory(99)[0], Word(head), Word(tail), Word(wants_room), bell, bell)
                other.put(bytes(rng.randrange(64)))
            else:
                damage(rng.choice([*parts, data, data, data]), rng)


def log(rng: Random) -> None:
    parts = data, head, oldest = _memory(rng.randint(2, 40), 1, 1)
    area, position = Log(data, Word(head), Word(oldest)), 0
    for _ in range(60):
        draw = rng.random()
        with contextlib.suppress(MapFault, ValueError):
            if draw < 0.55:
                area.append(rng.randbytes(rng.randrange(len(data))))
            elif draw < 0.92:
                position, _ = area.read(rng.choice((position, 0, number(rng))))
            else:
                damage(rng.choice(parts), rng)


def records(rng: Random) -> None:
    """Any offset and size, over any contents."""
    parts = data, incarnation, beat = _memory(rng.randint(1, 60), 1, 1)
    table, gathers = Records(data), list[tuple[Gather, int]]()
    Word(beat).store(time.monotonic_ns())

    def near() -> int:
        return rng.choice((1, 1, 1, -1)) * number(rng, len(data) // 2)

    for _ in range(40):
        offset, size = near(), near()
        with contextlib.suppress(MapFault, OverflowError):
            table.publish(offset, body := rng.randbytes(size % 256))
            if table.read(offset, len(body)) != body:
                raise AssertionError("a record is not what was published")
        damage(rng.choice([*parts, *[data] * 20]), rng)
        with contextlib.suppress(MapFault, OverflowError):
            table.writes(offset)
            table.read(offset, size)
        with contextlib.suppress(MapFault):
            table.changed(memoryview(array("Q", [near() % 2**64 for _ in range(rng.randint(1, 6))])))
        with contextlib.suppress(MapFault, OverflowError):
            source = DevilLiveness(table, Word(incarnation), 0, Word(beat), 10**12, rng.choice((0, near())))
            places = [(source, offset, size, rng.choice((0, near())), rng.choice("dq?x")), None]
            gathers.append((Gather(tuple(rng.choices(places, k=(count := rng.randrange(4))))), count))
        for gather, count in gathers[-3:]:
            gather.first()
            with contextlib.suppress(ValueError):
                gather.into(bytearray(8 * rng.choice((count, 1))))
