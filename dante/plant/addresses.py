"""The `address` column: which connection an element's hardware is on."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import urlsplit

from dante.errors import suggestion
from dante.mailbox.descriptions import ElementClass

SIMULATED = "sim"
ADDRESS_FORMS = {
    SIMULATED: "sim",
    "tcp": "tcp://host:port",
    "serial": "serial:///dev/ttyUSB0?baud=9600&format=8N1&flow=none",
    "visa": "GPIB0::5::INSTR",
    "modbus": "modbus://host:port/unit",
    "fastps": "fastps://host:port",
    "scpi": "scpi://host:port",
}
# The modules of the extra `hardware` that each scheme needs.
SCHEME_LIBRARIES = {"serial": "serial", "visa": "pyvisa", "modbus": "pymodbus"}
HARDWARE_INSTALL_HINT = "install it with: pip install 'dante-control[hardware]'"

_USUAL_PORTS = {"tcp": None, "modbus": 502, "fastps": 10001, "scpi": 5025}
_VISA = re.compile(r"(GPIB|ASRL|TCPIP|USB|VXI|PXI|PRLGX|VICP)[^\s:]*::\S+", re.IGNORECASE)
_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-f]*:[0-9a-f:.]+(%\w+)?", re.ASCII)
_LINE_SETTINGS = {"baud": r"[1-9][0-9]{1,7}", "format": r"[5-8][NEOMS][12]", "flow": r"none|rtscts|xonxoff"}
_NAMED_CHARACTERS = {"CR": "\r", "LF": "\n", "\\R": "\r", "\\N": "\n"}
_CHARACTER = re.compile(r"\s*(CR|LF|\\R|\\N|(?:0|\\)X[0-7][0-9A-F])")


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class SerialLine(NamedTuple):
    path: str
    baud: int = 9600
    format: str = "8N1"
    flow: str = "none"


def scheme_of(address: str) -> str:
    if "://" not in address and address.startswith("/dev/"):
        return "serial"
    return "visa" if _VISA.fullmatch(address) else address.partition("://")[0].lower()


def _misshapen(address: str) -> ValueError:
    return ValueError(f"the address {address[:80]!r} should have the form {ADDRESS_FORMS[scheme_of(address)]}")


def parse_endpoint(address: str) -> Endpoint:
    scheme = scheme_of(address)
    try:
        parts = urlsplit(address)
        port = _USUAL_PORTS[scheme] if parts.port is None else parts.port
        surplus = parts.fragment or parts.username or ((parts.query or parts.path.strip("/")) and scheme != "modbus")
        if parts.hostname and _HOST.fullmatch(parts.hostname) and port and not surplus:
            return Endpoint(parts.hostname, port)
    except ValueError:
        pass
    raise _misshapen(address)


def modbus_unit(address: str) -> int:
    unit = urlsplit(address).path.strip("/") or "1"
    if not re.fullmatch(r"[0-9]{1,3}", unit) or int(unit) > 255:
        raise ValueError(f"the unit in {address[:80]!r} should be from 0 to 255")
    return int(unit)


def modbus_function(address: str) -> int | None:
    """The function that writes even a single value, if the address asks for one: 15 for coils, 16 for registers."""
    query = urlsplit(address).query.lower()
    if query not in ("", "function=5", "function=6", "function=15", "function=16"):
        raise ValueError(
            f"the address {address[:80]!r} may end in ?function=16 for registers or ?function=15 for coils"
        )
    return int(query.partition("=")[2]) if query else None


def parse_serial_line(address: str) -> SerialLine:
    path, _, query = address.rpartition("://")[2].partition("?")
    if not path.startswith("/"):
        raise _misshapen(address)
    given = {}
    for key, _, value in (pair.partition("=") for pair in query.lower().split("&") if pair):
        if key not in _LINE_SETTINGS:
            near = suggestion(key, _LINE_SETTINGS).rstrip("?")
            raise ValueError(f"a serial line has baud, format and flow, and no {key[:40]!r}{near and f'.{near}?'}")
        if not re.fullmatch(_LINE_SETTINGS[key], value, re.IGNORECASE):
            raise _misshapen(address)
        given[key] = value
    usual = SerialLine(path)
    return SerialLine(
        path,
        int(given.get("baud", usual.baud)),
        given.get("format", usual.format).upper(),
        given.get("flow", usual.flow),
    )


def visa_resource(address: str) -> str:
    resource = address.rpartition("://")[2]
    if not resource:
        raise _misshapen(address)
    return resource


def connection_of(address: str) -> str:
    """The same for all addresses that go over one connection."""
    scheme = scheme_of(address)
    if scheme in _USUAL_PORTS:
        return f"{'modbus' if scheme == 'modbus' else 'tcp'}://{parse_endpoint(address)}"
    if scheme == "serial":
        return parse_serial_line(address).path
    return visa_resource(address).upper() if scheme == "visa" else address


def checked_address(address: str, described: ElementClass) -> str:
    """The address in its one spelling. Raises ValueError."""
    scheme, taken = scheme_of(address), described.schemes
    if taken and scheme not in taken:
        lack = f"has no driver for {address[:80]!r}" if address else "needs an address, and simulation is never implied"
        lack = "has no simulated hardware" if scheme == SIMULATED else lack
        raise ValueError(f"the class {described.code} {lack}; it takes {_listed(taken, scheme)}")
    if address.lower() in ("", SIMULATED):
        return address.lower()
    if scheme not in ADDRESS_FORMS or scheme == SIMULATED:
        if described.blocking or (taken and scheme != SIMULATED):  # the class makes its own sense of it
            return address
        raise ValueError(f"{address[:80]!r} is no address; one is {_listed(tuple(ADDRESS_FORMS)[:5], scheme)}")
    connection_of(address)
    if scheme == "modbus":
        function = modbus_function(address)
        return f"modbus://{parse_endpoint(address)}/{modbus_unit(address)}{f'?function={function}' if function else ''}"
    return f"{scheme}://{parse_endpoint(address)}" if scheme in _USUAL_PORTS else address


def _listed(schemes: Sequence[str], wrong: str) -> str:
    *most, last = (ADDRESS_FORMS.get(scheme, f"{scheme}://...").partition("?")[0] for scheme in schemes)
    near = suggestion(wrong, schemes)
    return f"{', '.join(most)}{' or ' * bool(most)}{last}{near and f'.{near}'}"


def parse_terminator(cell: str) -> str:
    """CR, LF, CRLF, or characters by number such as 0x03. Raises ValueError."""
    names = _CHARACTER.findall(cell.upper())
    if _CHARACTER.sub("", cell.upper()) or not names:
        raise ValueError(f"{cell[:40]!r} is not CR, LF, CRLF or a character's number like 0x03")
    return "".join(_NAMED_CHARACTERS.get(name) or chr(int(name[2:], 16)) for name in names)
