"""The driver for CAEN ELS FAST-PS supplies."""

import re

from dante.classes.supply import Output, Power, number_in
from dante.devil.ports import Port
from dante.errors import Code, DeviceError, RefusedError

_ON, _FAULT, _RAMPING = 1 << 0, 1 << 1, 1 << 12
_NAK = re.compile(r"#NAK:\s*([0-9]+).*")
_STATUS = re.compile(r"[0-9A-Fa-f]{8}")
_UNKNOWN, _ALREADY_ON = (1, 2), 9
_REFUSALS = {
    8: (Code.COMMAND_REFUSED, "it is in fault"),
    10: (Code.OUT_OF_LIMITS, "the current is outside the model's limits"),
    11: (Code.OUT_OF_LIMITS, "the current is outside the limits set in the supply"),
    13: (Code.COMMAND_REFUSED, "it is off"),
    14: (Code.OUT_OF_LIMITS, "the slew rate is outside its limits"),
    15: (Code.LOCAL_MODE, "it is in local mode"),
    20: (Code.COMMAND_REFUSED, "it regulates voltage, not current"),
}


class FastPs:
    """The supply knows only on and off, so standby is off by another name."""

    def __init__(self, port: Port) -> None:
        self.slew = 0.0
        self._port = port
        self._idle: Power = "off"
        self._sent: float | None = None
        self._ramps = True

    def read(self) -> Output:
        status = self._status()
        current, voltage = (number_in(self._ask(question), question) for question in ("MRI", "MRV"))
        state = "fault" if status & _FAULT else "on" if status & _ON else self._idle
        if state == "on":
            target = self._setpoint(current, bool(status & _RAMPING))
        else:
            target, self._sent = 0.0, None
        return Output(state, current, target, bool(status & _RAMPING), voltage=voltage)

    def _setpoint(self, current: float, ramping: bool) -> float:
        """Steps and ramps each have a setpoint. The one in force is the nearer, and some firmware tells neither."""
        told = []
        for command in ["MWIR"] if ramping else ["MWI", "MWIR"] if self._ramps else ["MWI"]:
            reply = self._port.query(f"{command}:?")
            if not _NAK.fullmatch(reply):
                told.append(number_in(_value(reply, command), f"{command}:?"))
        return min(told, key=lambda each: abs(each - current), default=current if self._sent is None else self._sent)

    def step(self, target: float) -> None:
        self._write(f"MWI:{target:.6f}")
        self._sent = target

    def move(self, target: float, rate: float) -> bool:
        # A ramp at a rate that could not be set might be too fast for the magnet.
        self._ramps = (
            self._ramps and self._write(f"MSRI:{rate:.6f}", _UNKNOWN) and self._write(f"MWIR:{target:.6f}", _UNKNOWN)
        )
        if self._ramps:
            self._sent = target
        return self._ramps

    def halt(self) -> None:
        if self._status() & _RAMPING:
            self.step(number_in(self._ask("MRI"), "MRI"))

    def switch(self, power: Power) -> None:
        if power == "on":
            self._write("MON", (_ALREADY_ON,))
        elif self._status() & _ON:
            self._write("MOFF")
        self._idle = "off" if power == "on" else power

    def invert(self, inverted: bool) -> None:
        raise RefusedError("a FAST-PS has no polarity switch")

    def reset(self) -> None:
        self._write("MRESET")
        self._idle = "off"

    def _status(self) -> int:
        digits = self._ask("MST")
        if not _STATUS.fullmatch(digits):
            raise DeviceError(f"the answer to MST is {digits[:60]!r}, not 8 hex digits")
        return int(digits, 16)

    def _ask(self, command: str) -> str:
        return _value(self._port.query(command), command)

    def _write(self, command: str, tolerated: tuple[int, ...] = ()) -> bool:
        """False if the supply refused it with one of the `tolerated` numbers."""
        reply = self._port.query(command)
        if reply == "#AK":
            return True
        number = int(refusal[1]) if (refusal := _NAK.fullmatch(reply)) else None
        if number in tolerated:
            return False
        if number in _REFUSALS:
            code, why = _REFUSALS[number]
            raise RefusedError(f"the supply refused {command}: {why} ({reply})", code=code)
        raise DeviceError(f"the answer to {command} is {reply[:60]!r}")


def _value(reply: str, command: str) -> str:
    head, _, value = reply.partition(":")
    if head != f"#{command}":
        raise DeviceError(f"the answer to {command} is {reply[:60]!r}")
    return value.strip()
