"""The driver for supplies that speak SCPI."""

from dante.classes.supply import Output, Power, number_in
from dante.devil.ports.port import Port
from dante.errors import Code, DeviceError, RefusedError

_OUT_OF_RANGE = -222
_NOT_UNDERSTOOD = range(-199, -99)
_OVERFLOW = 9e37  # SCPI writes infinity and NaN as numbers above this
_OUTPUT = {"1": True, "ON": True, "0": False, "OFF": False}
_POLARITY = {"NORM": False, "NORMAL": False, "REV": True, "REVERSE": True}
# The bits of STAT:QUES:COND? that mean a fault in the common families, as long as the output is off.
_FAULTS_WHILE_OFF = 1 << 0 | 1 << 1 | 1 << 4 | 1 << 9 | 1 << 10
# An output that is on and gives less than this share of its setpoint is taken to have tripped.
_TRIPPED_SHARE = 0.02


class ScpiSupply:
    """A SCPI supply. The standard has no ramp and no standby: the class ramps in steps, and standby is off."""

    def __init__(self, port: Port, has_switch: bool, fault_bits: int, channel: int | None, tolerance: float) -> None:
        self.slew = 0.0
        self._port = port
        self._has_switch = has_switch
        self._fault_bits = fault_bits
        self._channel = channel
        self._tolerance = tolerance
        self._idle: Power = "off"
        self._logs_errors = False

    def read(self) -> Output:
        faults = self._fault_bits and int(self._number("STAT:QUES:COND?")) & self._fault_bits
        state = "fault" if faults else "on" if self.is_on() else self._idle
        inverted = self._has_switch and self._choice("OUTP:REL:POL?", _POLARITY)
        sign = -1 if inverted else 1
        current, target, voltage = (
            sign * self._number(question) + 0.0 for question in ("MEAS:CURR?", "CURR?", "MEAS:VOLT?")
        )
        status = f"fault bits {faults}" if faults else ""
        return Output(state, current, target, inverted=inverted, voltage=voltage, status=status)

    def is_on(self) -> bool:
        return self._choice("OUTP?", _OUTPUT)

    def present(self) -> float:
        return self._number("CURR?")

    def step(self, target: float) -> None:
        self._write(f"CURR {target + 0.0:.6f}")

    def move(self, target: float, rate: float) -> bool:
        return False

    def halt(self) -> None:
        """It has no ramp of its own to end. Any answer shows that it has worked off the steps that were sent."""
        try:
            self._port.query(self._addressed("OUTP?"))
        except DeviceError:
            self._port.query(self._addressed("CURR?"))

    def switch(self, power: Power) -> None:
        if power != "on":
            self._port.write(self._addressed("OUTP OFF"))  # the class reads it back
        elif not self.is_on():
            self._logs_errors = False  # it may have been without power
            self.step(0.0)
            if abs(kept := self.present()) > self._tolerance:
                raise DeviceError(f"the output stays off: the supply did not take 0 A, and would come on at {kept:g} A")
            self._write("OUTP ON")
        self._idle = "off" if power == "on" else power

    def invert(self, inverted: bool) -> None:
        self._write(f"OUTP:REL:POL {'REV' if inverted else 'NORM'}")

    def reset(self) -> None:
        """Clear the protections. Many supplies call their output on while one has tripped."""
        found = self.read()
        gives_nothing = abs(found.value) <= max(self._tolerance, _TRIPPED_SHARE * abs(found.target))
        is_idle = found.state != "on" or (gives_nothing and abs(found.target - found.value) > self._tolerance)
        if is_idle:  # clearing a protection would bring the output back with a jump
            self.switch("off")
            if self.is_on():
                raise DeviceError("nothing was cleared, as the output does not go off")
        self._logs_errors = False
        if not self._write("OUTP:PROT:CLE", optional=True):
            understood = [self._write(f"{kind}:PROT:CLE", optional=True) for kind in ("VOLT", "CURR")]
            if not any(understood):
                raise DeviceError("the supply knows none of OUTP:PROT:CLE, VOLT:PROT:CLE and CURR:PROT:CLE")
        if is_idle and not self._fault_bits:
            reply = (self._port.try_query(self._addressed("STAT:QUES:COND?")) or "").strip().lstrip("+")
            if reply.isdecimal() and int(reply) & _FAULTS_WHILE_OFF:
                raise DeviceError(f"the fault is still there: STAT:QUES:COND? is {reply}")

    def _addressed(self, command: str) -> str:
        if self._channel is None:
            return command
        return f"{command}{',' if ' ' in command else ' '}(@{self._channel})"

    def _number(self, question: str) -> float:
        number = number_in(self._port.query(self._addressed(question)), question)
        if abs(number) > _OVERFLOW:
            raise DeviceError(f"the supply has no value for {question}")
        return number

    def _choice(self, question: str, meanings: dict[str, bool]) -> bool:
        reply = self._port.query(self._addressed(question)).strip().lstrip("+").upper()
        if reply not in meanings:
            raise DeviceError(f"the answer to {question} is {reply[:60]!r}")
        return meanings[reply]

    def _write(self, command: str, optional: bool = False) -> bool:
        """False if the command is `optional` and the supply does not know it.

        SCPI acknowledges nothing, so ask the error queue, emptied first of what is not this command's.
        """
        if not self._logs_errors:
            self._port.write("SYST:ERR:ENAB")  # for TDK-Lambda. In others, *CLS removes the error that it leaves
            self._logs_errors = True
        self._port.write("*CLS")
        self._port.write(self._addressed(command))
        if (reply := self._port.try_query("SYST:ERR?")) is None:
            return True
        number = int(number_in(reply.partition(",")[0], "SYST:ERR?"))
        if optional and number in _NOT_UNDERSTOOD:
            return False
        if number == _OUT_OF_RANGE:
            raise RefusedError(f"the supply refused {command}: {reply[:100]}", code=Code.OUT_OF_LIMITS)
        if number:
            raise DeviceError(f"the supply refused {command}: {reply[:100]}")
        return True
