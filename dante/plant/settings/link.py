"""Checks of [link] and [hosts] in `plant.toml`: the servers' addresses, and what belongs to each host."""

import ipaddress
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

from dante.mailbox.hosts import CENTRE
from dante.mailbox.layouts import CONSOLES, DEVILS

HOST_NAME = re.compile(r"[a-z0-9]([a-z0-9_-]{0,30}[a-z0-9])?")
NATS_PORT = 4222
MAX_HOSTS = 200
# The console numbers that the centre keeps at least, and those that a desk and a crate get by default.
_CENTRE_CONSOLES, _DESK_CONSOLES, _CRATE_CONSOLES = 10, 10, 2


def checked_urls(given: object) -> list[str]:
    """Return the setting `url` as a list with no repeats. Raises ValueError."""
    urls = [given] if isinstance(given, str) else given
    if not isinstance(urls, list) or not urls or not all(isinstance(url, str) for url in urls):
        raise ValueError('it should be like "nats://127.0.0.1:4222", or a list of such')
    for url in urls:
        if "@" in url:
            raise ValueError("it should hold no user or password: `dante link init` gives each host a credential")
        try:
            parts = urlsplit(url)
            is_valid = parts.scheme in ("nats", "tls") and parts.port != 0 and parts.path in ("", "/")
        except ValueError:
            is_valid = False
        if not is_valid or not re.fullmatch(r"[\w.:-]+", parts.hostname or "", re.ASCII):
            raise ValueError('a server\'s address is like "nats://127.0.0.1:4222"')
    return list(dict.fromkeys(urls))


def address_of(url: str) -> tuple[str, int]:
    """Return the host and the port of a server's URL."""
    parts = urlsplit(url)
    return parts.hostname or "", parts.port or NATS_PORT


def is_loopback(url: str) -> bool:
    name, _ = address_of(url)
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def _console_count(host: Mapping[str, Any]) -> int:
    default = _CRATE_CONSOLES if host["devils"] else _DESK_CONSOLES
    return default if host["consoles"] is None else int(host["consoles"])


def console_numbers(hosts: Mapping[str, Mapping[str, Any]]) -> dict[str, range]:
    """Return each host's console numbers, including the centre's.

    They go from 199 downwards in the file's order, so a host that is added at the end changes no other host's. The
    centre gets the rest.
    """
    shares, stop = {}, CONSOLES.stop
    for name, host in hosts.items():
        shares[name] = range(stop - _console_count(host), stop)
        stop -= _console_count(host)
    return {CENTRE: range(CONSOLES.start, stop), **shares}


def host_errors(has_link: bool, hosts: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """Yield what is wrong with [hosts] as a whole."""
    if hosts and not has_link:
        yield 'plant.toml: [hosts] needs a [link], with a line like url = "nats://127.0.0.1:4222".'
    if len(hosts) > MAX_HOSTS:
        yield f"plant.toml: there are {len(hosts)} hosts; the most is {MAX_HOSTS}."
    claimed: dict[int, str] = {}
    for name, host in hosts.items():
        if name == CENTRE:
            yield f"plant.toml: [hosts.{CENTRE}] is not needed. The centre runs what no other host claims."
        elif not HOST_NAME.fullmatch(name):
            yield f"plant.toml: {name[:40]!r} is no name for a host. Use up to 32 small letters, digits, - and _."
        for devil in host["devils"]:
            if devil not in DEVILS:
                yield f"plant.toml: [hosts.{name}] claims {devil}; a DEVIL is from {DEVILS[0]} to {DEVILS[-1]}."
            elif claimed.setdefault(devil, name) != name:
                yield f"plant.toml: [hosts.{name}] claims DEVIL {devil}, which [hosts.{claimed[devil]}] has already."
    taken, free = sum(map(_console_count, hosts.values())), len(CONSOLES) - _CENTRE_CONSOLES
    if taken > free:
        yield (
            f"plant.toml: the hosts take {taken} console numbers, and there are {free} for them. A desk takes "
            f"{_DESK_CONSOLES} and a crate {_CRATE_CONSOLES} unless its section has a line like consoles = 1."
        )
