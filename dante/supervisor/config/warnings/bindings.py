"""Warnings of bound elements that write what another one writes, have nothing to write, or repeat their address."""

from collections.abc import Iterator

from dante.plant.bindings import CHANNEL_CLASS, WRITABLE, channels_of, is_bound, pv_key
from dante.plant.tables.elements import ElementList, StaticRecord


def _repeated_address(element: StaticRecord) -> Iterator[str]:
    """Yield a warning if a channel's cell has the whole name of a PV, although the address has its start."""
    prefix = element["address"].partition("://")[2]
    addresses = (*channels_of(element).values(), *channels_of(element, "write_channel").values())
    if len(prefix) > 3 and (twice := [address for address in addresses if f"://{prefix}{prefix}" in address]):
        yield (
            f"{element['name']} has the channel {twice[0]}, because a channel is appended to the address. "
            f"Leave out {prefix} in one of the two."
        )


class BindingWarnings:
    """Searches an element list for mistakes in the channels of its bound elements."""

    def __init__(self, element_list: ElementList) -> None:
        self._list = element_list
        self._writers: dict[str, StaticRecord] = {}  # the first element that sets each channel

    def run(self) -> None:
        """Add the warnings to the list's report."""
        writable = [element for element in self._list.elements if element.get(WRITABLE) and is_bound(element)]
        self._list.warn("device", self._writes, writable)
        self._list.warn("device", _repeated_address, list(filter(is_bound, self._list.elements)))

    def _writes(self, element: StaticRecord) -> Iterator[str]:
        name, channels = element["name"], channels_of(element) | channels_of(element, "write_channel")
        services = self._list.class_of[name].services
        written = [channels[service.sets] for service in services if service.sets in channels]
        if not written and not channels_of(element, "service_channel"):
            remedy = "Bind a reading that one of its services sets"
            if element["class"] == CHANNEL_CLASS:
                remedy = "Give a reading a column like NAME.service"
            yield f"{name} is {WRITABLE}, but has nothing to write. {remedy}, or empty the cell."
        for address in written:
            # An IOC serves the same records over both of its protocols, and Tango ignores letter case.
            key = address.lower() if address.startswith("tango://") else pv_key(address)
            first = self._writers.setdefault(key, element)
            if first is not element:
                yield (
                    f"{name} and {self._list.cite(first)} both write {address}. A command to one would bypass the "
                    f"other's limits and reservation. Leave {WRITABLE} on for only one of them."
                )
