"""A console's hold on one slot of one map."""

import os
import time
from collections.abc import Callable, Sequence

from dante.errors import PlantError
from dante.mailbox._core import MapFault
from dante.mailbox.central import CpuState
from dante.mailbox.grants import Grant
from dante.mailbox.layouts import CONSOLES, SPARE_CONSOLES
from dante.mailbox.locks import claim
from dante.mailbox.mapfile import MapFile
from dante.mailbox.mapping import map_whole
from dante.mailbox.messages import HELLO, pack_frame

_ANNOUNCE_TIMEOUT = 2.0
# A spare number is held for as long as a STOP takes, which ends after 10 s even if its driver is stuck.
_SPARE_NUMBER_TIMEOUT = 15.0


class NoFreeNumberError(PlantError):
    """Every console number that this host could use is taken."""


class Attachment:
    """The slot is claimed from the kernel, so it stays this process's however long that is frozen.

    With `for_stop`, it takes a spare number if no other is free, and then nothing but STOP can be sent.
    """

    def __init__(self, file: MapFile, for_stop: bool = False) -> None:
        self.file = file
        self.central = file.central
        self._descriptor = file.reopen()
        self._mapping: memoryview | None = None
        self.is_released = False
        try:
            self.number = self._claim_slot(for_stop)
        except BaseException:
            self.release()
            raise
        self.slot = self.central.slot(self.number)
        self.incarnation = time.monotonic_ns()
        self._status = self.central.status(self.number)
        self._faults = self._status.faults.load()
        self.slot.pid.store(os.getpid())
        self.slot.lease.store(0)
        self.announce(HELLO)

    def _claim_slot(self, for_stop: bool) -> int:
        numbers = self.central.hosts.own_consoles()
        spare = SPARE_CONSOLES if for_stop and numbers.start == CONSOLES.start else ()  # the centre's start there
        deadline = time.monotonic() + _SPARE_NUMBER_TIMEOUT
        while not (number := self._claim_any(numbers) or self._claim_any(spare)):
            if not spare or time.monotonic() > deadline:
                raise NoFreeNumberError(_no_free_number_message(numbers, for_stop))
            time.sleep(0.02)
        return number

    def _claim_any(self, numbers: Sequence[int]) -> int:
        """The number that was claimed, or 0."""

        def is_quiet(number: int) -> bool:
            """Has the last console with this number left nothing behind that shows under it?"""
            status = self.central.status(number)
            return status.state is CpuState.DEAD and not status.pending.load()

        for wanted in (is_quiet, lambda _: True):
            for number in filter(wanted, numbers):
                if self._is_usable(number) and claim(self._descriptor, self.central.slot_offset(number)):
                    return number
        return 0

    def _is_usable(self, number: int) -> bool:
        try:
            self.central.slot(number).check()
        except MapFault:
            return False
        return self.central.status(number).state is not CpuState.BUS_ERROR

    def announce(self, kind: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Say hello or goodbye, and wait until CARON has read it, so that what comes next happens after it."""
        if self.is_released:
            return
        deadline, pause = time.monotonic() + _ANNOUNCE_TIMEOUT, 50e-6
        try:
            self.slot.up.put(pack_frame(kind, 0, self.number, self.incarnation, 0, 0, 0))
            while self.slot.up.used() and self.central.caron_is_running() and time.monotonic() < deadline:
                meanwhile()
                time.sleep(pause)
                pause = min(2 * pause, 0.01)
        except MapFault:
            self.slot.mark_damaged()

    def beat(self) -> None:
        if not self.is_released:
            self.slot.counter.store(self.slot.counter.load() + 1)
            self.slot.pid.store(os.getpid())  # nothing else would mend it
            self.slot.lease.store(0)

    def grant(self) -> Grant | None:
        """None if the plant has no users."""
        return self.central.grants.read(self.number, self.incarnation) if self.central.has_users.load() else None

    def has_faulted(self) -> bool:
        """Has CARON put this slot in BusError? It may have been reset since."""
        return self._status.faults.load() != self._faults

    def hold_without_descriptor(self) -> None:
        """Keep the slot until `release`, but by a mapping, which holds the kernel's claim as a descriptor does."""
        if not self.is_released and self._mapping is None:
            self._mapping = map_whole(self._descriptor)
            os.close(self._descriptor)

    def release(self) -> None:
        """After this the slot may be another console's, and must not be touched."""
        if not self.is_released:
            self.is_released = True
            if self._mapping is None:
                os.close(self._descriptor)
            self._mapping = None


def _no_free_number_message(numbers: range, for_stop: bool) -> str:
    text = f"All {len(numbers)} console numbers are in use. `dante status` shows their processes."
    if numbers != CONSOLES:
        text += " `consoles` under [hosts.NAME] in plant.toml shares them out among the hosts."
    if for_stop:
        return f"{text} Those that are kept for STOP have not come free either."
    return f"{text} `dante send STOP` and `dante.stop` work all the same."
