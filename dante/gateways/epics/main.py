"""Starting the EPICS gateway's PVAccess server."""

import asyncio
import ipaddress
import socket
from typing import Any

from p4p.server import DynamicProvider, Server

from dante.errors import PlantError
from dante.gateways.epics.pvs import PvProvider
from dante.gateways.gateway import Gateway, listen_error

_DEFAULT_PORT = 5075


def server_configuration(settings: dict[str, Any]) -> dict[str, str]:
    """Return the server's whole configuration. It takes nothing from the environment.

    Automatic beacons go to the broadcast address of the interface, so they are off on loopback.
    """
    is_loopback = ipaddress.ip_address(settings["listen"]).is_loopback
    return {
        "EPICS_PVAS_INTF_ADDR_LIST": settings["listen"],
        "EPICS_PVAS_BEACON_ADDR_LIST": settings["listen"] if is_loopback else "",
        "EPICS_PVAS_AUTO_BEACON_ADDR_LIST": "NO" if is_loopback else "YES",
        "EPICS_PVAS_SERVER_PORT": str(settings["port"] or _DEFAULT_PORT),
        "EPICS_PVAS_BROADCAST_PORT": str(settings["search_port"]),
    }


def _require_ports(settings: dict[str, Any]) -> None:
    """Raise PlantError if the TCP port or the search port is taken.

    p4p would silently take another TCP port, and its errors do not say which of the two ports has failed.
    """
    for key, kind in (("port", socket.SOCK_STREAM), ("search_port", socket.SOCK_DGRAM)):
        with socket.socket(socket.AF_INET, kind) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # EPICS servers share the search port
            try:
                probe.bind((settings["listen"], settings[key] or 0))
            except OSError as error:
                port = settings[key] or _DEFAULT_PORT
                raise listen_error("epics", key, settings["listen"], port, error.strerror) from None


async def serve(gateway: Gateway) -> None:
    """Serve the plant's PVs until this task is cancelled."""
    settings = gateway.settings
    _require_ports(settings)
    await gateway.wait_for_descriptions()  # p4p remembers for ten seconds that a name was unknown
    pvs = PvProvider(gateway)
    await pvs.alarms.fetch_limits()
    pvs.alarms.refresh()
    provider = DynamicProvider("dante", pvs)
    try:
        server = Server(providers=[provider], conf=server_configuration(settings), useenv=False)
    except RuntimeError as error:
        raise PlantError(f"It cannot listen on {settings['listen']}: {error}. See [epics] in plant.toml.") from None
    where = f"{settings['listen']}:{server.conf()['EPICS_PVAS_SERVER_PORT']}"
    rights = "" if settings["writers"] else ", read-only"
    detail = f"It serves {settings['prefix']}* on {where}, with searches on {settings['search_port']}{rights}."
    gateway.report_state(True, detail)
    await asyncio.gather(pvs.post_changes_forever(), pvs.alarms.follow_limits())
