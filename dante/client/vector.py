"""One numeric reading of many elements, gathered in one call."""

from typing import TYPE_CHECKING

from dante.client.reader import Reader, no_such_field, split_address
from dante.client.views import NumberPlace
from dante.errors import UnknownNameError
from dante.mailbox._core import Gather, MapFault

if TYPE_CHECKING:
    import numpy
    from numpy.typing import NDArray


class Vector:
    """Made by `Console.vector`. Its elements are chosen once, and it follows them through restarts and reloads."""

    def __init__(self, reader: Reader, address: str) -> None:
        import numpy

        pattern, self._field = split_address(address)
        self._reader = reader
        self._empty = numpy.empty
        self._names = tuple(reader.names(pattern))
        if not self._names:
            raise UnknownNameError(f"badElementName: No element matches {pattern[:40]}.")
        self._gather = Gather(tuple(self._place(name) for name in self._names))

    @property
    def names(self) -> list[str]:
        """The elements, in the order of the element list and of the values."""
        return list(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def get(self) -> "NDArray[numpy.float64]":
        """The present values, with NaN for each that is not good."""
        values = self._empty(len(self._names))
        if not self._gather.into(values):
            try:
                self._gather = Gather(tuple(self._place_if_any(name) for name in self._names))
            except MapFault:
                return values
            self._gather.into(values)
        return values

    def _place(self, name: str) -> NumberPlace | None:
        view = self._reader.element(name)
        if view is None:
            return None
        reading = view.reading(self._field)
        if reading is None and self._field not in (known := vars(self._reader.read(name))):
            raise no_such_field(view, self._field, known)
        place = view.number_place(reading) if reading else None
        if place is None:
            raise UnknownNameError(f"{name}.{self._field} is not a reading of one number, so it cannot be in a vector.")
        return place

    def _place_if_any(self, name: str) -> NumberPlace | None:
        try:
            return self._place(name)
        except UnknownNameError:  # a reload took the element or the reading away
            return None
