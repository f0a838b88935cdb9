"""`self.port`: what a class talks to its hardware through."""

from collections.abc import Sequence
from typing import Literal

from dante.errors import DeviceError

ModbusTable = Literal["holding", "input", "coil", "discrete"]


class Port:
    """Each kind of address has a subclass. Every method raises DeviceError if the device cannot be reached."""

    def __init__(self, address: str) -> None:
        self.address = address
        # True in the control routine, which only reads: its questions may be asked again.
        self._routine = False
        # True from a line to which the device says nothing, until its next reply.
        self._unconfirmed = False

    def write(self, line: str) -> None:
        """Send one line, to which the device says nothing."""
        raise self._absent("lines of text")

    def query(self, line: str) -> str:
        """Send one line and return the line that answers it."""
        raise self._absent("lines of text")

    def try_query(self, line: str) -> str | None:
        """Ask a question that the device may not know. None if it says nothing to it, but answers others.

        Each silence costs two time-outs, so a question that is never answered is asked only once.
        """
        raise self._absent("lines of text")

    def read(self) -> str:
        """The next line of a reply that has several."""
        raise self._absent("lines of text")

    def read_modbus(self, table: ModbusTable, register: int, count: int = 1) -> list[int]:
        """Registers as numbers from 0 to 65535, or bits as 0 and 1. The first in each table is 0."""
        raise self._absent("Modbus")

    def write_modbus(self, table: ModbusTable, register: int, values: Sequence[int]) -> None:
        """Write holding registers or coils."""
        raise self._absent("Modbus")

    def _objection(self, text: str) -> str:
        """Why a text parameter may not be given to a class that could put it on this port, or nothing."""
        return ""

    def _absent(self, wanted: str) -> DeviceError:
        if not self.address:
            return DeviceError("its class uses self.port, but with no address there is nothing to talk to")
        return DeviceError(f"its class uses self.port for {wanted}, which the address {self.address!r} does not carry")
