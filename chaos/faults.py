"""The faults: kills, freezes and scribbles, drawn from a seed."""

import mmap
import os
import random
import signal
import time
from collections import Counter

from chaos.evidence import Notebook
from chaos.processes import Handle
from chaos.stage import Stage
from chaos.topology import DEVILS, TIMEOUT
from dante.mailbox._core import MapFault
from dante.mailbox.layouts import CONSOLE_SLOT, WINDOW, Layout

# How often each role is killed and frozen. A supervisor's death wipes the slate, and so hides what came before it.
_WEIGHTS = {
    "console": (9, 9),
    "CARON": (9, 12),
    "DEVIL": (10, 14),
    "Logger": (4, 4),
    "supervisor": (1.5, 3),
    "link": (10, 12),
    "NATS server": (3, 5),
}
_SCRIBBLES = {("scribble", "window"): 16, ("scribble", "mailbox"): 9}
# In time-outs: unnoticed, about the lease's end, about the time-out, and past every limit.
_FREEZES = ((0.02, 0.4), (0.4, 0.7), (0.8, 1.3), (1.3, 2.0), (1.3, 3.2))
_TARGET_PATIENCE = 3.0
PATTERNS = ("noise", "zeros", "ones", "bit flips")


class Faults:
    def __init__(self, stage: Stage, seed: int, notebook: Notebook) -> None:
        self._stage = stage
        self._random = random.Random(seed)
        self._notebook = notebook
        self._weights: dict[tuple[str, str], float] = dict(_SCRIBBLES)
        for role in ("console", *stage.topology.roles):
            self._weights["kill", role], self._weights["freeze", role] = _WEIGHTS[role]
        self._drawn, self._drawn_until = ("", "", self._random), 0.0
        self.frozen: list[tuple[float, str, Handle]] = []
        self.counts: Counter[tuple[str, str]] = Counter()

    def strike(self) -> bool:
        """One fault. False while there is nothing of the drawn kind to harm; after a while another is drawn."""
        if time.monotonic() > self._drawn_until:
            ((action, role),) = self._random.choices(list(self._weights), list(self._weights.values()))
            # Its own generator, so that the kinds that follow do not depend on what this one finds.
            self._drawn = (action, role, random.Random(self._random.random()))
            self._drawn_until = time.monotonic() + _TARGET_PATIENCE
        action, role, chance = self._drawn
        try:
            what = self._scribble(role, chance) if action == "scribble" else self._signal(action, role, chance)
        except (OSError, LookupError, MapFault):
            return False
        self._notebook.note(action, what)
        self.counts[action, role] += 1
        self._drawn_until = 0.0
        return True

    def thaw(self, now: float) -> None:
        for entry in [entry for entry in self.frozen if entry[0] <= now]:
            self.frozen.remove(entry)
            entry[2].send(signal.SIGCONT)
            entry[2].close()
            self._notebook.note("thaw", entry[1])

    def _signal(self, action: str, role: str, chance: random.Random) -> str:
        target = chance.choice([target for target in self._stage.targets() if target.role == role])
        if action == "freeze" and any(name == target.name for _, name, _ in self.frozen):
            raise LookupError(target.name)
        handle = Handle(target.pid)
        if action == "kill":
            handle.send(signal.SIGKILL)
            handle.close()
        else:
            handle.send(signal.SIGSTOP)
            seconds = TIMEOUT * chance.uniform(*chance.choice(_FREEZES))
            self.frozen.append((time.monotonic() + seconds, target.name, handle))
        return target.name

    def _scribble(self, role: str, chance: random.Random) -> str:
        stage, maps = self._stage, dict(self._stage.topology.maps())
        at_home = chance.random() < 0.7  # or else where the link stands in for it
        if role == "window":
            cpu = chance.choice(DEVILS)
            file = maps[host := stage.topology.host_of(cpu) if at_home else chance.choice(stage.topology.hosts)]
            _, base, size, _ = file.central.directory().places[cpu]
            used = max(len(os.pread(file.descriptor, 2 * WINDOW.size, base).rstrip(b"\0")) // 16 * 16, WINDOW.size + 16)
            middle = (WINDOW.size + used) // 16 * 8
            parts = _parts(WINDOW, size) + [("tables", WINDOW.size, middle), ("records", middle, used)] * 2
        else:
            name = chance.choice(list(stage.consoles))
            cpu = stage.evidence.numbers[name][0]
            file = maps[host := stage.consoles[name][1] if at_home else stage.topology.centre]
            base, parts = file.central.slot_offset(cpu), _parts(CONSOLE_SLOT, CONSOLE_SLOT.size)
        part, start, end = chance.choice(parts)
        if chance.random() < 0.5:
            start = chance.randrange(start, end, 8)
            end = min(start + chance.choice((8, 64, 512)), end)
        pattern = chance.choice(PATTERNS)
        with mmap.mmap(file.descriptor, 0) as memory:
            scribble(memory, base + start, base + end, pattern, chance)
        return f"{pattern} over {part} of {cpu} in {host.name}, bytes {start} to {end}"


def _parts(layout: Layout, size: int) -> list[tuple[str, int, int]]:
    """Most of the memory is never read, so scribbles are aimed: each field is as likely as a whole mailbox."""
    words = [(name, span.start, span.stop) for name, span in layout.spans.items() if not name.endswith("_data")]
    mail = [(name, span.start, span.stop) for name, span in layout.spans.items() if name.endswith("_data")]
    indexes = [(name, start, end) for name, start, end in words if name in ("up", "down")]
    return [*words, *indexes, *mail, *mail, ("the head", 0, layout.offset("up_data")), ("all", 0, size)]


def scribble(memory: mmap.mmap | memoryview, start: int, end: int, pattern: str, chance: random.Random) -> None:
    if pattern == "bit flips":
        for at in range(start, end, max(64, (end - start) // 4096)):
            memory[chance.randrange(at, min(at + 64, end))] ^= 1 << chance.randrange(8)
    else:
        size = end - start
        memory[start:end] = chance.randbytes(size) if pattern == "noise" else bytes([255 * (pattern == "ones")]) * size
