"""The Modbus TCP port."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

from dante.devil.ports.connection import SharedConnection
from dante.devil.ports.port import ModbusTable, Port
from dante.devil.ports.streams import connect, import_library, is_readable
from dante.errors import DeviceError
from dante.plant.addresses import Endpoint, modbus_function, modbus_unit

_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
# For each way to write one value, the function that writes several.
_WRITES_OF_SEVERAL = {"write_coil": 15, "write_register": 16}
_BITS = ("coil", "discrete")
_EXCEPTIONS = {
    1: "it does not have that function",
    2: "it has no such register",
    3: "it does not take that value",
    4: "it has failed",
    6: "it is busy",
}
_GATEWAY_EXCEPTIONS = (10, 11)


def check_access(table: str, register: int, count: int, written: Sequence[int] | None = None) -> None:
    """Raises ValueError: a mistake here is the class's, not the device's."""
    tables = tuple(_READS) if written is None else ("holding", "coil")
    if table not in tables:
        raise ValueError(f"the table should be {' or '.join(tables)}, not {table!r}")
    most = ((2000, 1968) if table in _BITS else (125, 123))[written is not None]
    if not (1 <= count <= most and 0 <= register <= 65536 - count):
        raise ValueError(f"one request takes 1 to {most} places from 0 to 65535, not {count} from {register}")
    highest = 1 if table in _BITS else 65535
    if not all(isinstance(value, int) and 0 <= value <= highest for value in written or ()):
        raise ValueError(f"the values should be whole numbers from 0 to {highest}")


class ModbusSocket:
    """One socket for all the units behind an address. Replies carry their question's number, so none is mistaken."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._client: Any = None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def request(self, method: str, timeout: float, *arguments: Any, **options: Any) -> Any:
        if self._client is None:
            # No retries: a write must run at most once.
            self._client = import_library("pymodbus.client").ModbusTcpClient(
                self._endpoint.host, port=self._endpoint.port, retries=0
            )
            self._client.recv = self._receive
            logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would log every try
        client, errors = self._client, import_library("pymodbus.exceptions")
        if client.socket is not None and is_readable(client.socket.fileno()):  # it hung up while we were idle
            client.close()
        if client.socket is None:
            client.socket = connect(self._endpoint, timeout)  # the client's own `connect` keeps the cause to itself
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
        """In place of the client's own, whose select() fails in a process that has over 1,024 files open."""
        connected = self._client.socket
        if not is_readable(connected.fileno(), self._client.comm_params.timeout_connect):
            return b""
        if not (data := connected.recv(size or 4096)):
            raise OSError("the device closed the connection")
        return bytes(data)


class ModbusPort(Port):
    def __init__(self, address: str, timeout: float, connection: SharedConnection, link: ModbusSocket) -> None:
        super().__init__(address)
        self._timeout = timeout
        self._unit = modbus_unit(address)
        self._function = modbus_function(address)
        self._device = address.partition("?")[0]
        self._connection = connection
        self._link = link
        connection.add_device(self._device)

    def read_modbus(self, table: ModbusTable, register: int, count: int = 1) -> list[int]:
        check_access(table, register, count)
        response = self._request(f"reading {table} {register}", _READS[table], register, count=count)
        values = [int(each) for each in (response.bits if table in _BITS else response.registers)[:count]]
        if len(values) != count:
            raise DeviceError(f"{self.address} gave {len(values)} values for {count}")
        return values

    def write_modbus(self, table: ModbusTable, register: int, values: Sequence[int]) -> None:
        check_access(table, register, len(values), values)
        method, items = ("write_coil", [*map(bool, values)]) if table == "coil" else ("write_register", [*values])
        what = f"writing {table} {register}"
        if len(items) == 1 and self._function != _WRITES_OF_SEVERAL[method]:
            self._request(what, method, register, items[0])
        else:
            self._request(what, f"{method}s", register, items)

    def _request(self, what: str, method: str, *arguments: Any, **options: Any) -> Any:
        exchange = partial(self._link.request, method, self._timeout, *arguments, device_id=self._unit, **options)
        response = self._connection.attempt(self._device, exchange, self._routine, method in _READS.values())
        self._unconfirmed = False
        if response.isError():
            number = response.exception_code
            detail = f"{self.address} refused {what}: {_EXCEPTIONS.get(number, 'an error')} (exception {number})"
            if number == 1 and method in _WRITES_OF_SEVERAL:
                detail += f". Try the address {self._device}?function={_WRITES_OF_SEVERAL[method]}"
            raise DeviceError(detail)
        return response
