"""Analogue and digital Modbus channels, which `elements.csv` describes in full."""

import math
import struct
from collections.abc import Mapping
from typing import Any, Literal

from dante.devil import Element, Reading, Simulator, Static, service
from dante.devil.ports import Table
from dante.errors import Code, DeviceError, RefusedError

_CODECS = {
    name: struct.Struct(f">{letter}")
    for name, letter in {
        "uint16": "H",
        "int16": "h",
        "uint32": "I",
        "int32": "i",
        "float32": "f",
        "float64": "d",
    }.items()
}
_REGISTER = "Its address in its table, counted from 0"


class _Channel(Element, addresses=("sim", "modbus"), simulator=Simulator):
    register = Static(int, description=_REGISTER)


def _register_objection(register: int, count: int) -> str:
    if 0 <= register <= 65536 - count:
        return ""
    return f"the register is {register}; it should be from 0 to {65536 - count}. Holding register 400001 is 0"


class AnalogueInput(_Channel, code="MAI"):
    """An analogue input on Modbus: value = raw × scale + offset."""

    value = Reading(float, description="raw × scale + offset")
    raw = Reading(float, description="The number in the device")

    table = Static(Literal["holding", "input"], default="holding")
    type = Static(tuple(_CODECS), default="uint16")
    word_order = Static(Literal["big", "little"], default="big", description="big: the high word comes first")
    scale = Static(float, default=1.0)
    offset = Static(float, default=0.0)
    unit = Static(str, default="", description="The unit of the value")

    @staticmethod
    def _objection(static: Mapping[str, Any]) -> str:
        if static["scale"] == 0:
            return "a scale of 0 would hide the device's value"
        return _register_objection(static["register"], _CODECS[static["type"]].size // 2)

    def control(self) -> None:
        codec = _CODECS[self.type]
        words = self._ordered(self.port.read_modbus(self.table, self.register, codec.size // 2))
        (self.raw,) = codec.unpack(struct.pack(f">{len(words)}H", *words))
        self.value = self.raw * self.scale + self.offset
        if not math.isfinite(self.value):
            self.mark_invalid("the device's value is not a finite number")

    def _ordered(self, words: list[int]) -> list[int]:
        return words if self.word_order == "big" else words[::-1]


class AnalogueOutput(AnalogueInput, code="MAO"):
    """An analogue output on Modbus: value = raw × scale + offset."""

    table = Static(Literal["holding"], default="holding")

    @service("SETT", sets="value")
    def set_value(self, value: float) -> None:
        """Write the nearest value that the register can hold, and read it back."""
        codec = _CODECS[self.type]
        try:
            stored = codec.pack(self._raw_for(value))
        except (struct.error, OverflowError):
            detail = f"{value:g} is {(value - self.offset) / self.scale:g} raw, which does not fit {self.type}"
            raise RefusedError(detail, code=Code.OUT_OF_LIMITS) from None
        words = self._ordered(list(struct.unpack(f">{codec.size // 2}H", stored)))
        self.port.write_modbus("holding", self.register, words)
        self.control()
        if self.raw != codec.unpack(stored)[0]:
            raise DeviceError(f"the device did not keep {value:g}; it has {self.value:g}")

    def _raw_for(self, value: float) -> float:
        exact = (value - self.offset) / self.scale
        if not math.isfinite(exact):
            raise OverflowError
        if self.type.startswith("float"):
            return exact
        # Rounding must not carry the output past a limit.
        for raw in sorted({math.floor(exact), math.ceil(exact)}, key=lambda each: abs(each - exact)):
            result, slack = raw * self.scale + self.offset, abs(self.scale) * 1e-6
            if (self.min is None or result >= self.min - slack) and (self.max is None or result <= self.max + slack):
                return raw
        raise RefusedError("the register can hold no value between min and max", code=Code.OUT_OF_LIMITS)


class DigitalInput(_Channel, code="MDI"):
    """A digital input on Modbus."""

    value = Reading(bool)
    raw = Reading(int, description="The bit, or the whole register that holds it")

    table = Static(Table, default="discrete")
    bit = Static(int, default=None, description="Which bit of a register, from 0 to 15")
    invert = Static(bool, default=False, description="The value is on while the bit is 0")

    @staticmethod
    def _objection(static: Mapping[str, Any]) -> str:
        if static["bit"] is not None and static["table"] in ("coil", "discrete"):
            return f"a bit is one of a register's, and the table is {static['table']}"
        if static["bit"] is not None and not 0 <= static["bit"] <= 15:
            return f"the bit is {static['bit']}; it should be from 0 to 15"
        return _register_objection(static["register"], 1)

    def control(self) -> None:
        (self.raw,) = self.port.read_modbus(self.table, self.register)
        self.value = bool(self.raw if self.bit is None else self.raw >> self.bit & 1) != self.invert


class DigitalOutput(DigitalInput, code="MDO"):
    """A digital output on Modbus."""

    table = Static(Literal["coil", "holding"], default="coil")

    @service("SETT", sets="value")
    def set_value(self, value: bool) -> None:
        """Switch the output, and read it back."""
        raw = int(value != self.invert)
        if self.bit is not None:
            self.control()
            raw = self.raw & ~(1 << self.bit) | raw << self.bit
        self.port.write_modbus(self.table, self.register, [raw])
        self.control()
        if self.value != value:
            raise DeviceError(f"the device did not keep the output {'on' if value else 'off'}")
