"""The STARS gateway's main loop."""

import asyncio
import math

from dante.gateways.gateway import Gateway
from dante.gateways.stars.client import StarsClient
from dante.gateways.stars.config import StarsConfig
from dante.gateways.stars.node import PlantNode
from dante.gateways.stars.protocol import DEFAULT_PORT
from dante.gateways.stars.router import StarsRouter
from dante.gateways.stars.server import StarsServer


async def serve(gateway: Gateway) -> None:
    settings, library, work = gateway.settings, StarsConfig(gateway.folder), []
    address, port, listening = settings["listen"], settings["port"] or DEFAULT_PORT, ""
    if settings["port"] or not settings["hub"]:
        node = PlantNode(gateway, lambda line: hub.receive(node.name, line))
        hub: StarsRouter = StarsRouter(library, node)
        listening = f"It listens on {address}:{port}."
        await StarsServer(hub, library, settings, gateway.folder).listen(address, port)
        work.append(asyncio.create_task(node.events.publish_forever(math.inf)))
    if settings["hub"]:
        guest = StarsClient(gateway)
        work.append(joining := asyncio.create_task(guest.run()))
        await asyncio.wait([joining, asyncio.create_task(guest.has_tried.wait())], return_when=asyncio.FIRST_COMPLETED)
    if listening:
        gateway.report_state(True, listening)
    await asyncio.gather(*work)
