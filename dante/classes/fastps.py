"""The driver for CAEN ELS FAST-PS supplies."""

import contextlib
import math
import re

from dante.classes.supply import Output, Power, number_in
from dante.devil.clock import Clock
from dante.devil.ports.port import Port
from dante.errors import Code, DeviceError, RefusedError

# The status register.
_ON, _FAULT, _LOCAL, _VOLTAGE_MODE, _RAMPING, _WAVEFORM = 1 << 0, 1 << 1, 0b11 << 2, 1 << 5, 1 << 12, 1 << 13
_UPDATE_MODE = 0b11 << 6
_MEANINGS = {
    1 << 26: "external interlock 1",
    1 << 27: "external interlock 2",
    1 << 17: "input overcurrent",
    1 << 18: "crowbar",
    1 << 20: "overtemperature",
    1 << 21: "DC link undervoltage",
    1 << 22: "earth leakage",
    1 << 23: "earth fuse",
    1 << 24: "regulation fault",
    1 << 25: "excessive ripple",
    1 << 29: "overpower",
    _LOCAL: "local control",
    _VOLTAGE_MODE: "voltage regulation",
    _UPDATE_MODE: "update mode not normal",
    _WAVEFORM: "waveform running",
}
_NAK = re.compile(r"#NAK(?::\s*([0-9]+).*)?")
_STATUS = re.compile(r"[0-9A-Fa-f]{8}")
_UNKNOWN, _ALREADY_ON, _IS_OFF = (1, 2), 9, 13
_REFUSALS = {
    8: (Code.COMMAND_REFUSED, "it is in fault"),
    10: (Code.OUT_OF_LIMITS, "the current is outside the model's limits"),
    11: (Code.OUT_OF_LIMITS, "the current is outside the limits set in the supply"),
    _IS_OFF: (Code.COMMAND_REFUSED, "it is off"),
    14: (Code.OUT_OF_LIMITS, "the slew rate is outside its limits"),
    15: (Code.LOCAL_MODE, "it is in local mode"),
    20: (Code.COMMAND_REFUSED, "it regulates voltage, not current"),
}
# In seconds: how long the supply may take to show that a ramp has ended, and how long a reading counts as present.
_HALT_TIMEOUT, _FRESH = 1.0, 0.25


