"""Warnings of rows that reach the wrong hardware, or the same hardware as another row."""

import contextlib
import ipaddress
import os
import re
import socket
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

from dante.classes.channels import AnalogueInput, AnalogueOutput, DigitalInput, DigitalOutput
from dante.classes.julabo import Circulator
from dante.classes.magnet import MagnetSupply
from dante.plant import addresses
from dante.plant.addresses import SIMULATED, scheme_of
from dante.plant.tables.elements import ElementList, Finding, StaticRecord
from dante.supervisor.catalogue import ClassCatalogue

# Each of these is all that is at its address, whichever subclass drives it.
_WHOLE_DEVICES = (MagnetSupply, Circulator)
# Of their columns, the ones that choose among the outputs of one instrument.
_OUTPUT_COLUMNS = ("scpi_channel",)
_SCPI_PORT = 5025
_VISA_NETWORK = re.compile(r"TCPIP[0-9]*::(\[.*\]|[^:]+)(?:::(?!INSTR$)([^:]+))?(?:::(?:INSTR|SOCKET))?", re.IGNORECASE)
_VISA_SERIAL = re.compile(r"ASRL(/.*?)(?:::INSTR)?", re.IGNORECASE)
# Two inputs that agree in these show the same thing.
_MEANING = ("class", "register", "bit", "invert", "type", "word_order", "scale", "offset")
# The first digit of a manual's five-digit numbers, and the table that it stands for.
_MANUAL_TABLES = {1: "discrete", 3: "input", 4: "holding"}


class _Place(NamedTuple):
    """Where a device is, the same for every spelling of its address."""

    host: str  # of the plant, for what only that host can reach
    where: str


class _Span(NamedTuple):
    """The registers of one Modbus channel."""

    first: int
    end: int
    bit: int | None
    writes: bool
    element: StaticRecord


def warn_of_devices(listed: ElementList, catalogue: ClassCatalogue, crates: Mapping[int, str], host: str) -> None:
    """`crates` has the host of each DEVIL that is not the centre's, and `host` is the one on which this runs."""
    real = [element for element in listed.elements if element["address"] not in ("", SIMULATED)]
    place_of = cache(_place)
    at_place: dict[_Place, list[StaticRecord]] = {}
    for element in real:
        crate = crates.get(element["devil"], "")
        at_place.setdefault(place_of(element["address"], crate, crate == host), []).append(element)
    shared = [elements for elements in at_place.values() if len(elements) > 1]
    listed.warn("device", (found for elements in shared for found in _shared(elements, listed, catalogue)))
    listed.warn("device", _octal_addresses(real))
    listed.warn("register", _manual_numbers(listed.elements, catalogue))
    listed.warn("register", (found for elements in shared for found in _overlaps(elements, listed, catalogue)))


def _place(address: str, crate: str, is_here: bool) -> _Place:
    """No name is looked up: a check must not wait for a name server."""
    scheme = scheme_of(address)
    if scheme not in addresses.ADDRESS_FORMS or scheme == SIMULATED:
        return _Place(crate, address)
    if scheme == "serial":
        return _serial_place(addresses.parse_serial_line(address).path, crate, is_here)
    if scheme != "visa":
        name, port = addresses.parse_endpoint(address)
        return _network_place(name, f"{port}/{addresses.modbus_unit(address)}" if scheme == "modbus" else port, crate)
    resource = addresses.visa_resource(address)
    if serial := _VISA_SERIAL.fullmatch(resource):
        return _serial_place(serial[1], crate, is_here)
    if network := _VISA_NETWORK.fullmatch(resource):
        device = (network[2] or "inst0").lower()
        return _network_place(network[1].strip("[]"), _SCPI_PORT if device in ("inst0", "hislip0") else device, crate)
    plain = re.sub(r"^([A-Z]+)::", r"\g<1>0::", resource.upper().removesuffix("::INSTR"))
    return _Place(crate, re.sub(r"(?<=::)(0X[0-9A-F]+|[0-9]+)(?=::|$)", _plain_number, plain))


def _plain_number(number: re.Match[str]) -> str:
    return str(int(number[0], 16 if "X" in number[0] else 10))


def _serial_place(path: str, crate: str, is_here: bool) -> _Place:
    return _Place(crate, os.path.realpath(path) if is_here else os.path.normpath(path))


def _network_place(name: str, port: object, crate: str) -> _Place:
    name = name.lower().rstrip(".")
    with contextlib.suppress(OSError, ValueError):
        name = str(ipaddress.ip_address(name if ":" in name else socket.inet_aton(name)))
    if name in ("localhost", "127.0.0.1", "::1"):
        return _Place(crate, f"localhost:{port}")
    return _Place(crate if name.startswith("127.") else "", f"{name}:{port}")


def _is_channel(element: StaticRecord, catalogue: ClassCatalogue) -> bool:
    return issubclass(catalogue.declarations[element["class"]].cls, AnalogueInput | DigitalInput)


def _identity(element: StaticRecord, catalogue: ClassCatalogue) -> tuple[object, ...]:
    """What could tell this element's device from another at the same address. Limits, rates and switches cannot."""
    declaration = catalogue.declarations[element["class"]]
    whole = next((base for base in _WHOLE_DEVICES if issubclass(declaration.cls, base)), None)
    telling = [
        (field.name, element[field.name])
        for field in declaration.description.statics
        if field.type not in ("float", "bool") and element[field.name] is not None
        if not whole or field.column in _OUTPUT_COLUMNS or not hasattr(whole, field.name)
    ]
    return (None if whole else element["class"], *telling)


