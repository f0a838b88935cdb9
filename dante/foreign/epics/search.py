"""Finds missing EPICS channels again soon, however long their server was away.

The libraries search more and more rarely for a channel, libca only every few minutes. They start afresh for a new
channel. But to make thousands of channels anew all the time would flood the network with broadcasts. So only a few of
those that were lost together are made anew, and all the others once one of these has answered.
"""

import random
from abc import abstractmethod
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from dante.foreign.base import TICKS_PER_TIMEOUT, BaseSource, FollowedChannel

_SAMPLE_TICKS = 2 * TICKS_PER_TIMEOUT
_SAMPLES_PER_GROUP = 5
_MAX_NAME = 500  # a search must fit in one datagram


class _MissingChannel(NamedTuple):
    """The search for one channel. Its `group` is the same for channels that were lost together."""

    group: tuple[str, int]
    started_tick: int
    is_sample: bool = False


class SearchingSource(BaseSource):
    """A source whose library finds channels by broadcasts."""

    def __init__(self, timeout: float, folder: Path | None) -> None:
        self._missing: dict[FollowedChannel, _MissingChannel] = {}
        self._has_found_sample = False
        self._found_ticks: dict[tuple[str, int], int] = {}  # when each group's last channel was found
        super().__init__(timeout, folder)

    @abstractmethod
    def _create(self, channel: FollowedChannel) -> None:
        """Make the library's channel, which starts a search."""

    @abstractmethod
    def _destroy(self, channel: FollowedChannel) -> None:
        """Free the library's channel, if there is one. Nothing is reported of it afterwards."""

    def _open(self, channel: FollowedChannel) -> None:
        if not channel.name.isprintable() or not 0 < len(channel.name.encode()) <= _MAX_NAME:
            self._failed(channel, f"the name of a PV has 1 to {_MAX_NAME} printable characters")
        else:
            self._missing[channel] = _MissingChannel(("", 0), self._ticks)
            self._create(channel)

    def _connected(self, channel: FollowedChannel, address: str) -> None:
        with self._lock:
            super()._connected(channel, address)
            if missing := self._missing.pop(channel, None):
                self._has_found_sample |= missing.is_sample
                self._found_ticks[missing.group] = self._ticks

    def _disconnected(self, channel: FollowedChannel, address: str, reason: str) -> None:
        with self._lock:
            super()._disconnected(channel, address, reason)
            self._missing[channel] = _MissingChannel((address, self._ticks // TICKS_PER_TIMEOUT), self._ticks)

    def _tick(self) -> None:
        super()._tick()
        with self._lock:
            search_all, self._has_found_sample = self._has_found_sample, False
            if not search_all and self._ticks % _SAMPLE_TICKS:
                return
            groups = defaultdict(list)
            for channel, missing in self._missing.items():
                if self._ticks - missing.started_tick >= TICKS_PER_TIMEOUT:
                    groups[missing.group].append(channel)
            recent = self._ticks - TICKS_PER_TIMEOUT
            arriving = self._found_ticks = {group: tick for group, tick in self._found_ticks.items() if tick > recent}
        if search_all:
            self._search_for_all([channel for channels in groups.values() for channel in channels])
            return
        for group in [group for group in groups if group not in arriving]:
            for channel in random.sample(groups[group], min(len(groups[group]), _SAMPLES_PER_GROUP)):
                self._post(self._search_again, channel, True)

    def _search_for_all(self, channels: list[FollowedChannel]) -> None:
        for channel in channels:
            self._post(self._search_again, channel)

    def _search_again(self, channel: FollowedChannel, is_sample: bool = False) -> None:
        if (missing := self._missing.get(channel)) is None:
            return
        self._destroy(channel)
        with self._lock:
            if channel.is_live:  # it has connected just now
                super()._disconnected(channel, "", "it is being connected again")
            self._leave_server(channel)
            channel.info = channel.value = None
            self._missing[channel] = _MissingChannel(missing.group, self._ticks, is_sample)
        self._create(channel)
