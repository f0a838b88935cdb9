"""The faults, drawn from a seed: kills, freezes, restarts, scribbles, full disks, unwritable stores and clock steps."""

import contextlib
import math
import mmap
import os
import random
import resource
import signal
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

from chaos.evidence import EventLog
from chaos.processes import descendant
from chaos.topology import ALIVE_TIMEOUT, DEVILS
from chaos.trial import Trial
from dante.mailbox._core import MapFault
from dante.mailbox.layouts import CONSOLE_SLOT, WINDOW, Layout

# How often each role is killed and frozen. A supervisor's death restarts everything, which hides earlier faults.
_WEIGHTS = {
    "console": (9, 9),
    "CARON": (9, 12),
    "DEVIL": (10, 14),
    "Logger": (4, 4),
    "supervisor": (1.5, 3),
    "link": (10, 12),
    "NATS server": (3, 5),
    "IOC": (4, 8),
}
_SCRIBBLES = {("scribble", "window"): 16, ("scribble", "mailbox"): 9}
_HOST_FAULTS = {
    ("fill", "disk"): 6,
    ("block", "locked store"): 2,
    ("block", "unwritable store"): 3,
    ("step", "clock"): 7,
}
_IOC_RESTARTS = 3
PROCESS_ACTIONS = ("kill", "freeze", "restart", "scribble")
ACTIONS = (*PROCESS_ACTIONS, "fill", "block", "step")
_DAY = 86_400
# In seconds: a correction, a wrong time zone, beyond the archive's and the log's ages, and a flat battery.
_STEPS = (30, -30, 3600, -3600, 100 * _DAY, 2 * 365 * _DAY, 2 * 365 * _DAY, -2 * 365 * _DAY, -26 * 365 * _DAY)
# The share of the host's faults that outlast their storm, so that the plant must recover in spite of them.
_OUTLASTING = 0.5
# In time-outs: unnoticed, about the lease's end, about the time-out, and past every limit.
_FREEZES = ((0.02, 0.4), (0.4, 0.7), (0.8, 1.3), (1.3, 2.0), (1.3, 3.2))
# The IOC is also away for longer than any of its values may stay good.
_IOC_FREEZES = (*_FREEZES, (3.2, 5.0), (3.2, 5.0))
_TARGET_TIMEOUT = 3.0
PATTERNS = ("noise", "zeros", "ones", "bit flips")


class ActiveFault(NamedTuple):
    """A fault that is in force."""

    until: float
    name: str
    lift: Callable[[], object]


