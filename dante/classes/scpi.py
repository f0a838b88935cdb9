"""The driver for supplies that speak SCPI."""

from dante.classes.supply import Output, Power, number_in
from dante.devil.ports.port import Port
from dante.errors import Code, DeviceError, RefusedError

# Numbers in the error queue.
_OUT_OF_RANGE = -222
_NOT_UNDERSTOOD = range(-199, -99)
_OVERFLOW = 9e37  # SCPI writes infinity and NaN as numbers above this
_OUTPUT_IS_ON = {"1": True, "ON": True, "0": False, "OFF": False}
_POLARITY_IS_INVERTED = {"NORM": False, "NORMAL": False, "REV": True, "REVERSE": True}
# The bits of STAT:QUES:COND? that mean a fault in the common families, as long as the output is off.
_FAULTS_WHILE_OFF = 1 << 0 | 1 << 1 | 1 << 4 | 1 << 9 | 1 << 10
# An output that is on and gives less than this share of its setpoint is taken to have tripped.
_TRIPPED_SHARE = 0.02


class ScpiSupply:
    """The `Supply` driver for SCPI.

    The standard has no ramp and no standby. So the magnet class ramps in steps, and standby is the same as off.
    """

    def __init__(self, port: Port, has_switch: bool, fault_bits: int, channel: int | None, tolerance: float) -> None:
        self.slew = 0.0
        self._port = port
        self._has_switch = has_switch
        self._fault_bits = fault_bits
        self._channel = channel
        self._tolerance = tolerance
        self._idle_state: Power = "off"  # what to report while the output is off
        self._error_queue_enabled = False

    def read(self) -> Output:
        faults = self._fault_bits and int(self._ask_number("STAT:QUES:COND?")) & self._fault_bits
        state = "fault" if faults else self._power()
        inverted = self._has_switch and self._ask_choice("OUTP:REL:POL?", _POLARITY_IS_INVERTED)
        sign = -1 if inverted else 1
        questions = ("MEAS:CURR?", "CURR?", "MEAS:VOLT?")
        # Adding zero turns -0.0 into 0.0.
        current, target, voltage = (sign * self._ask_number(question) + 0.0 for question in questions)
        status = f"fault bits {faults}" if faults else ""
        return Output(state, current, target, inverted=inverted, voltage=voltage, status=status)

    def _power(self) -> Power:
        return "on" if self.is_on() else self._idle_state

    def is_on(self) -> bool:
        return self._ask_choice("OUTP?", _OUTPUT_IS_ON)

    def present(self) -> float:
        return self._ask_number("CURR?")

    def step(self, target: float) -> None:
        self._write(f"CURR {target + 0.0:.6f}")

    def move(self, target: float, rate: float) -> bool:
        return False

    def halt(self) -> None:
        """The supply has no ramp of its own to end. Any answer shows that it has carried out all the steps."""
        try:
            self._port.query(self._with_channel("OUTP?"))
        except DeviceError:
            self._port.query(self._with_channel("CURR?"))

    def switch(self, power: Power) -> None:
        if power != "on":
            self._port.write(self._with_channel("OUTP OFF"))  # the class reads it back
        elif not self.is_on():
            self._error_queue_enabled = False  # a loss of power may have reset it
            self.step(0.0)
            if abs(kept := self.present()) > self._tolerance:
                raise DeviceError(f"the output stays off: the supply did not take 0 A, and would come on at {kept:g} A")
            self._write("OUTP ON")
        self._idle_state = "off" if power == "on" else power

    def invert(self, inverted: bool) -> None:
        self._write(f"OUTP:REL:POL {'REV' if inverted else 'NORM'}")

    def reset(self) -> None:
        """Clear the protections. Many supplies report their output as on while a protection has tripped."""
        output = self.read()
        gives_nothing = abs(output.value) <= max(self._tolerance, _TRIPPED_SHARE * abs(output.target))
        is_idle = output.state != "on" or (gives_nothing and abs(output.target - output.value) > self._tolerance)
        if is_idle:  # clearing a protection would bring the output back with a jump
            self.switch("off")
            if self.is_on():
                raise DeviceError("nothing was cleared, as the output does not go off")
        self._error_queue_enabled = False
        if not self._write("OUTP:PROT:CLE", optional=True):
            understood = [self._write(f"{kind}:PROT:CLE", optional=True) for kind in ("VOLT", "CURR")]
            if not any(understood):
                raise DeviceError("the supply knows none of OUTP:PROT:CLE, VOLT:PROT:CLE and CURR:PROT:CLE")
        if is_idle and not self._fault_bits:
            reply = (self._port.try_query(self._with_channel("STAT:QUES:COND?")) or "").strip().lstrip("+")
            if reply.isdecimal() and int(reply) & _FAULTS_WHILE_OFF:
                raise DeviceError(f"the fault is still there: STAT:QUES:COND? is {reply}")

    def _with_channel(self, command: str) -> str:
        """Add the channel list to a command, if the supply has several outputs."""
        if self._channel is None:
            return command
        return f"{command}{',' if ' ' in command else ' '}(@{self._channel})"

    def _ask_number(self, question: str) -> float:
        number = number_in(self._port.query(self._with_channel(question)), question)
        if abs(number) > _OVERFLOW:
            raise DeviceError(f"the supply has no value for {question}")
        return number

    def _ask_choice(self, question: str, meanings: dict[str, bool]) -> bool:
        reply = self._port.query(self._with_channel(question)).strip().lstrip("+").upper()
        if reply not in meanings:
            raise DeviceError(f"the answer to {question} is {reply[:60]!r}")
        return meanings[reply]

    def _write(self, command: str, optional: bool = False) -> bool:
        """Send a command and check it. Return False if it is `optional` and the supply does not know it.

        SCPI acknowledges nothing. So this empties the error queue, sends the command, and then reads the queue.
        """
        if not self._error_queue_enabled:
            self._port.write("SYST:ERR:ENAB")  # TDK-Lambda needs this. In other supplies, *CLS removes its error
            self._error_queue_enabled = True
        self._port.write("*CLS")
        self._port.write(self._with_channel(command))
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
