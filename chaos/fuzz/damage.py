"""Arbitrary bytes, made from sound ones so that they get past the first check."""

from random import Random

from chaos.faults import PATTERNS, scribble

_EDGES = (0, 1, 7, 8, 16, 2**31, 2**32 - 1, 2**32, 2**62, 2**63 - 8, 2**63, 2**64 - 8, 2**64 - 1)
_AWKWARD_BYTES = (
    b'"',
    b"\\",
    b" ",
    b"\n",
    b"\0",
    b"\xff",
    b"\\ud800",
    b"\xe2\x80",
    b"1e999",
    b"nan",
    b"-",
    b"9" * 5000,
    b"[" * 2000,
)


def number(rng: Random, near: int = 256) -> int:
    return rng.choice((rng.choice(_EDGES), rng.randrange(near + 1), 8 * rng.randrange(near // 8 + 2)))


def damage(memory: memoryview, rng: Random) -> None:
    start = rng.randrange(0, len(memory), 8)
    if rng.random() < 0.4:
        width = min(rng.choice((4, 8)), len(memory) - start)
        memory[start : start + width] = number(rng, min(len(memory), 1 << 20)).to_bytes(8, "little")[:width]
    elif rng.random() < 0.1:
        scribble(memory, 0, len(memory), rng.choice(PATTERNS), rng)
    else:
        scribble(memory, start, min(start + rng.choice((1, 8, 64, 999)), len(memory)), rng.choice(PATTERNS), rng)


def mutated(sound: bytes, rng: Random) -> bytes:
    data = bytearray(sound if rng.random() < 0.9 else rng.randbytes(rng.randrange(200)))
    for _ in range(rng.choice((0, 1, 1, 2, 6))):
        at = rng.randint(0, len(data))
        new = rng.choice((b"", rng.randbytes(1), rng.choice(_AWKWARD_BYTES), bytes(data[at : at + 9]) * 2))
        data[at : at + rng.choice((0, 1, 1, 8, len(data)))] = new
    return bytes(data)