class FastPs:
    """A FAST-PS. It knows only on and off, so standby is off by another name.

    It keeps one setpoint for steps (MWI) and one for ramps (MWIR), and does not say which is in force.
    """

    def __init__(self, port: Port, clock: Clock, stepwise: bool) -> None:
        self.slew = 0.0
        self._port = port
        self._clock = clock
        self._idle: Power = "off"
        self._ramps = not stepwise
        self._in_force = ""  # the command whose setpoint it is, if that is known
        self._sent: float | None = None
        self._told: dict[str, float] = {}  # the setpoints at the last reading, unless one has been sent since
        self._last_seen = (0.0, -math.inf)  # the measured current, and when
        self._may_ramp = False  # by the last reading or command

    def read(self) -> Output:
        status = self._status()
        ramping = self._may_ramp = bool(status & _RAMPING)
        current, voltage = self.present(), number_in(self._ask("MRV"), "MRV")
        state = "fault" if status & _FAULT else "on" if status & _ON else self._idle
        if state == "on" and not status & _VOLTAGE_MODE:
            target = self._setpoint(current, ramping)
        else:
            target = math.nan if state == "on" else 0.0
            self._in_force, self._sent, self._told = "", None, {}
        return Output(
            state,
            current,
            target,
            ramping,
            voltage=voltage,
            target_is_inferred=True,
            remote=not status & _LOCAL,
            status=", ".join(meaning for bits, meaning in _MEANINGS.items() if status & bits),
        )

    def is_on(self) -> bool:
        return bool(self._status() & _ON)

    def present(self) -> float:
        current = number_in(self._ask("MRI"), "MRI")
        self._last_seen = (current, self._clock.monotonic())
        return current

    def _setpoint(self, current: float, ramping: bool) -> float:
        """The one last commanded, by whomever. Some firmware tells neither."""
        told = {}
        for command in ("MWI", "MWIR") if self._ramps else ("MWI",):
            reply = self._port.try_query(f"{command}:?")
            with contextlib.suppress(DeviceError):
                told[command] = number_in(_value(reply or "", command), command)
        changed = [command for command, value in told.items() if self._told.get(command, value) != value]
        self._told = told
        if ramping:
            if self._in_force != "MWIR":
                self._in_force, self._sent = "MWIR", None
        elif changed:
            self._in_force, self._sent = min(changed, key=lambda command: abs(told[command] - current)), None
        elif told and not self._in_force:
            self._in_force = _likelier(told, current)
        return told.get(self._in_force, current if self._sent is None else self._sent)

    def step(self, target: float) -> None:
        self._write(f"MWI:{target:.6f}")
        self._in_force, self._sent, self._told = "MWI", target, {}

    def move(self, target: float, rate: float) -> bool:
        # A ramp at a rate that could not be set might be too fast for the magnet.
        self._may_ramp = self._ramps = self._ramps and self._can_set(f"MSRI:{rate:.6f}")
        self._ramps = self._ramps and self._write(f"MWIR:{target:.6f}", _UNKNOWN)
        if self._ramps:
            self._in_force, self._sent, self._told = "MWIR", target, {}
        return self._ramps

    def _can_set(self, command: str) -> bool:
        reply = self._port.try_query(command)
        return reply is not None and _accepted(command, reply, _UNKNOWN)

    def halt(self) -> None:
        try:
            status = self._status()
        except DeviceError:  # so it may be ramping
            self._hold()
            return
        if status & _RAMPING:
            self._hold()
        deadline = self._clock.monotonic() + _HALT_TIMEOUT
        while status & _RAMPING and (status := self._status()) & _RAMPING:
            if self._clock.monotonic() > deadline:
                raise DeviceError("the supply was told to hold its current, and goes on ramping")
            self._clock.sleep(0.05)
        if status & _ON and status & _WAVEFORM:
            raise DeviceError("the supply plays a waveform, which this driver cannot end; send POWR off")

    def _hold(self) -> None:
        """The supply has no command to halt, so step to the present current."""
        try:
            current = self.present()
        except DeviceError as error:
            current, seen_at = self._last_seen
            if not self._may_ramp or seen_at == -math.inf:
                raise
            if self._clock.monotonic() - seen_at > _FRESH:  # a step back that far would be a jump
                self._write(f"MWIR:{current:.6f}")
                self._sent = current
                raise DeviceError(f"{error}; it ramps back to {current:g} A, where it was last seen") from None
        if self._write(f"MWI:{current:.6f}", (_IS_OFF,)):
            self._in_force, self._sent, self._told = "MWI", current, {}

    def switch(self, power: Power) -> None:
        if power == "on":
            self._write("MON", (_ALREADY_ON,))
        else:
            self._switch_off()
        self._idle = "off" if power == "on" else power

    def _switch_off(self) -> None:
        with contextlib.suppress(DeviceError):
            if not self.is_on():
                return
        try:
            reply = self._port.query("MOFF")
        except DeviceError:
            self._port.write("MOFF")  # a port holds back a query until the device answers, and it may only listen
            raise
        _accepted("MOFF", reply, (_IS_OFF,))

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
        return _accepted(command, self._port.query(command), tolerated)


def _likelier(setpoints: dict[str, float], current: float) -> str:
    """The command whose setpoint is in force, for a supply that was set before this driver first saw it.

    Switching on zeroes both, so a zero counts only while next to no current flows.
    """
    largest = max(map(abs, setpoints.values()))
    used = [command for command, value in setpoints.items() if value or abs(current) <= 0.02 * largest]
    return min(used or setpoints, key=lambda command: abs(setpoints[command] - current))


def _accepted(command: str, reply: str, tolerated: tuple[int, ...]) -> bool:
    """False if the supply refused the command with one of the `tolerated` numbers. Any other refusal raises."""
    if reply == "#AK":
        return True
    number = int(refusal[1] or 0) if (refusal := _NAK.fullmatch(reply)) else None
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
