"""The STARS gateway's main loop."""

import asyncio
import math

from dante.gateways.process import Gateway
from dante.gateways.stars.guest import Guest
from dante.gateways.stars.hub import Hub
from dante.gateways.stars.library import Library
from dante.gateways.stars.lines import DEFAULT_PORT
from dante.gateways.stars.node import PlantNode
from dante.gateways.stars.server import Server


async def serve(gateway: Gateway) -> None:
    settings, library, work = gateway.settings, Library(gateway.folder), []
    address, port, listening = settings["listen"], settings["port"] or DEFAULT_PORT, ""
    if settings["port"] or not settings["hub"]:
        node = PlantNode(gateway, lambda line: hub.receive(node.name, line))
        hub: Hub = Hub(library, node)
        listening = f"It listens on {address}:{port}."
        await Server(hub, library, settings, gateway.folder).listen(address, port)
        work.append(asyncio.create_task(node.events.attend(math.inf)))
    if settings["hub"]:
        guest = Guest(gateway)
        work.append(joining := asyncio.create_task(guest.run()))
        await asyncio.wait([joining, asyncio.create_task(guest.has_tried.wait())], return_when=asyncio.FIRST_COMPLETED)
    if listening:
        gateway.show(True, listening)
    await asyncio.gather(*work)
