"""The EPICS gateway's main loop."""

import asyncio
import ipaddress
import socket
from typing import Any

from p4p.server import DynamicProvider, Server

from dante.errors import PlantError
from dante.gateways.epics.pvs import PvProvider
from dante.gateways.gateway import Gateway

_DEFAULT_PORT = 5075


def server_configuration(settings: dict[str, Any]) -> dict[str, str]:
    """All of it, as the environment is not read. Automatic beacons go to the broadcast address of the interface."""
    is_loopback = ipaddress.ip_address(settings["listen"]).is_loopback
    return {
        "EPICS_PVAS_INTF_ADDR_LIST": settings["listen"],
        "EPICS_PVAS_BEACON_ADDR_LIST": settings["listen"] if is_loopback else "",
        "EPICS_PVAS_AUTO_BEACON_ADDR_LIST": "NO" if is_loopback else "YES",
        "EPICS_PVAS_SERVER_PORT": str(settings["port"] or _DEFAULT_PORT),
        "EPICS_PVAS_BROADCAST_PORT": str(settings["search_port"]),
    }


def _require_ports(settings: dict[str, Any]) -> None:
    """p4p would quietly take another TCP port, and does not say which of the two it could not have."""
    for key, kind in (("port", socket.SOCK_STREAM), ("search_port", socket.SOCK_DGRAM)):
        with socket.socket(socket.AF_INET, kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # EPICS servers share the search port
            try:
                probe.bind((settings["listen"], settings[key] or 0))
            except OSError as error:
                raise PlantError(
                    f"It cannot listen on {settings['listen']}:{settings[key] or _DEFAULT_PORT}: {error.strerror}. "
                    f"Change {key} or listen under [epics] in plant.toml, and run `dante reload`."
                ) from None


async def serve(gateway: Gateway) -> None:
    settings = gateway.settings
    _require_ports(settings)
    await gateway.wait_for_descriptions()  # p4p remembers for ten seconds that a name was unknown
    variables = PvProvider(gateway)
    await variables.alarms.fetch_limits()
    variables.alarms.refresh()
    provider = DynamicProvider("dante", variables)
    try:
        server = Server(providers=[provider], conf=server_configuration(settings), useenv=False)
    except RuntimeError as error:
        raise PlantError(f"It cannot listen on {settings['listen']}: {error}. See [epics] in plant.toml.") from None
    where = f"{settings['listen']}:{server.conf()['EPICS_PVAS_SERVER_PORT']}"
    rights = "" if settings["writers"] else ", read-only"
    gateway.report_state(
        True, f"It serves {settings['prefix']}* on {where}, with searches on {settings['search_port']}{rights}."
    )
    await asyncio.gather(variables.post_changes_forever(), variables.alarms.follow_limits())
