"""The plant's STARS events. They come from the records, so a move is announced whoever has commanded it."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from dante.errors import DanteError
from dante.gateways.channels import Channels, Sample, same
from dante.gateways.stars.lines import LONGEST_LINE
from dante.gateways.stars.names import Names, Target, spell_value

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


class Events:
    """Tells the followers of each name what has changed."""

    def __init__(self, channels: Channels, names: Names, publish: Callable[[str, str], None]) -> None:
        self._channels = channels
        self._names = names
        self._publish = publish
        self._told: dict[str, _Told] = {}
        self._published = 0
        self._starting: Counter[str] = Counter()  # by element
        self._running: Counter[str] = Counter()

    def follow(self, name: str, wanted: bool = True) -> None:
        """The present value is no news, as everywhere in STARS."""
        if not wanted:
            self._told.pop(name, None)
        elif name not in self._told:
            self._told[name] = _Told()
            self.look(name, silently=True)

    def starting(self, name: str) -> contextlib.AbstractContextManager[None]:
        """Hold back the element's events, so that the reply to the command that starts a move goes ahead of them.

        KEK's script libraries drop events while they wait for a reply, and then wait for `_ChangedIsBusy 0`.
        """
        return self._counted(self._starting, name)

    def running(self, name: str) -> contextlib.AbstractContextManager[None]:
        """Hold back the end of the element's move, so that the word of how it ended goes ahead of that."""
        return self._counted(self._running, name)

    @contextlib.contextmanager
    def _counted(self, holds: Counter[str], name: str) -> Iterator[None]:
        element = target.element if (target := self._names.target(name)) else ""
        holds[element] += 1
        try:
            yield
        finally:
            holds[element] -= 1
            if not holds[element]:
                del holds[element]

    def moved(self, name: str, since: float) -> None:
        """A client waits for the end of the move that it has started, however short that was."""
        for addressed in dict.fromkeys((name, ".".join(name.split(".")[:2]))):  # a field's move is its element's too
            told = self._told.get(addressed)
            if told and told.rose_at < since and not told.busy:
                told.busy, told.record, told.rose_at = True, None, time.monotonic()
                self._publish(addressed, "_ChangedIsBusy 1")
            self.look(addressed)

    def look(self, name: str, silently: bool = False) -> None:
        told, target = self._told.get(name), self._names.target(name)
        if told is None:
            return
        record = self._channels.record(target.element) if target else {}
        if record is told.record or (target and not silently and self._is_held_back(target.element, record)):
            return
        for body in self._update(told, target, record):
            if not silently and len(body) <= LONGEST_BODY:
                self._published += 1
                self._publish(name, body)

    def _is_held_back(self, element: str, record: dict[str, Any]) -> bool:
        if record["quality"] == "stale":  # that is news for everybody, and no reply will come soon
            return False
        return element in self._starting or (element in self._running and not record["busy"])

    def _update(self, told: _Told, target: Target | None, record: dict[str, Any]) -> list[str]:
        """Bring `told` up to the record, and return the events that say so."""
        sample = Sample(None, "stale", "")
        try:
            sample = target.channel(self._channels).sample(record) if target else sample
        except DanteError:  # it is not there now, and may be after a reload
            record = {}
        # Whether a dead DEVIL's move has ended is not known.
        busy = told.busy if record.get("quality", "stale") == "stale" else record["busy"]
        bodies = ["_ChangedIsBusy 1"] if busy and not told.busy else []
        if told.sample and told.sample.quality != sample.quality:
            bodies.append(f"_ChangedQuality {sample.quality}")
        if sample.quality == "good" and not same(told.sample, sample):
            bodies.append(f"_ChangedValue {spell_value(sample.value)}")
        if told.busy and not busy:
            bodies.append("_ChangedIsBusy 0")
        told.rose_at = time.monotonic() if busy and not told.busy else told.rose_at
        told.record, told.sample, told.busy = record, sample, busy
        return bodies

    def followed(self) -> list[str]:
        return list(self._told)

    def present_state(self, name: str) -> list[str]:
        """The events that tell a newcomer how a name stands. They agree with what its followers have been told."""
        self.look(name)
        told = self._told.get(name)
        if told is None:
            told, target = _Told(), self._names.target(name)
            self._update(told, target, self._channels.record(target.element) if target else {})
        sample = told.sample or Sample(None, "stale", "")
        bodies = [] if sample.quality == "stale" else [f"_ChangedIsBusy {told.busy:d}"]
        if sample.quality != "good":
            return [*bodies, f"_ChangedQuality {sample.quality}"]
        return [body for body in (*bodies, f"_ChangedValue {spell_value(sample.value)}") if len(body) <= LONGEST_BODY]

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
