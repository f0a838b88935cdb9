"""Sorting samples into chunks, and reducing them to outlines, with numpy."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy
from numpy.typing import NDArray

SampleArray = NDArray[Any]

SAMPLE_DTYPE = numpy.dtype([("time", "<i8"), ("value", "<f8"), ("quality", "u1")])
RECENT_DTYPE = numpy.dtype([("channel", "<i8"), ("sample", SAMPLE_DTYPE)])  # as samples.NUMBER_SAMPLE packs it
# The most samples that `outline` keeps of one group.
OUTLINE_SIZE = 4
_MIN_SAMPLES_FOR_OUTLINE = 32
# No chunk crosses midnight. Chunks overlap after the clock was set back, and this limits the search for them.
CHUNK_DAY_NS = 86_400 * 10**9


def _group_starts(groups: NDArray[Any]) -> NDArray[Any]:
    """Return the index at which each run of equal values starts."""
    return numpy.flatnonzero(numpy.concatenate(([True], groups[1:] != groups[:-1]))[: len(groups)])


def outline(samples: SampleArray, groups: NDArray[Any]) -> NDArray[numpy.bool_]:
    """Return a mask that keeps the minimum, the maximum, the first gap and the last sample of each group.

    A group is a run of equal values in `groups`. So no spike and no gap disappears, and the value that holds after a
    group is right. An outline of outlines equals the outline of the whole.
    """
    chosen, values, starts = numpy.zeros(len(samples), bool), samples["value"].copy(), _group_starts(groups)
    if len(samples):
        counts = numpy.diff(starts, append=len(samples))
        extremes = (numpy.repeat(pick.reduceat(values, starts), counts) for pick in (numpy.fmin, numpy.fmax))
        for candidates in (*(values == extreme for extreme in extremes), numpy.isnan(values)):
            indexes = numpy.flatnonzero(candidates)
            chosen[indexes[_group_starts(groups[indexes])]] = True
        chosen[starts + counts - 1] = True
    return chosen


def chunks_of(numbers: bytes) -> Iterator[tuple[int, int, int, int, bytes | None, bytes]]:
    """Sort packed samples into chunks, one for each channel and day.

    Each chunk is its channel, first time, last time, count, outline (None for a short chunk) and samples.
    """
    recent = numpy.frombuffer(numbers, RECENT_DTYPE)
    order = numpy.lexsort((recent["sample"]["time"], recent["channel"]))
    channels, samples = recent["channel"][order], recent["sample"][order]
    days = samples["time"] // CHUNK_DAY_NS
    groups = numpy.cumsum((numpy.diff(channels, prepend=0) != 0) | (numpy.diff(days, prepend=0) != 0))
    in_outline = outline(samples, groups)
    for start, end in pairwise([*_group_starts(groups).tolist(), len(samples)]):
        chunk, times = samples[start:end], samples["time"][start:end]
        reduced = chunk[in_outline[start:end]].tobytes() if len(chunk) >= _MIN_SAMPLES_FOR_OUTLINE else None
        yield int(channels[start]), int(times[0]), int(times[-1]), len(chunk), reduced, chunk.tobytes()


def merge_by_time(*pieces: SampleArray) -> SampleArray:
    """Join arrays of samples, and sort them by time."""
    samples = numpy.frombuffer(b"".join(piece.tobytes() for piece in pieces), SAMPLE_DTYPE)
    return samples[numpy.argsort(samples["time"], kind="stable")]
