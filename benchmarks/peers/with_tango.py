"""PyTango, without a database. Its 1,000 values come in one call, which is its quickest way."""

from tango import DeviceProxy
from tango.server import Device, attribute

from benchmarks.peers import MANY

_DEVICE = "bench/register/1"
_MANY_NAMES = [f"value{number}" for number in range(MANY)]


class Register(Device):
    """A Tango device that holds numbers."""

    stored = 0.0

    def initialize_dynamic_attributes(self):
        for name in _MANY_NAMES:
            self.add_attribute(attribute(name=name, dtype=float, fget=self.read_one_of_many))

    def read_one_of_many(self, _):
        return 0.0

    @attribute(dtype=float)
    def value(self):
        return self.stored

    @value.write
    def value(self, value):
        self.stored = value


def address(port):
    return f"tango://127.0.0.1:{port}/{_DEVICE}#dbase=no"


def serve(port):
    Register.run_server(["bench", "-nodb", "-dlist", _DEVICE, "-ORBendPoint", f"giop:tcp:127.0.0.1:{port}"])


def connect(port):
    device = DeviceProxy(address(port))
    return {
        "write": lambda value: device.write_attribute("value", value),
        "read": lambda: device.read_attribute("value").value,
        "read many": lambda: [attribute.value for attribute in device.read_attributes(_MANY_NAMES)],
    }
