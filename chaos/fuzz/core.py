"""The C core over arbitrary memory. Each part is an allocation of its own, so AddressSanitizer sees every edge."""

import contextlib
import time
from array import array
from collections import deque
from random import Random

from chaos.fuzz.damage import damage, number
from dante.mailbox._core import Bell, Gather, Log, MapFault, Records, Ring, Rota, Source, Word


def _memory(*words: int) -> list[memoryview]:
    return [memoryview(bytearray(8 * count)) for count in words]


def ring(chance: Random) -> None:
    """Whatever comes out of a damaged ring went in, once and in order."""
    parts = data, head, tail, wants_room, reader, writer = _memory(chance.randint(2, 40), 1, 1, 1, 1, 1)
    bell, rota, sent = Bell(reader), Rota(), deque[bytes]()
    mailbox = Ring(data, Word(head), Word(tail), Word(wants_room), bell, Bell(writer))
    mailbox.clear()
    rota.seat(chance.randrange(100), mailbox)
    # Indexes that another ring made: a pair that is possible, and has nothing to do with the data.
    forged = chance.random() < 0.3
    for _ in range(60):
        luck = chance.random()
        with contextlib.suppress(MapFault, ValueError):
            if luck < 0.45:
                if mailbox.put(message := chance.randbytes(chance.randrange(len(data) // 2)), number(chance) % 64):
                    sent.append(message)
            elif luck < 0.9:
                if (got := mailbox.get()) is not None and not forged and got != (sent.popleft() if sent else None):
                    raise AssertionError(f"nobody put {got!r}")
            elif luck < 0.94:
                bell.wait(bell.count(), 1e-6)
                rota.next()
                mailbox.peek()
            elif forged:
                other = Ring(_memory(99)[0], Word(head), Word(tail), Word(wants_room), bell, bell)
                other.put(bytes(chance.randrange(64)))
            else:
                damage(chance.choice([*parts, data, data, data]), chance)


def log(chance: Random) -> None:
    parts = data, head, oldest = _memory(chance.randint(2, 40), 1, 1)
    area, position = Log(data, Word(head), Word(oldest)), 0
    for _ in range(60):
        luck = chance.random()
        with contextlib.suppress(MapFault, ValueError):
            if luck < 0.55:
                area.append(chance.randbytes(chance.randrange(len(data))))
            elif luck < 0.92:
                position, _ = area.read(chance.choice((position, 0, number(chance))))
            else:
                damage(chance.choice(parts), chance)


def records(chance: Random) -> None:
    """Any offset and size, over any contents."""
    parts = data, incarnation, beat = _memory(chance.randint(1, 60), 1, 1)
    table, gathers = Records(data), list[tuple[Gather, int]]()
    Word(beat).store(time.monotonic_ns())

    def near() -> int:
        return chance.choice((1, 1, 1, -1)) * number(chance, len(data) // 2)

    for _ in range(40):
        offset, size = near(), near()
        with contextlib.suppress(MapFault, OverflowError):
            table.publish(offset, body := chance.randbytes(size % 256))
            if table.read(offset, len(body)) != body:
                raise AssertionError("a record is not what was published")
        damage(chance.choice([*parts, *[data] * 20]), chance)
        with contextlib.suppress(MapFault, OverflowError):
            table.writes(offset)
            table.read(offset, size)
        with contextlib.suppress(MapFault):
            table.changed(memoryview(array("Q", [near() % 2**64 for _ in range(chance.randint(1, 6))])))
        with contextlib.suppress(MapFault, OverflowError):
            source = Source(table, Word(incarnation), 0, Word(beat), 10**12, chance.choice((0, near())))
            places = [(source, offset, size, chance.choice((0, near())), chance.choice("dq?x")), None]
            gathers.append((Gather(tuple(chance.choices(places, k=(count := chance.randrange(4))))), count))
        for gather, count in gathers[-3:]:
            gather.first()
            with contextlib.suppress(ValueError):
                gather.into(bytearray(8 * chance.choice((count, 1))))
