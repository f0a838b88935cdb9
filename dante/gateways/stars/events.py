"""The plant's STARS events. They come from the records, so a move is announced whoever has commanded it."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from dante.errors import DanteError
from dante.gateways.channels import ChannelDirectory, ChannelSample, is_same_sample
from dante.gateways.stars.names import StarsNames, StarsTarget, spell_value
from dante.gateways.stars.protocol import MAX_LINE

_POLL_INTERVAL = 0.05
_NAMES_PER_TURN = 100
# Room for the names before an event's text.
MAX_BODY = MAX_LINE - 1000


@dataclass(slots=True)
class _PublishedState:
    record: dict[str, Any] | None = None
    sample: ChannelSample | None = None
    busy: bool = False
    busy_since: float = 0.0


class EventPublisher:
    """Tells the followers of each name what has changed."""

    def __init__(self, channels: ChannelDirectory, names: StarsNames, publish: Callable[[str, str], None]) -> None:
        self._channels = channels
        self._names = names
        self._publish = publish
        self._states: dict[str, _PublishedState] = {}
        self._published = 0
        self._starting: Counter[str] = Counter()  # by element
        self._running: Counter[str] = Counter()

    def follow(self, name: str, wanted: bool = True) -> None:
        """The present value is no news, as everywhere in STARS."""
        if not wanted:
            self._states.pop(name, None)
        elif name not in self._states:
            self._states[name] = _PublishedState()
            self.publish_changes(name, silently=True)

    def hold_events(self, name: str) -> contextlib.AbstractContextManager[None]:
        """Hold back the element's events, so that the reply to the command that starts a move goes ahead of them.

        KEK's script libraries drop events while they wait for a reply, and then wait for `_ChangedIsBusy 0`.
        """
        return self._counted(self._starting, name)

    def hold_move_end(self, name: str) -> contextlib.AbstractContextManager[None]:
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

    def publish_move(self, name: str, since: float) -> None:
        """A client waits for the end of the move that it has started, however short that was."""
        for addressed in dict.fromkeys((name, ".".join(name.split(".")[:2]))):  # a field's move is its element's too
            told = self._states.get(addressed)
            if told and told.busy_since < since and not told.busy:
                told.busy, told.record, told.busy_since = True, None, time.monotonic()
                self._publish(addressed, "_ChangedIsBusy 1")
            self.publish_changes(addressed)

    def publish_changes(self, name: str, silently: bool = False) -> None:
        told, target = self._states.get(name), self._names.target(name)
        if told is None:
            return
        record = self._channels.cached_record(target.element) if target else {}
        if record is told.record or (target and not silently and self._is_held_back(target.element, record)):
            return
        for body in self._update(told, target, record):
            if not silently and len(body) <= MAX_BODY:
                self._published += 1
                self._publish(name, body)

    def _is_held_back(self, element: str, record: dict[str, Any]) -> bool:
        if record["quality"] == "stale":  # that is news for everybody, and no reply will come soon
            return False
        return element in self._starting or (element in self._running and not record["busy"])

    def _update(self, told: _PublishedState, target: StarsTarget | None, record: dict[str, Any]) -> list[str]:
        """Bring `told` up to the record, and return the events that say so."""
        sample = ChannelSample(None, "stale", "")
        try:
            sample = target.channel(self._channels).sample(record) if target else sample
        except DanteError:  # it is not there now, and may be after a reload
            record = {}
        # Whether a dead DEVIL's move has ended is not known.
        busy = told.busy if record.get("quality", "stale") == "stale" else record["busy"]
        bodies = ["_ChangedIsBusy 1"] if busy and not told.busy else []
        if told.sample and told.sample.quality != sample.quality:
            bodies.append(f"_ChangedQuality {sample.quality}")
        if sample.quality == "good" and not is_same_sample(told.sample, sample):
            bodies.append(f"_ChangedValue {spell_value(sample.value)}")
        if told.busy and not busy:
            bodies.append("_ChangedIsBusy 0")
        told.busy_since = time.monotonic() if busy and not told.busy else told.busy_since
        told.record, told.sample, told.busy = record, sample, busy
        return bodies

    def followed(self) -> list[str]:
        return list(self._states)

    def present_state(self, name: str) -> list[str]:
        """The events that tell a newcomer how a name stands. They agree with what its followers have been told."""
        self.publish_changes(name)
        told = self._states.get(name)
        if told is None:
            told, target = _PublishedState(), self._names.target(name)
            self._update(told, target, self._channels.cached_record(target.element) if target else {})
        sample = told.sample or ChannelSample(None, "stale", "")
        bodies = [] if sample.quality == "stale" else [f"_ChangedIsBusy {told.busy:d}"]
        if sample.quality != "good":
            return [*bodies, f"_ChangedQuality {sample.quality}"]
        return [body for body in (*bodies, f"_ChangedValue {spell_value(sample.value)}") if len(body) <= MAX_BODY]

    async def publish_forever(self, lines_a_second: float) -> None:
        """With more news than that, each name is looked at less often; what is told is always the newest."""
        while True:
            names = list(self._states)
            for at in range(0, len(names), _NAMES_PER_TURN):
                began, self._published = time.monotonic(), 0
                for name in names[at : at + _NAMES_PER_TURN]:
                    self.publish_changes(name)
                # However much is followed, commands keep half of the time.
                await asyncio.sleep(max(self._published / lines_a_second, time.monotonic() - began))
            await asyncio.sleep(_POLL_INTERVAL)
