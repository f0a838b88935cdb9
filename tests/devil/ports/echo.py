"""An element class and devices for the tests of ports. Each device answers a question with the question."""

import types

import pyvisa
from pyvisa.constants import StatusCode

from dante import DeviceError, Element, Reading, service
from tests.instruments import SerialServer, TcpServer


class Echo(Element, code="ECH", timeout=20):
    """Asks two questions, to which the device answers with the question."""

    first = Reading(str)
    second = Reading(str)

    def control(self):
        self.first, self.second = self.port.query("A?"), self.port.query("B?")

    @service("SAY")
    def say(self, text: str):
        self.port.write(f"SAY {text}")

    @service("ASK")
    def ask(self, question: str):
        if (answer := self.port.query(question)) != question:
            raise DeviceError(f"the answer is {answer}")

    @service("RAW")
    def raw(self, terminator: int):
        self.port.write(f"A{chr(terminator)}B")


def echo(line):
    return line if line.endswith("?") else None


# For each kind of address: the server to start, and the function that gives that server's address.
TRANSPORTS = {
    "tcp": (TcpServer, lambda server: server.address),
    "serial": (SerialServer, lambda server: f"serial://{server.path}"),
    "VISA socket": (TcpServer, lambda server: f"TCPIP::127.0.0.1::{server.port}::SOCKET"),
    "VISA serial": (SerialServer, lambda server: f"ASRL{server.path}::INSTR"),
}


class FakeVisaInstrument:
    """A VISA resource that carries whole messages. While it is `slow`, each read times out."""

    def __init__(self, interface_type):
        self.resource_info = types.SimpleNamespace(interface_type=interface_type, resource_class="INSTR")
        self.slow = False
        self.output = []

    def install(self, monkeypatch):
        """Make PyVISA open this instrument, whatever the address."""
        manager = types.SimpleNamespace(open_resource=lambda name, **_: self)
        monkeypatch.setattr(pyvisa, "ResourceManager", lambda: manager)

    def write_raw(self, data):
        self.output.append(data)

    def read_raw(self):
        if self.slow or not self.output:
            raise pyvisa.VisaIOError(StatusCode.error_timeout)
        return self.output.pop(0)

    def close(self):
        pass
