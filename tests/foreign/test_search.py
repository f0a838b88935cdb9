"""Searching again for missing EPICS channels, with a library that finds a channel only when it is made."""

import contextlib
from collections import Counter

from dante.foreign.epics.search import SearchingSource
from dante.foreign.source import ChannelInfo, ChannelValue
from tests.foreign.clients import Recorder, wait_for_ticks
from tests.harness import wait_for


class SlowLibrary(SearchingSource):
    _destroy = _read = _encode = _write = _probe = _check_server = _shut_down = _count_silence = lambda *_: None

    def __init__(self):
        self.served, self.searches = set(), Counter()
        super().__init__(0.02, None)

    def _create(self, channel):
        self.searches[channel.name] += 1
        if channel.name in self.served:
            self._connected(channel, "ioc")
            self._set_info(channel, ChannelInfo("int"))
            self._set_value(channel, ChannelValue(1, 0))


def test_few_channels_are_searched_for_until_one_of_them_answers():
    names = [f"pv{number}" for number in range(1000)]
    with contextlib.closing(SlowLibrary()) as source:
        channels = [Recorder(source, name) for name in names]
        wait_for_ticks(source, 100)
        assert len(names) < source.searches.total() <= len(names) + source._ticks / 4
        source.served, started = set(names), source._ticks
        wait_for(lambda: all(channel.value for channel in channels))
        assert source._ticks - started < len(names)  # by samples alone it would take four times as many
