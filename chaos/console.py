"""A console's process: it commands and reads at random, and writes down all that it sends and is told."""

import contextlib
import math
import os
import random
import signal
import sys
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dante
from chaos.checker import CRASH, ReadChecker
from chaos.clocks import Clocks, true_time
from chaos.evidence import EventLog, Finding, OldValue
from dante import CommandError, Console, GroupTicket, Ticket
from dante.errors import Code, Location

_VISIT_EVERY = 0.12
_READ_EVERY = 0.06
_MOST_KEPT = 2
# For so many seconds after a step of a clock, a record may bear a time of day from before it.
_CLOCKS_SETTLE = 5.0


class RandomOperator:
    """A console that sends random commands and reads values, and records them in the event log."""

    def __init__(self, folder: Path, event_log: EventLog, seed: str, timeout: float) -> None:
        self._folder = folder
        self._event_log = event_log
        self._random = random.Random(seed)
        self._read_checker = ReadChecker(timeout)
        self._kept: deque[str] = deque()
        self._number, self._looked = 0, true_time()
        self._console = self._connect()
        self.running = True

    def _connect(self) -> Console:
        while True:
            with contextlib.suppress(dante.PlantError):
                console = dante.connect(self._folder)
                self._timestamps, self._magnets = console.names("TLY*") + console.names("SLW*"), console.names("MAG*")
                self._bound = console.names("IOC*")
                if self._timestamps and self._magnets:
                    return console
                console.close()
            time.sleep(0.1)

    def run(self) -> None:
        reader = threading.Thread(target=self._read, daemon=True)
        reader.start()
        while self.running:
            self._note_number()
            self._visit()
            self._console.messages()
            time.sleep(self._random.uniform(0, 2 * _VISIT_EVERY))
        reader.join()
        self._console.close()

    def _note_number(self) -> None:
        now, number = true_time(), self._console.number
        if number != self._number:
            self._event_log.note("number", number, self._looked)
        self._number, self._looked = number, now

    def _visit(self) -> None:
        """A few commands to one element. Most are released behind them, and some kept for others to run into."""
        rng, draw = self._random, self._random.random()
        name = rng.choice(self._timestamps + self._magnets + self._bound)
        if draw < 0.08:
            self._send("STOP", name)
            return
        if draw < 0.13:
            self._ramp(rng.sample(self._magnets, 2))
            return
        latest = draw < 0.3
        for _ in range(rng.randint(1, 3)):
            if name in self._timestamps and rng.random() < 0.35:
                self._send("LONG", name, rng.randint(1, 8), latest=latest)
            else:
                self._send("SETT", name, latest=latest)
        if rng.random() < 0.15:
            self._kept.append(name)
            if len(self._kept) > _MOST_KEPT:
                self._send("RELE", self._kept.popleft())
        else:
            self._send("RELE", name)

    def _announce(self, service: str, name: str) -> float:
        value = self._random.uniform(-10, 10)
        self._event_log.note("send", value, service, name)
        return value

    def _send(self, service: str, name: str, *more: object, latest: bool = False) -> None:
        value, sent = self._announce(service, name), time.monotonic()
        writes = service not in ("STOP", "RELE")
        ticket = self._console.send(service, name, *((value, *more) if writes else ()), latest=latest)

        def ended(ticket: Ticket) -> None:
            self._note_end(value, ticket.error)
            if writes and ticket.error is None:
                self._read_checker.done(name, sent, time.monotonic())

        ticket.add_done_callback(ended)

    def _ramp(self, names: list[str]) -> None:
        targets = {name: self._announce("SRMP", name) for name in names}

        def ended(ramp: GroupTicket) -> None:
            for name, value in targets.items():
                self._note_end(value, ramp.errors.get(name))

        self._console.ramp(targets, seconds=0.4).add_done_callback(ended)
        for name in names:
            self._send("RELE", name)

    def _note_end(self, value: float, error: CommandError | None) -> None:
        if error is None:
            self._event_log.note("end", value, "done", "")
        else:  # a desk whose link is down turns commands away as the console itself does
            is_unsent = error.code == Code.LINK_DOWN and "Not sent:" in error.detail
            self._event_log.note("end", value, error.code, Location.CONSOLE_SEND if is_unsent else error.location)

    def _read(self) -> None:
        """Each of the three ways to read, in turn."""
        console, judge, counts = self._console, self._read_checker, Counter[str]()
        vector, clocks = console.vector(self._timestamps, "last"), Clocks.inherited()

        def judged(good: bool, verdict: Callable[[], Finding | OldValue | None]) -> None:
            counts["good" if good else "not good"] += 1
            if good and (finding := verdict()):
                self._event_log.note("old" if isinstance(finding, OldValue) else "finding", *finding)

        while self.running:
            for name in self._timestamps:
                began, began_wall = time.monotonic(), time.time()
                record = console.read(name)
                if not clocks.have_been_true_for(time.monotonic() - began + _CLOCKS_SETTLE):
                    began_wall = -math.inf  # its age is judged by its values alone
                judged(record.quality == "good", partial(judge.record, record, began, began_wall))
                began, value = time.monotonic(), math.nan
                with contextlib.suppress(dante.StaleError):
                    value = console.get(f"{name}.first")
                judged(not math.isnan(value), partial(judge.value, name, value, began))
            began = time.monotonic()
            for name, value in zip(vector.names, vector.get(), strict=True):
                judged(not math.isnan(value), partial(judge.value, name, value, began))
            for name in self._bound:
                began, record = time.monotonic(), console.read(name)
                judged(record.quality == "good", partial(judge.ioc_value, name, vars(record).get("clock", 0), began))
            if counts.total() > 500:
                self._event_log.note("reads", counts)
                counts.clear()
            time.sleep(_READ_EVERY)


def main(folder: str, notes: str, name: str, seed: str, timeout: str) -> None:
    event_log = EventLog(Path(notes), name)

    def crashed(error: BaseException | None) -> None:
        event_log.note("finding", CRASH, "".join(traceback.format_exception(error)))
        os._exit(1)

    sys.excepthook = lambda _, error, __: crashed(error)
    threading.excepthook = lambda arguments: crashed(arguments.exc_value)
    operator = RandomOperator(Path(folder), event_log, f"{seed} {name}", float(timeout))
    signal.signal(signal.SIGTERM, lambda *_: setattr(operator, "running", False))
    operator.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
