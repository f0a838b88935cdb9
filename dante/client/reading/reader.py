"""Reading a running plant straight from its map. A reader takes no console number."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from weakref import WeakSet

from dante.client.reading.record import Record
from dante.client.reading.views import DevilView, ElementView, undescribed_fields
from dante.errors import PlantError, StaleError, UnknownNameError, suggestion
from dante.mailbox._core import Gather, MapFault
from dante.mailbox.central import Directory
from dante.mailbox.mapfile import MapFile
from dante.mailbox.selector import Selector, is_pattern
from dante.mailbox.window import Window
from dante.plant.hosts import new_map_advice
from dante.plant.running import open_map

_NEW_MAP_POLL_INTERVAL = 0.1


class Reader:
    """It follows the plant through restarts and reloads by itself, and is safe to use from several threads."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.file = open_map(folder)
        self._lock = threading.RLock()
        self._next_look = 0.0
        self._files = WeakSet([self.file])  # an earlier one may still be in use
        self._is_closed = False
        self._version = -1
        self._directory = Directory({}, {})
        self._counted = (self._directory, Counter[int]())
        self._windows: dict[int, Window] = {}
        self._devils: dict[int, DevilView] = {}
        self._elements: dict[str, ElementView] = {}
        self._probes: dict[str, Callable[[], Any]] = {}

    def current_file(self) -> MapFile:
        """The plant's map: a new one if the plant has been started again, else the one that is open."""
        if not self.file.central.caron_is_running() and time.monotonic() >= self._next_look:
            with self._lock:
                with contextlib.suppress(PlantError):
                    self._reopen()
                self._next_look = time.monotonic() + _NEW_MAP_POLL_INTERVAL
        return self.file

    def _reopen(self) -> None:
        found = open_map(self.folder)
        is_new = not found.is_same_as(self.file)
        if self._is_closed or not is_new:
            found.close()
        if self._is_closed or is_new:
            self.file = found
            self._files.add(found)
        if is_new:
            self._version = -1

    def close(self) -> None:
        """Close every file descriptor. Reading goes on working, and keeps none open."""
        self._is_closed = True  # with no lock, which a forked child may have inherited in use
        for file in list(self._files):
            file.close()

    def directory(self) -> Directory:
        with self._lock:
            file = self.current_file()
            version = file.central.directory_version()
            if version != self._version and version:
                if self._is_closed:  # the map may have grown, and mapping the rest takes a descriptor
                    with contextlib.suppress(PlantError):
                        self._reopen()
                    file, version = self.file, self.file.central.directory_version()
                try:
                    directory = file.central.directory()
                    self._windows = {cpu: file.window(place) for cpu, place in directory.places.items()}
                except MapFault as fault:
                    raise self._unusable(fault) from None
                self._directory, self._version, self._devils = directory, version, {}
            return self._directory

    def element_counts(self) -> Counter[int]:
        """For each DEVIL."""
        directory = self.directory()
        if self._counted[0] is not directory:
            self._counted = (directory, Counter(directory.elements.values()))
        return self._counted[1]

    def windows(self) -> dict[int, Window]:
        with self._lock:
            self.directory()
            return self._windows

    def names(self, pattern: str = "*") -> list[str]:
        """The elements that a name, a pattern, a range or a group stands for. An exact name wins over the rest."""
        return self.selector().matching(pattern)

    def selector(self) -> Selector:
        try:
            return self.current_file().central.selector()
        except MapFault as fault:
            raise self._unusable(fault) from None

    def _unusable(self, fault: MapFault) -> PlantError:
        return PlantError(f"The map is unusable: {fault}. {new_map_advice(self.folder)}")

    def element(self, name: str) -> ElementView | None:
        """The newest view that can be had: an outdated one while its DEVIL starts, None if there never was one."""
        known = self._elements.get(name)
        if known is not None and known.devil.source.live():
            return known
        with self._lock:
            cpu = self.devil_of(name)
            try:
                if cpu not in self._devils or not self._devils[cpu].is_current():
                    central = self.file.central
                    self._devils[cpu] = DevilView(self._windows[cpu], central.timeout, central.hosts)
                if known is None or known.devil is not self._devils[cpu]:
                    self._elements[name] = ElementView(self._devils[cpu], name)
            except MapFault:
                pass
            return self._elements.get(name)

    def devil_of(self, name: str) -> int:
        elements = self.directory().elements
        if name not in elements:
            near = suggestion(name, elements)
            if is_pattern(name) or ".." in name:
                near += " This takes one element's name, and no pattern or range."
            raise UnknownNameError(f"badElementName: There is no element {name[:40]}.{near}")
        return elements[name]

    def explain_silence(self, cpu: int) -> str:
        """Why a CPU shows no life: it is not running, or a link is down."""
        return self.file.central.hosts.explain_silence(cpu)

    def read(self, name: str) -> Record:
        return Record(self._fields(name.upper()))

    def _fields(self, name: str) -> dict[str, Any]:
        view = self.element(name)
        try:
            if view is not None:
                return view.read()
        except MapFault:
            pass
        cpu = self.devil_of(name)
        is_live = view is not None and view.devil.source.live()
        reason = "its record in the map is damaged" if is_live else self.explain_silence(cpu)
        return undescribed_fields(name, cpu, reason) if view is None else view.unreadable_fields(reason)

    def get(self, address: str) -> Any:
        probe = self._probes.get(address)
        if probe is not None and (value := probe()) is not None:
            return value
        name, field = split_address(address)
        fields = self._fields(name)
        view = self._elements.get(name)
        if view is not None and field not in fields:
            raise unknown_field_error(view, field, fields)
        reading = view.reading(field) if view else None
        if view and reading and (place := view.number_location(reading)):
            self._probes[address] = Gather((place,)).first
        # The flags and the owner are the DEVIL's own, so they hold while only the readings are invalid.
        if fields["quality"] == "good" or field in ("quality", "quality_reason") or (view and field in view.static):
            return fields[field]
        if fields["quality"] == "invalid" and reading is None:
            return fields[field]
        raise StaleError(f"{name}.{field} is {fields['quality']}: {fields['quality_reason']}.")


def split_address(address: str) -> tuple[str, str]:
    name, _, field = address.partition(".")
    if not field:
        raise UnknownNameError(
            f"{address[:40]!r} names no field. Write the element, a dot and the field: QUATM001.current"
        )
    return name.upper(), field


def unknown_field_error(view: ElementView, field: str, known: dict[str, Any]) -> UnknownNameError:
    readings = ", ".join(each.name for each in view.element_class.readings)
    hint = suggestion(field, known) or f" Its readings are: {readings or 'none'}."
    return UnknownNameError(f"{view.static['name']} has no field {field[:40]}.{hint}")
