"""Giving each element the port that its address selects."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from dante.devil.api.element import ClassDeclaration
from dante.devil.clock import Clock
from dante.devil.ports.connection import SharedConnection
from dante.devil.ports.lines import ByteStream, Framing, LineExchange, LinePort
from dante.devil.ports.modbus import ModbusPort, ModbusSocket
from dante.devil.ports.port import Port
from dante.devil.ports.streams import SerialStream, TcpStream, VisaStream
from dante.devil.ports.terminal_server import TerminalServerStream
from dante.devil.simulation.simulation_file import SimulationFile
from dante.devil.simulation.simulator import SimulatorPort
from dante.plant import addresses
from dante.plant.addresses import SIMULATED, scheme_of

# Where the address names a protocol, that fixes the terminators. Only some FAST-PS firmware adds LF to a reply's CR.
_TERMINATORS = {"fastps": ("\r", "\r")}


class PortFactory:
    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder = folder
        self._clock = clock
        self._connections: dict[str, SharedConnection] = {}
        self._lines: dict[str, LineExchange] = {}
        self._links: dict[str, ModbusSocket] = {}

    def port(self, declaration: ClassDeclaration, static: Mapping[str, Any]) -> Port:
        address, framing = static["address"], _framing(declaration, static)
        if address == SIMULATED:
            return self._simulated(declaration, static, framing)
        if scheme_of(address) not in addresses.ADDRESS_FORMS:
            return Port(address)
        key = addresses.connection_of(address)
        connection = self._connections.setdefault(key, SharedConnection(address if "::" in key else key, self._clock))
        if scheme_of(address) == "modbus":
            link = self._links.setdefault(key, ModbusSocket(addresses.parse_endpoint(address)))
            return ModbusPort(address, framing.timeout, connection, link)
        line = self._lines.setdefault(key, LineExchange(self.stream(address), self._clock))
        return LinePort(address, framing, static["name"], connection, line)

    def close(self) -> None:
        for line in self._lines.values():
            line.close()
        for link in self._links.values():
            link.close()

    def stream(self, address: str) -> ByteStream:
        if scheme_of(address) == "serial":
            return SerialStream(addresses.parse_serial_line(address))
        if scheme_of(address) == "visa":
            return TerminalServerStream(VisaStream(addresses.visa_resource(address)))
        return TerminalServerStream(TcpStream(addresses.parse_endpoint(address)))

    def _simulated(self, declaration: ClassDeclaration, static: Mapping[str, Any], framing: Framing) -> Port:
        if declaration.options.simulator is None:
            return self._hardware.port(static["name"], static["class"])
        path = self._folder / "data" / "simulators" / f"{static['name']}.{static['class']}.json"
        return SimulatorPort(declaration.options.simulator, path, framing, self._clock)

    @cached_property
    def _hardware(self) -> SimulationFile:
        return SimulationFile(self._folder)


def _framing(declaration: ClassDeclaration, static: Mapping[str, Any]) -> Framing:
    options = declaration.options
    declared = (options.terminator, options.reply_terminator)
    terminator, reply_terminator = _TERMINATORS.get(scheme_of(static["address"]), declared)
    terminator = static.get("terminator", terminator)
    return Framing(
        terminator,
        static.get("reply_terminator", reply_terminator or terminator),
        static.get("timeout", options.timeout),
        options.separators,
    )
