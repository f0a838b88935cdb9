"""The driver for supplies that speak SCPI."""

from dante.classes.supply import Output, Power, number_in
from dante.devil.ports import Port
from dante.errors import Code, DeviceError, RefusedError

_OUT_OF_RANGE = -222
_OVERFLOW = 9e37  # SCPI writes infinity and NaN as numbers above this
_OUTPUT = {"1": True, "ON": True, "0": False, "OFF": False}
_POLARITY = {"NORM": False, "NORMAL": False, "REV": True, "REVERSE": True}


class ScpiSupply:
    """The standard has no ramp and no standby: the class ramps in steps, and standby is off by another name."""

    def __init__(self, port: Port, has_switch: bool, fault_bits: int) -> None:
        self.slew = 0.0
        self._port = port
        self._has_switch = has_switch
        self._fault_bits = fault_bits
        self._idle: Power = "off"

    def read(self) -> Output:
        state = self._state()
        inverted = self._has_switch and self._choice("OUTP:REL:POL?", _POLARITY)
        sign = -1 if inverted else 1
        current, target, voltage = (
            sign * self._number(question) + 0.0 for question in ("MEAS:CURR?", "CURR?", "MEAS:VOLT?")
        )
        return Output(state, current, target, inverted=inverted, voltage=voltage)

    def step(self, target: float) -> None:
        self._write(f"CURR {target + 0.0:.6f}")

    def move(self, target: float, rate: float) -> bool:
        return False

    def halt(self) -> None:
        pass

    def switch(self, power: Power) -> None:
        if power != "on":
            self._write("OUTP OFF")
        elif self._state() != "on":
            self.step(0.0)  # or the output would jump to whatever was last set
            self._write("OUTP ON")
        self._idle = "off" if power == "on" else power

    def invert(self, inverted: bool) -> None:
        self._write(f"OUTP:REL:POL {'REV' if inverted else 'NORM'}")

    def reset(self) -> None:
        if self._state() != "on":
            self.switch("off")  # clearing a protection would bring the output back
            self._write("OUTP:PROT:CLE")

    def _state(self) -> str:
        if self._fault_bits and int(self._number("STAT:QUES:COND?")) & self._fault_bits:
            return "fault"
        return "on" if self._choice("OUTP?", _OUTPUT) else self._idle

    def _number(self, question: str) -> float:
        number = number_in(self._port.query(question), question)
        if abs(number) > _OVERFLOW:
            raise DeviceError(f"the supply has no value for {question}")
        return number

    def _choice(self, question: str, meanings: dict[str, bool]) -> bool:
        reply = self._port.query(question).strip().lstrip("+").upper()
        if reply not in meanings:
            raise DeviceError(f"the answer to {question} is {reply[:60]!r}")
        return meanings[reply]

    def _write(self, command: str) -> None:
        """SCPI acknowledges nothing, so ask the error queue, emptied first of what is not this command's."""
        self._port.write("*CLS")
        self._port.write(command)
        reply = self._port.query("SYST:ERR?")
        number = number_in(reply.partition(",")[0], "SYST:ERR?")
        if number == _OUT_OF_RANGE:
            raise RefusedError(f"the supply refused {command}: {reply[:100]}", code=Code.OUT_OF_LIMITS)
        if number:
            raise DeviceError(f"the supply refused {command}: {reply[:100]}")
