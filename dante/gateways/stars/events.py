"""The plant's STARS events. They come from the records, so a move is announced whoever has commanded it."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from dante.errors import DanteError
from dante.gateways.channels import Channels, Sample, same
from dante.gateways.stars.lines import LONGEST_LINE
from dante.gateways.stars.names import Names, spell_value

_LOOK_EVERY = 0.05
_NAMES_IN_A_TURN = 100
# Room for the names before an event's text.
LONGEST_BODY = LONGEST_LINE - 1000


@dataclass(slots=True)
class _Told:
    record: dict[str, Any] | None = None
    sample: Sample | None = None
    busy: bool = False
    rose_at: float = 0.0
    starting: int = 0


class Events:
    def __init__(self, channels: Channels, names: Names, publish: Callable[[str, str], None]) -> None:
        self._channels = channels
        self._names = names
        self._publish = publish
        self._told: dict[str, _Told] = {}
        self._published = 0

    def follow(self, name: str, wanted: bool = True) -> None:
        """The present value is no news, as everywhere in STARS."""
        if not wanted:
            self._told.pop(name, None)
        elif name not in self._told:
            self._told[name] = _Told()
            self.look(name, silently=True)

    @contextlib.contextmanager
    def starting(self, name: str) -> Iterator[None]:
        """Until `moved`, the value of a move that was over at once must not go ahead of its `_ChangedIsBusy 1`."""
        told = self._told.get(name) or _Told()
        told.starting += 1
        try:
            yield
        finally:
            told.starting -= 1

    def moved(self, name: str, since: float) -> None:
        """A client waits for the end of the move that it has started, however short that was."""
        told = self._told.get(name)
        if told and told.rose_at < since and not told.busy:
            told.busy, told.record, told.rose_at = True, None, time.monotonic()
            self._publish(name, "_ChangedIsBusy 1")
        self.look(name)

    def look(self, name: str, silently: bool = False) -> None:
        told, target = self._told.get(name), self._names.target(name)
        if told is None:
            return
        record = self._channels.record(target.element) if target else {}
        if record is told.record:
            return
        if told.starting and not told.busy and record.get("quality") == "good" and not record["busy"]:
            return
        sample = Sample(None, "stale", "")
        try:
            sample = target.channel(self._channels).sample(record) if target else sample
        except DanteError:  # it is not there now, and may be after a reload
            record = {}
        # Whether a dead DEVIL's move has ended is not known.
        busy = told.busy if record.get("quality", "stale") == "stale" else record["busy"]
        bodies = ["_ChangedIsBusy 1"] * (busy and not told.busy)
        if told.sample and told.sample.quality != sample.quality:
            bodies.append(f"_ChangedQuality {sample.quality}")
        if sample.quality == "good" and not same(told.sample, sample):
            bodies.append(f"_ChangedValue {spell_value(sample.value)}")
        bodies += ["_ChangedIsBusy 0"] * (told.busy and not busy)
        told.rose_at = time.monotonic() if busy and not told.busy else told.rose_at
        told.record, told.sample, told.busy = record, sample, busy
        for body in () if silently else bodies:
            if len(body) <= LONGEST_BODY:
                self._published += 1
                self._publish(name, body)

    async def attend(self, lines_a_second: float) -> None:
        """With more news than that, each name is looked at less often; what is told is always the newest."""
        while True:
            names = list(self._told)
            for at in range(0, len(names), _NAMES_IN_A_TURN):
                began, self._published = time.monotonic(), 0
                for name in names[at : at + _NAMES_IN_A_TURN]:
                    self.look(name)
                # However much is followed, commands keep half of the time.
                await asyncio.sleep(max(self._published / lines_a_second, time.monotonic() - began))
            await asyncio.sleep(_LOOK_EVERY)
