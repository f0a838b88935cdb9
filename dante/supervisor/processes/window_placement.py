"""Choosing where in the map each DEVIL's window goes, and after them the Logger's."""

from collections.abc import Mapping

from dante.mailbox.central import WindowPlace
from dante.mailbox.layouts import LOGGER


def place_windows(
    start: int, present: Mapping[int, WindowPlace], sizes: Mapping[int, int], edition: int
) -> dict[int, WindowPlace]:
    """Return a place for each window in `sizes`, at or after the offset `start`.

    A `present` window stays if it is large enough. A new one gets `edition`, and takes the first gap that fits. It
    never takes space that this call frees, because CARON may still be reading that.
    """
    placed = {cpu: place for cpu, place in present.items() if cpu in sizes and place.size >= sizes[cpu]}
    taken = list(present.values())
    for cpu in sorted(sizes.keys() - placed.keys(), key=lambda cpu: (cpu == LOGGER, cpu)):
        offset = start
        for other in sorted(taken, key=lambda place: place.offset):
            if offset + sizes[cpu] <= other.offset:
                break
            offset = other.offset + other.size
        placed[cpu] = WindowPlace(cpu, offset, sizes[cpu], edition)
        taken.append(placed[cpu])
    return placed
