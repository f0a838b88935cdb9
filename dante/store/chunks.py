"""The arithmetic on samples: sorting them into chunks, and reducing them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy
from numpy.typing import NDArray

SampleArray = NDArray[Any]

SAMPLE_DTYPE = numpy.dtype([("time", "<i8"), ("value", "<f8"), ("quality", "u1")])
RECENT_DTYPE = numpy.dtype([("channel", "<i8"), ("sample", SAMPLE_DTYPE)])  # as samples.NUMBER_SAMPLE packs it
# What `outline` leaves of a group, at most.
OUTLINE_SIZE = 4
_MIN_SAMPLES_FOR_OUTLINE = 32
# No chunk reaches over midnight. Chunks overlap after the clock was set back, and this bounds the search for them.
CHUNK_DAY_NS = 86_400 * 10**9


def _group_starts(groups: NDArray[Any]) -> NDArray[Any]:
    return numpy.flatnonzero(numpy.concatenate(([True], groups[1:] != groups[:-1]))[: len(groups)])


def outline(samples: SampleArray, groups: NDArray[Any]) -> NDArray[numpy.bool_]:
    """Choose in each run of equal `groups` the minimum, the maximum, the first gap and the last sample. So no spike
    and no gap vanishes, and what holds afterwards is right. An outline of outlines is the outline of the whole."""
    chosen, values, starts = numpy.zeros(len(samples), bool), samples["value"].copy(), _group_starts(groups)
    if len(samples):
        counts = numpy.diff(starts, append=len(samples))
        extremes = (numpy.repeat(each.reduceat(values, starts), counts) for each in (numpy.fmin, numpy.fmax))
        for candidates in (*(values == extreme for extreme in extremes), numpy.isnan(values)):
            at = numpy.flatnonzero(candidates)
            chosen[at[_group_starts(groups[at])]] = True
        chosen[starts + counts - 1] = True
    return chosen


def chunks_of(numbers: bytes) -> Iterator[tuple[int, int, int, int, bytes | None, bytes]]:
    """Each channel, its first and last time, its count, its outline if that is worth having, and its samples."""
    recent = numpy.frombuffer(numbers, RECENT_DTYPE)
    order = numpy.lexsort((recent["sample"]["time"], recent["channel"]))
    channels, samples = recent["channel"][order], recent["sample"][order]
    days = samples["time"] // CHUNK_DAY_NS
    groups = numpy.cumsum((numpy.diff(channels, prepend=0) != 0) | (numpy.diff(days, prepend=0) != 0))
    chosen, edges = outline(samples, groups), [*_group_starts(groups).tolist(), len(samples)]
    for start, end in pairwise(edges):
        own = samples[start:end]
        short = own[chosen[start:end]].tobytes() if len(own) >= _MIN_SAMPLES_FOR_OUTLINE else None
        yield int(channels[start]), int(own["time"][0]), int(own["time"][-1]), len(own), short, own.tobytes()


def merge_by_time(*pieces: SampleArray) -> SampleArray:
    samples = numpy.frombuffer(b"".join(piece.tobytes() for piece in pieces), SAMPLE_DTYPE)
    return samples[numpy.argsort(samples["time"], kind="stable")]
