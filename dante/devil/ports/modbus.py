"""The port for Modbus TCP, through pymodbus."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

from dante.devil.ports.connection import SharedConnection
from dante.devil.ports.port import ModbusTable, Port
from dante.devil.ports.streams import connect, import_library, is_readable
from dante.errors import DeviceError
from dante.plant.addresses import Endpoint, modbus_function, modbus_unit

_READ_METHODS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
# For each pymodbus method that writes one value, the number of the Modbus function that writes several.
_MULTIPLE_WRITE_FUNCTIONS = {"write_coil": 15, "write_register": 16}
_BIT_TABLES = ("coil", "discrete")
_UNKNOWN_FUNCTION = 1
_EXCEPTION_MEANINGS = {
    _UNKNOWN_FUNCTION: "it does not have that function",
    2: "it has no such register",
    3: "it does not take that value",
    4: "it has failed",
    6: "it is busy",
}
_GATEWAY_EXCEPTIONS = (10, 11)


def check_access(table: str, register: int, count: int, written: Sequence[int] | None = None) -> None:
    """Raise ValueError if Modbus cannot carry a read, or a write of `written`. That is a mistake of the class."""
    tables = tuple(_READ_METHODS) if written is None else ("holding", "coil")
    if table not in tables:
        raise ValueError(f"the table should be {' or '.join(tables)}, not {table!r}")
    max_read, max_written = (2000, 1968) if table in _BIT_TABLES else (125, 123)
    most = max_read if written is None else max_written
    if not (1 <= count <= most and 0 <= register <= 65536 - count):
        raise ValueError(f"one request takes 1 to {most} places from 0 to 65535, not {count} from {register}")
    highest = 1 if table in _BIT_TABLES else 65535
    if not all(isinstance(value, int) and 0 <= value <= highest for value in written or ()):
        raise ValueError(f"the values should be whole numbers from 0 to {highest}")


class ModbusSocket:
    """The one TCP connection to all the Modbus units behind a host and port.

    A reply carries the number of its request, so a late reply cannot be mistaken for another.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._client: Any = None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def request(self, method: str, timeout: float, *arguments: Any, **options: Any) -> Any:
        """Call a method of the pymodbus client, connecting first if necessary. Raises OSError or TimeoutError."""
        if self._client is None:
            # No retries: a write must run at most once.
            host, port = self._endpoint
            self._client = import_library("pymodbus.client").ModbusTcpClient(host, port=port, retries=0)
            self._client.recv = self._receive
            logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would log every try
        client, errors = self._client, import_library("pymodbus.exceptions")
        if client.socket is not None and is_readable(client.socket.fileno()):  # the device has hung up meanwhile
            client.close()
        if client.socket is None:
            client.socket = connect(self._endpoint, timeout)  # the client's own `connect` does not say why it fails
        client.comm_params.timeout_connect = client.transaction.comm_params.timeout_connect = timeout
        try:
            response = getattr(client, method)(*arguments, **options)
        except (OSError, errors.ModbusException) as error:
            client.close()
            if isinstance(error, errors.ModbusIOException):
                raise TimeoutError(f"no usable answer in {timeout:g} s") from None
            raise OSError("the device closed the connection") from None
        if response.isError() and response.exception_code in _GATEWAY_EXCEPTIONS:
            raise TimeoutError("the gateway gets no answer")
        return response

    def _receive(self, size: int | None) -> bytes:
        """Replaces the client's `recv`, whose `select` fails in a process that has over 1,024 files open."""
        connection = self._client.socket
        if not is_readable(connection.fileno(), self._client.comm_params.timeout_connect):
            return b""
        if not (data := connection.recv(size or 4096)):
            raise OSError("the device closed the connection")
        return bytes(data)


class ModbusPort(Port):
    """One element's port to a Modbus unit."""

    def __init__(self, address: str, timeout: float, connection: SharedConnection, socket: ModbusSocket) -> None:
        super().__init__(address)
        self._timeout = timeout
        self._unit = modbus_unit(address)
        self._function = modbus_function(address)
        self._device = address.partition("?")[0]
        self._connection = connection
        self._socket = socket
        connection.add_device(self._device)

    def read_modbus(self, table: ModbusTable, register: int, count: int = 1) -> list[int]:
        check_access(table, register, count)
        response = self._request(f"reading {table} {register}", _READ_METHODS[table], register, count=count)
        values = [int(value) for value in (response.bits if table in _BIT_TABLES else response.registers)[:count]]
        if len(values) != count:
            raise DeviceError(f"{self.address} gave {len(values)} values for {count}")
        return values

    def write_modbus(self, table: ModbusTable, register: int, values: Sequence[int]) -> None:
        check_access(table, register, len(values), values)
        method, items = ("write_coil", [*map(bool, values)]) if table == "coil" else ("write_register", [*values])
        action = f"writing {table} {register}"
        if len(items) == 1 and self._function != _MULTIPLE_WRITE_FUNCTIONS[method]:
            self._request(action, method, register, items[0])
        else:
            self._request(action, f"{method}s", register, items)

    def _request(self, action: str, method: str, *arguments: Any, **options: Any) -> Any:
        """Send one request. `action` describes it in the DeviceError that is raised if the device refuses it."""
        exchange = partial(self._socket.request, method, self._timeout, *arguments, device_id=self._unit, **options)
        is_read = method in _READ_METHODS.values()
        response = self._connection.attempt(self._device, exchange, self.__dante__.is_routine, is_read)
        self.__dante__.is_unconfirmed = False
        if response.isError():
            number = response.exception_code
            meaning = _EXCEPTION_MEANINGS.get(number, "an error")
            detail = f"{self.address} refused {action}: {meaning} (exception {number})"
            if number == _UNKNOWN_FUNCTION and method in _MULTIPLE_WRITE_FUNCTIONS:
                detail += f". Try the address {self._device}?function={_MULTIPLE_WRITE_FUNCTIONS[method]}"
            raise DeviceError(detail)
        return response
