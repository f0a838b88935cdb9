"""The `address` column: which connection an element's hardware is on."""

from typing import NamedTuple
from urllib.parse import urlsplit

from dante.mailbox.descriptions import ElementClass

SIMULATED = "sim"


class Endpoint(NamedTuple):
    host: str
    port: int


def scheme_of(address: str) -> str:
    return address.partition("://")[0].lower()


def endpoint(address: str) -> Endpoint:
    """Raises ValueError unless the address is `scheme://host:port`."""
    try:
        parts = urlsplit(address)
        if parts.hostname and parts.port and parts.path in ("", "/") and not (parts.query or parts.username):
            return Endpoint(parts.hostname, parts.port)
    except ValueError:
        pass
    raise ValueError(f"the address {address!r} should have the form {scheme_of(address)}://host:port")


def checked_address(address: str, described: ElementClass) -> str:
    """The address in its one spelling, so that elements on one connection find each other. Raises ValueError."""
    scheme = scheme_of(address)
    if described.schemes and scheme not in described.schemes:
        lack = f"has no driver for {address!r}" if address else "needs an address, and simulation is never implied"
        raise ValueError(f"the class {described.code} {lack}; it takes {' or '.join(described.schemes)}")
    if scheme == "tcp":
        host, port = endpoint(address)
        return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
    if address.lower() in ("", SIMULATED):
        return address.lower()
    if not described.blocking:
        raise ValueError(f"the address {address!r} is neither sim nor tcp://host:port")
    return address
