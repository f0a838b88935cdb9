"""`check_conformance` passes a correct class, and names each fault of a wrong one."""

import pytest

from dante import Element, Reading, Simulator, service
from dante.testing import ScriptedPort, check_conformance


class Device(Simulator):
    level = 0.0

    def reply(self, line):
        if line == "L?":
            return str(self.level)
        self.level = float(line)
        return None


class Conforming(Element, code="SND", simulator=Device):
    """It conforms."""

    level = Reading(float)

    def control(self):
        self.level = float(self.port.query("L?"))

    @service("SETT", sets="level", limits=(0, 8))
    def set_level(self, level: float):
        self.port.write(str(level))


# The docstring of each of the following classes is the fault that the check should name.
class Undescribed(Conforming, code="BAD"):
    pass


class WritesAtStart(Conforming, code="BAD"):
    """starting or reading it writes to the hardware"""

    def __init__(self):
        self.port.write("1")


class ZeroesAtStart(Conforming, code="BAD"):
    """a restart after SETT 5.0 writes to the hardware"""

    def __init__(self):
        self.port.write("0")


class Remembers(Conforming, code="BAD"):
    """its reading setpoint has no value after a start"""

    setpoint = Reading(float)


class DoesNothing(Conforming, code="BAD"):
    """SETT 5.0 ends as done, but level is then 0.0"""

    def set_level(self, level):
        pass


class Crashes(Conforming, code="BAD"):
    """SETT 5.0 fails: driverException"""

    def set_level(self, level):
        self.port.write(level)


class IgnoresStop(Conforming, code="BAD"):
    """STOP during SETT ends it with driverException"""

    def set_level(self, level):
        try:
            yield from range(10)
        except GeneratorExit:
            yield
        self.port.write(str(level))


class HidesErrors(Conforming, code="BAD"):
    """its record stays good with a pulled cable"""

    def control(self):
        try:
            super().control()
        except Exception:
            self.level = 0


@pytest.mark.parametrize("port", [None, ScriptedPort(Device()), ScriptedPort({"L?": "1"})])
def test_a_correct_class_conforms(port):
    assert check_conformance(Conforming, port) is None


@pytest.mark.parametrize(
    "cls", [Undescribed, WritesAtStart, ZeroesAtStart, Remembers, DoesNothing, Crashes, IgnoresStop]
)
@pytest.mark.parametrize("port", [None, ScriptedPort(Device())])
def test_each_fault_of_a_class_is_named(cls, port):
    with pytest.raises(AssertionError, match=cls.__doc__ or "no docstring"):
        check_conformance(cls, port)


def test_a_class_that_hides_a_lost_connection_does_not_conform():
    with pytest.raises(AssertionError, match=HidesErrors.__doc__):
        check_conformance(HidesErrors, ScriptedPort(Device()))


def test_conformance_is_never_run_on_a_real_address():
    with pytest.raises(ValueError, match="simulated or scripted"):
        check_conformance(Conforming, address="/dev/absent")