class FaultInjector:
    """Draws faults of the given actions, and lifts those that last."""

    def __init__(self, trial: Trial, seed: int, event_log: EventLog, actions: Collection[str]) -> None:
        self._trial = trial
        self._random = random.Random(seed)
        self._event_log = event_log
        self._weights: dict[tuple[str, str], float] = dict(_SCRIBBLES)
        for role in ("console", *trial.topology.roles):
            self._weights["kill", role], self._weights["freeze", role] = _WEIGHTS[role]
        if "IOC" in trial.topology.roles:
            self._weights["restart", "IOC"] = _IOC_RESTARTS
        self._weights = {kind: weight for kind, weight in (self._weights | _HOST_FAULTS).items() if kind[0] in actions}
        self._drawn, self._drawn_until = ("", "", self._random), 0.0
        self.active: list[ActiveFault] = []
        # Since the campaign last cleared them:
        self.store_failed = self.logger_killed = False
        self.counts: Counter[tuple[str, str]] = Counter()

    def inject(self) -> bool:
        """Injects one fault. False while the drawn kind has no target; after a while another kind is drawn."""
        if time.monotonic() > self._drawn_until:
            ((action, role),) = self._random.choices(list(self._weights), list(self._weights.values()))
            # Its own generator, so that the kinds that follow do not depend on what this one finds.
            self._drawn = (action, role, random.Random(self._random.random()))
            self._drawn_until = time.monotonic() + _TARGET_TIMEOUT
        action, role, rng = self._drawn
        try:
            what = self._apply(action, role, rng)
        except (OSError, LookupError, MapFault, sqlite3.Error):
            return False
        self._event_log.note(action, what)
        self.counts[action, role] += 1
        self._drawn_until = 0.0
        return True

    def lift_expired(self, now: float) -> None:
        """Lift the faults whose time is up."""
        for fault in [fault for fault in self.active if fault.until <= now]:
            self.active.remove(fault)
            fault.lift()
            self._event_log.note("lift", fault.name)

    def _apply(self, action: str, role: str, rng: random.Random) -> str:
        if action == "scribble":
            return self._scribble(role, rng)
        if action in ("kill", "freeze"):
            return self._signal(action, role, rng)
        if action == "restart":
            return self._restart_ioc(rng)
        if action == "fill":
            return self._fill(rng)
        if action == "step":
            return self._step(rng)
        return self._lock_store(rng) if role == "locked store" else self._forbid_writing(rng)

    def _require_free(self, name: str) -> None:
        if any(fault.name == name for fault in self.active):
            raise LookupError(name)

    def _keep(self, name: str, lift: Callable[[], object], rng: random.Random, may_outlast: bool = True) -> str:
        seconds = ALIVE_TIMEOUT * rng.uniform(*rng.choice(_IOC_FREEZES if name == "IOC" else _FREEZES))
        outlasts = may_outlast and rng.random() < _OUTLASTING
        self.active.append(ActiveFault(math.inf if outlasts else time.monotonic() + seconds, name, lift))
        return name

    def _signal(self, action: str, role: str, rng: random.Random) -> str:
        target = rng.choice([target for target in self._trial.targets() if target.role == role])
        if action == "freeze":
            self._require_free(target.name)
        process = descendant(target.pid)
        if action == "kill":
            process.send(signal.SIGKILL)
            self.logger_killed |= role in ("Logger", "supervisor")
            return target.name
        process.send(signal.SIGSTOP)
        began = time.monotonic()

        def let_go() -> None:
            if role == "IOC":
                self._trial.evidence.ioc_freezes.append((began, time.monotonic()))
            process.send(signal.SIGCONT)

        return self._keep(target.name, let_go, rng, may_outlast=False)

    def _restart_ioc(self, rng: random.Random) -> str:
        """Ends the IOC, as for maintenance. It starts again when the fault is lifted."""
        self._require_free(name := "IOC")
        ioc = self._trial.topology.processes[name]
        descendant(ioc.pid).send(signal.SIGTERM)
        ioc.is_held_down = True
        return self._keep(name, lambda: setattr(ioc, "is_held_down", False), rng, may_outlast=False)

    def _fill(self, rng: random.Random) -> str:
        topology = self._trial.topology
        host = topology.centre if rng.random() < 0.5 else rng.choice(topology.hosts)
        self._require_free(name := f"disk of {host.name}")
        topology.disks[host].fill()
        self.store_failed |= host == topology.centre
        return self._keep(name, topology.disks[host].free, rng)

    def _step(self, rng: random.Random) -> str:
        """Steps a host's clock. It is set to the true time again when the fault is lifted."""
        topology, seconds = self._trial.topology, rng.choice(_STEPS)
        number, host = rng.choice(list(enumerate(topology.hosts, 1)))
        self._require_free(name := f"clock of {host.name}")
        topology.clocks.set(number, seconds)
        return f"{self._keep(name, lambda: topology.clocks.set(number, 0), rng)} by {seconds} s"

    def _lock_store(self, rng: random.Random) -> str:
        """Holds the store's write lock, as another program would."""
        self._require_free(name := "lock on the store")
        with contextlib.ExitStack() as stack:
            other = sqlite3.connect(f"{self._trial.store.path.as_uri()}?mode=rw", uri=True, timeout=0.1)
            stack.enter_context(contextlib.closing(other)).execute("BEGIN IMMEDIATE")
            self.store_failed = True
            return self._keep(name, stack.pop_all().close, rng)

    def _forbid_writing(self, rng: random.Random) -> str:
        """The Logger's process may write to no file at all, not even to one in memory."""
        target = rng.choice([target for target in self._trial.targets() if target.role == "Logger"])
        self._require_free(name := "writes of the Logger")
        process, limits = descendant(target.pid), resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(target.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        self.store_failed = True

        def allow() -> None:
            if not process.has_ended():
                with contextlib.suppress(ProcessLookupError):
                    resource.prlimit(target.pid, resource.RLIMIT_FSIZE, limits)

        return self._keep(name, allow, rng)

    def _scribble(self, role: str, rng: random.Random) -> str:
        trial, maps = self._trial, dict(self._trial.topology.maps())
        at_home = rng.random() < 0.7  # or else where the link stands in for it
        if role == "window":
            cpu = rng.choice(DEVILS)
            file = maps[host := trial.topology.host_of(cpu) if at_home else rng.choice(trial.topology.hosts)]
            _, base, size, _ = file.central.directory().places[cpu]
            used = max(len(os.pread(file.descriptor, 2 * WINDOW.size, base).rstrip(b"\0")) // 16 * 16, WINDOW.size + 16)
            middle = (WINDOW.size + used) // 16 * 8
            parts = _parts(WINDOW, size) + [("tables", WINDOW.size, middle), ("records", middle, used)] * 2
        else:
            name = rng.choice(list(trial.consoles))
            cpu = trial.evidence.numbers[name][0]
            file = maps[host := trial.consoles[name][1] if at_home else trial.topology.centre]
            base, parts = file.central.slot_offset(cpu), _parts(CONSOLE_SLOT, CONSOLE_SLOT.size)
        part, start, end = rng.choice(parts)
        if rng.random() < 0.5:
            start = rng.randrange(start, end, 8)
            end = min(start + rng.choice((8, 64, 512)), end)
        pattern = rng.choice(PATTERNS)
        with mmap.mmap(file.descriptor, 0) as memory:
            scribble(memory, base + start, base + end, pattern, rng)
        return f"{pattern} over {part} of {cpu} in {host.name}, bytes {start} to {end}"


def _parts(layout: Layout, size: int) -> list[tuple[str, int, int]]:
    """Most of the memory is never read, so scribbles are aimed: each field is as likely as a whole mailbox."""
    words = [(name, span.start, span.stop) for name, span in layout.spans.items() if not name.endswith("_data")]
    mail = [(name, span.start, span.stop) for name, span in layout.spans.items() if name.endswith("_data")]
    indexes = [(name, start, end) for name, start, end in words if name in ("up", "down")]
    return [*words, *indexes, *mail, *mail, ("the head", 0, layout.offset("up_data")), ("all", 0, size)]


def scribble(memory: mmap.mmap | memoryview, start: int, end: int, pattern: str, rng: random.Random) -> None:
    if pattern == "bit flips":
        for at in range(start, end, max(64, (end - start) // 4096)):
            memory[rng.randrange(at, min(at + 64, end))] ^= 1 << rng.randrange(8)
    else:
        size = end - start
        memory[start:end] = (
            rng.randbytes(size) if pattern == "noise" else {"zeros": b"\0", "ones": b"\xff"}[pattern] * size
        )