def _shared(elements: Sequence[StaticRecord], listed: ElementList, catalogue: ClassCatalogue) -> Iterator[Finding]:
    """`elements` are all at one place."""
    first = elements[0]
    # A Modbus server takes several connections, and nothing is known of a class's own kind of address.
    takes_one_connection = scheme_of(first["address"]) in addresses.ADDRESS_FORMS.keys() - {"modbus", SIMULATED}
    by_identity: dict[tuple[object, ...], StaticRecord] = {}
    for element in elements:
        if _is_channel(element, catalogue):
            continue
        name, address = element["name"], element["address"]
        twin = by_identity.setdefault(_identity(element, catalogue), element)
        if twin is not element:
            devils = f", on DEVILs {twin['devil']} and {element['devil']}" if twin["devil"] != element["devil"] else ""
            yield (
                name,
                f"{name} and {listed.cite(twin)} are the same device, at {_spellings(element, twin)}{devils}. "
                "A command to one would bypass the other's limits and reservation. Correct one of the rows.",
            )
        elif takes_one_connection and element["devil"] != first["devil"]:
            yield (
                name,
                f"{name} on DEVIL {element['devil']} and {listed.cite(first)} on DEVIL {first['devil']} both use "
                f"{_spellings(element, first)}, and could take each other's replies. Put them on the same DEVIL.",
            )
        elif takes_one_connection and addresses.connection_of(address) != addresses.connection_of(first["address"]):
            yield (
                name,
                f"{name} and {listed.cite(first)} open {_spellings(element, first)} twice, and could take each "
                "other's replies. Spell both addresses alike.",
            )


def _spellings(element: StaticRecord, other: StaticRecord) -> str:
    address = str(element["address"])
    return address if address == other["address"] else f"{address} (also written {other['address']})"


def _octal_addresses(elements: Sequence[StaticRecord]) -> Iterator[Finding]:
    """Front panels and tidy tables pad an IP address with zeros."""
    for element in elements:
        found = re.search(r"(?:://|::)((?:[0-9]{1,3}\.){3}[0-9]{1,3})(?![\w.-])", element["address"])
        if found and any(part.startswith("0") and int(part) > 7 for part in found[1].split(".")):
            meant = ".".join(str(int(part)) for part in found[1].split("."))
            yield (
                element["name"],
                f"in {found[1]}, a number that starts with 0 is octal, so {element['name']} would reach another "
                f"device or none. Write {meant}.",
            )


def _manual_numbers(elements: Sequence[StaticRecord], catalogue: ClassCatalogue) -> Iterator[Finding]:
    for element, column in product(elements, ("register", "readback_register")):
        register = element.get(column)
        if isinstance(register, int) and (element["address"].startswith("modbus:") or _is_channel(element, catalogue)):
            digit, number = divmod(register, 100_000 if register > 100_000 else 10_000)
            table = _MANUAL_TABLES.get(digit)
            if number and table and (table != "discrete" or element.get("table") == table):
                yield (
                    element["name"],
                    f"the {column} of {element['name']} is {register}, and DANTE counts from 0 in each table. What a "
                    f"manual calls {register} is register {number - 1} with the table {table}.",
                )


def _span(element: StaticRecord, catalogue: ClassCatalogue) -> _Span:
    cls = catalogue.declarations[element["class"]].cls
    bits = re.search(r"[0-9]+$", str(element.get("type", "")))
    words = int(bits[0]) // 16 if bits else 1
    writes = issubclass(cls, AnalogueOutput | DigitalOutput)
    return _Span(element["register"], element["register"] + words, element.get("bit"), writes, element)


def _overlaps(elements: Sequence[StaticRecord], listed: ElementList, catalogue: ClassCatalogue) -> Iterator[Finding]:
    """`elements` are all on one Modbus unit."""
    users: dict[tuple[str, int], list[_Span]] = {}
    for element in elements:
        if not _is_channel(element, catalogue) or not isinstance(element.get("register"), int):
            continue
        span, table = _span(element, catalogue), element.get("table", "")
        sharing = [users.setdefault((table, register), []) for register in range(span.first, span.end)]
        clashes = ((other, what) for others in sharing for other in others if (what := _clash(span, other)))
        if clash := next(clashes, None):
            other, what = clash
            register = f"{table} register" if table in ("holding", "input") else table
            where = f"{register} {max(span.first, other.first)} of {element['address']}"
            yield element["name"], f"{element['name']} and {listed.cite(other.element)} {what.format(where)}"
        else:
            for others in sharing:
                others.append(span)


def _clash(span: _Span, other: _Span) -> str:
    """What is wrong with two channels that share a register, with {} for that. Or nothing."""
    if span.writes and other.writes:
        if span.bit is None or other.bit is None or span.bit == other.bit:
            bit = "" if span.bit is None else f"bit {span.bit} of "
            return f"both write {bit}{{}}. Correct one of them.{_size(span, other)}"
        if span.element["devil"] != other.element["devil"]:
            return "write bits of {} from two DEVILs, so one can undo the other's. Put them on the same DEVIL."
    elif span.first != other.first and min(span.end - span.first, other.end - other.first) > 1:
        return f"overlap in {{}}, so one of them gets half of the wrong number.{_size(span, other)}"
    elif all(span.element.get(key) == other.element.get(key) for key in _MEANING):
        return "read {} in the same way. Correct one of them."
    return ""


def _size(span: _Span, other: _Span) -> str:
    earlier = min(span, other, key=lambda candidate: candidate.first)
    words = earlier.end - earlier.first
    return f" The type {earlier.element['type']} takes {words} registers." if span.first != other.first else ""
