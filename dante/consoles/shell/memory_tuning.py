"""Keeping a console's memory flat through a shift, which Python's and glibc's defaults do not."""

import ctypes
import gc

from dante.logger.free_memory import return_free_memory

_M_MMAP_THRESHOLD = -3


def prepare_heap() -> None:
    """Once, at the start."""
    # A refresh makes some thousand objects that the next one frees. At the usual threshold each would collect them.
    gc.set_threshold(20_000)
    gc.freeze()  # so that a collection does not go through all that was imported
    # glibc would learn to put a window's pixels on the heap, where the holes that they leave only grow.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 512 << 10)


def sweep_heap() -> None:
    """A closed panel lives on in cycles, which Python would get to only hundreds of panels later."""
    gc.collect()
    return_free_memory()
