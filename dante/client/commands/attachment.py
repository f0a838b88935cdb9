"""Claiming a console's number and its slot in the map, and giving them up."""

import itertools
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
from dante.system.backoff import Backoff

_ANNOUNCE_TIMEOUT = 2.0
# A spare number is held for as long as a STOP takes, which ends after 10 s even if its driver is stuck.
_SPARE_NUMBER_TIMEOUT = 15.0


class NoFreeNumberError(PlantError):
    """Every console number that this host could use is taken."""


class Attachment:
    """One console's hold on one slot of one map. Making it claims a free number and tells CARON.

    The slot is claimed with a kernel lock, so it stays this process's however long the process is paused. With
    `for_stop`, a spare number is taken if no other is free, and then only STOP can be sent. Raises NoFreeNumberError.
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
        # Only the centre has spare numbers. Its own numbers are those that begin with the first.
        spare = SPARE_CONSOLES if for_stop and numbers.start == CONSOLES.start else ()
        deadline = time.monotonic() + _SPARE_NUMBER_TIMEOUT
        while not (number := self._claim_any(numbers) or self._claim_any(spare)):
            if not spare or time.monotonic() > deadline:
                raise NoFreeNumberError(_no_free_number_message(numbers, for_stop))
            time.sleep(0.02)
        return number

    def _claim_any(self, numbers: Sequence[int]) -> int:
        """Claim one of the numbers, a clean one if possible. Return it, or 0 if all are taken."""

        def is_clean(number: int) -> bool:
            """Is the previous console with this number Dead, with none of its commands still pending?"""
            status = self.central.status(number)
            return status.state is CpuState.DEAD and not status.pending.load()

        for number in itertools.chain(filter(is_clean, numbers), numbers):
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
        """Send HELLO or BYE, and wait until CARON has read it, so that whatever follows happens after it."""
        if self.is_released:
            return
        deadline, pause = time.monotonic() + _ANNOUNCE_TIMEOUT, Backoff(first=50e-6, longest=0.01)
        try:
            self.slot.up.put(pack_frame(kind, console=self.number, incarnation=self.incarnation))
            while self.slot.up.used() and self.central.caron_is_running() and time.monotonic() < deadline:
                meanwhile()
                time.sleep(pause.fail())
        except MapFault:
            self.slot.mark_damaged()

    def beat(self) -> None:
        """Move the ALIVE counter."""
        if not self.is_released:
            self.slot.counter.store(self.slot.counter.load() + 1)
            self.slot.pid.store(os.getpid())  # written at each beat, as nothing else would repair damage to it
            self.slot.lease.store(0)

    def grant(self) -> Grant | None:
        """Return the console's rights, or None if the plant has no users."""
        return self.central.grants.read(self.number, self.incarnation) if self.central.has_users.load() else None

    def has_faulted(self) -> bool:
        """Has CARON put this slot in BusError? It may have been reset since."""
        return self._status.faults.load() != self._faults

    def hold_without_descriptor(self) -> None:
        """Close the file descriptor, but keep the slot until `release`. A mapping holds the kernel lock instead."""
        if not self.is_released and self._mapping is None:
            self._mapping = map_whole(self._descriptor)
            os.close(self._descriptor)

    def release(self) -> None:
        """Give up the slot. It may then be another console's, and must not be touched."""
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
