"""One numeric reading of many elements: gathered in one call, and set in one request."""

import math
from typing import TYPE_CHECKING

from dante.client.commands.tickets import GroupTicket
from dante.client.reading.reader import unknown_field_error
from dante.client.reading.selection import Selection, select_fields
from dante.client.reading.views import NumberLocation
from dante.errors import DanteError, StaleError, UnknownNameError
from dante.mailbox._core import Gather, MapFault

if TYPE_CHECKING:
    import numpy
    from numpy.typing import ArrayLike, NDArray

    from dante.client.console import Console
    from dante.client.reading.reader import Reader


class Vector:
    """Made by `Console.vector`. Its elements are chosen once, and it follows them through restarts and reloads.
    If a reload takes one of them away, it raises UnknownNameError rather than answer for fewer."""

    def __init__(
        self, reader: "Reader", selection: Selection, field: str | None = None, console: "Console | None" = None
    ) -> None:
        import numpy

        self._reader = reader
        self._console = console
        self._empty = numpy.empty
        self._pairs = select_fields(reader, selection, field)
        self._gather = self._resolve()

    @property
    def names(self) -> list[str]:
        """The elements, in the order of the values."""
        return [name for name, _ in self._pairs]

    def __len__(self) -> int:
        return len(self._pairs)

    def get(self) -> "NDArray[numpy.float64]":
        """The present values, with NaN for each that is not good."""
        values = self._empty(len(self._pairs))
        if not self._gather.into(values):
            self._gather = self._resolve()
            self._gather.into(values)
        return values

    def not_good(self) -> dict[str, str]:
        """The elements whose values are NaN at present, each with the reason."""
        missing = [name for (name, _), value in zip(self._pairs, self.get(), strict=True) if math.isnan(value)]
        return {name: self._reader.read(name).quality_reason or "its value is NaN" for name in missing}

    def set(self, values: "ArrayLike", *, latest: bool = False) -> GroupTicket:
        """Send each element its value, or all of them one value, without waiting for any of them.

        Each element takes or refuses its own setting. To move them in proportion, use `Console.ramp`.
        """
        import numpy

        wanted = numpy.asarray(values)
        if wanted.dtype.kind not in "fiub" or wanted.shape not in ((), (len(self),)):
            raise ValueError(
                f"This vector takes one number or {len(self)}; not {wanted.dtype} of shape {wanted.shape}."
            )
        if self._console is None or len({*self.names}) < len(self):
            raise DanteError("A vector can be set only if it comes from a console, and has each element once.")
        console, services = self._console, [self._setter(*pair) for pair in self._pairs]
        if wanted.dtype.kind == "f" and isinstance(values, list | tuple) and abs(wanted).max() >= 2**53:
            wanted = numpy.array(values, dtype=object)  # or a large whole number among floats would be rounded
        settings = zip(self.names, services, numpy.broadcast_to(wanted, len(self)).tolist(), strict=True)
        return console._group(
            {name: console.send(service, name, value, latest=latest) for name, service, value in settings}
        )

    def _setter(self, name: str, field: str) -> str:
        """The service that sets the field; or SETT, for a readback in the unit of what SETT sets."""
        view = self._reader.element(name)
        if view is None:
            raise StaleError(f"{name} cannot be set: its DEVIL has not described it. Nothing was sent.")
        described, reading = view.element_class, view.reading(field)
        own = next((service for service in described.services if service.sets == field), None)
        if own is not None:
            return own.code
        general = described.service("SETT")
        if reading and reading.type == "float" and general and general.bounded:
            target = view.reading(general.sets)
            if target is None or target.unit == reading.unit:
                return general.code
        raise DanteError(f"No service sets {name}.{field}. Nothing was sent.")

    def _resolve(self) -> Gather:
        try:
            return Gather(tuple(self._place(*pair) for pair in self._pairs))
        except MapFault:  # a window is damaged: find out whose
            return Gather(tuple(self._sound(self._place(*pair)) for pair in self._pairs))

    @staticmethod
    def _sound(place: NumberLocation | None) -> NumberLocation | None:
        try:
            Gather((place,))
        except MapFault:
            return None
        return place

    def _place(self, name: str, field: str) -> NumberLocation | None:
        view = self._reader.element(name)
        if view is None:
            return None
        reading = view.reading(field)
        if reading is None and field not in (known := vars(self._reader.read(name))):
            raise unknown_field_error(view, field, known)
        place = view.number_location(reading) if reading else None
        if place is None:
            raise UnknownNameError(f"{name}.{field} is not a reading of one number, so it cannot be in a vector.")
        return place
