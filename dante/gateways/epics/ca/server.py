"""The Channel Access server: its ports, its answers to searches, and its beacons."""

import asyncio
import contextlib
import ipaddress
import itertools
import logging
import math
import os
import socket
import time
from typing import Any

import caproto

from dante.gateways.epics.ca.circuit import VERSION, Circuit, find_name
from dante.gateways.epics.pvs import PvTable
from dante.gateways.gateway import listen_error, visit_in_turns
from dante.system.backoff import Backoff

_log = logging.getLogger(__name__)
_ALL_INTERFACES = "0.0.0.0"
_MAX_CIRCUITS = 500
_MAX_DATAGRAM_BYTES = 65_535
# As in an IOC, the first beacons come quickly, which tells clients to search again.
_FIRST_BEACON_INTERVAL, _BEACON_INTERVAL = 0.02, 15.0
_WARNING_INTERVAL = 60.0
_RIGHTS_INTERVAL = 0.2
_CHANNELS_PER_TURN = 200


def broadcast_addresses(listen: str) -> list[str]:
    """Return the broadcast address of the interface with this address, or of every interface. Loopback has none."""
    if ipaddress.ip_address(listen).is_loopback:
        return []
    import psutil

    addresses = itertools.chain.from_iterable(psutil.net_if_addrs().values())
    own = (
        entry for entry in addresses if entry.family == socket.AF_INET and listen in (entry.address, _ALL_INTERFACES)
    )
    return sorted({entry.broadcast for entry in own if entry.broadcast} - {listen, _ALL_INTERFACES})


class CaServer:
    """Serves the table's PVs over Channel Access. It takes nothing from the environment."""

    def __init__(self, table: PvTable) -> None:
        settings = table.gateway.settings
        self._table = table
        self._address: str = settings["listen"]
        self._port: int = settings["ca_port"]
        self._beacon_port: int = settings["ca_beacon_port"]
        self._broadcasts = broadcast_addresses(self._address)
        self._circuits: set[Circuit] = set()
        self._warned_at = -math.inf
        self._parser = caproto.Broadcaster(caproto.SERVER)
        self._search_sockets: list[socket.socket] = []  # the first one also sends
        self.description = f"over Channel Access on {self._address}:{self._port}"

    async def listen(self) -> None:
        """Open the ports. Raises PlantError.

        Unlike an IOC, it takes no other TCP port if its own is in use. Of two servers that share the UDP port, only one
        gets the searches that are sent to the host's address, so the gateway could hide an IOC.
        """
        self._table.puts.rights.refresh()
        try:
            stream = socket.create_server((self._address, self._port))
            # A socket that is bound to one address gets no broadcasts.
            for address in [self._address, *(self._broadcasts if self._address != _ALL_INTERFACES else [])]:
                searches = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
                searches.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # else no IOC could start on this host
                searches.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                searches.setblocking(False)
                searches.bind((address, self._port))
                self._search_sockets.append(searches)
        except OSError as error:
            raise listen_error("epics", "ca_port", self._address, self._port, os.strerror(error.errno or 0)) from None
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # the connections inherit it
        await asyncio.start_server(self._accept, sock=stream)
        for searches in self._search_sockets:
            asyncio.get_running_loop().add_reader(searches, self._answer_searches, searches)

    def _accept(self, incoming: asyncio.StreamReader, outgoing: asyncio.StreamWriter) -> None:
        if len(self._circuits) >= _MAX_CIRCUITS:
            self._warn(f"A Channel Access client is refused, because {_MAX_CIRCUITS} are connected.")
            outgoing.close()
            return
        # asyncio does not do this for a socket that it has not made.
        outgoing.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        circuit = Circuit(self._table, incoming, outgoing)
        self._circuits.add(circuit)
        self._table.gateway.spawn(circuit.serve(self._warn)).add_done_callback(
            lambda _: self._circuits.discard(circuit)
        )

    def _warn(self, warning: str) -> None:
        """Log a warning, but only one a minute, because such a client comes back at once."""
        if time.monotonic() > self._warned_at + _WARNING_INTERVAL:
            self._warned_at = time.monotonic()
            _log.warning("%s", warning)

    def _answer_searches(self, searches: socket.socket) -> None:
        """Answer one datagram. Searches for other names, and whatever is no search, get no answer."""
        with contextlib.suppress(OSError, caproto.CaprotoError):
            data, sender = searches.recvfrom(_MAX_DATAGRAM_BYTES)
            version = caproto.VersionResponse(VERSION)
            found = []
            for request in self._parser.recv(data, sender):
                if isinstance(request, caproto.VersionRequest):  # libca times its searches by this sequence number
                    version.header.parameter1 = request.header.parameter1
                elif isinstance(request, caproto.SearchRequest) and find_name(self._table, request.name):
                    found.append(caproto.SearchResponse(self._port, None, request.cid, VERSION))
            if found:
                self._send_datagram([version, *found], sender)

    def _send_datagram(self, messages: list[Any], receiver: tuple[str, int]) -> None:
        with contextlib.suppress(OSError):  # a client searches again, and there will be another beacon
            self._search_sockets[0].sendto(b"".join(map(bytes, messages)), receiver)

    async def send_beacons_forever(self) -> None:
        """Tell the clients on the interface's network that this server runs. With no network, tell this host's."""
        own_address = "127.0.0.1" if self._address == _ALL_INTERFACES else self._address
        pauses = Backoff(_FIRST_BEACON_INTERVAL, _BEACON_INTERVAL)
        for number in itertools.count():
            for address in self._broadcasts or [own_address]:
                beacon = caproto.Beacon(VERSION, self._port, number, self._address)
                self._send_datagram([beacon], (address, self._beacon_port))
            await asyncio.sleep(pauses.fail())

    async def follow_rights(self) -> None:
        """Tell the connected clients when their rights change."""
        rights = self._table.puts.rights
        while True:
            shown = rights.version
            await asyncio.sleep(_RIGHTS_INTERVAL)
            rights.refresh()
            if rights.version != shown:
                for circuit in list(self._circuits):
                    await visit_in_turns(circuit.channels(), circuit.show_rights, _CHANNELS_PER_TURN)
