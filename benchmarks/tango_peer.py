"""A PyTango device that holds one number, served without a database on 127.0.0.1."""

import contextlib
import socket
import subprocess
import sys

from tango import DeviceProxy
from tango.server import Device, attribute

_DEVICE = "bench/register/1"


class Register(Device):
    stored = 0.0

    @attribute(dtype=float)
    def value(self):
        return self.stored

    @value.write
    def value(self, value):
        self.stored = value


@contextlib.contextmanager
def tango_register():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = ["bench", "-nodb", "-dlist", _DEVICE, "-ORBendPoint", f"giop:tcp:127.0.0.1:{port}"]
    with subprocess.Popen([sys.executable, "-u", __file__, *options], stdout=subprocess.PIPE, text=True) as server:
        try:
            if not any("Ready to accept request" in line for line in server.stdout):
                raise RuntimeError("the PyTango server did not start")
            yield DeviceProxy(f"tango://127.0.0.1:{port}/{_DEVICE}#dbase=no")
        finally:
            server.kill()


if __name__ == "__main__":
    Register.run_server()
