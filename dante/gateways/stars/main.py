"""Starting the STARS gateway: the plant's own server, a connection to another server, or both."""

import asyncio
import math

from dante.foreign.stars.protocol import DEFAULT_PORT
from dante.gateways.gateway import Gateway
from dante.gateways.stars.client import StarsClient
from dante.gateways.stars.config import StarsConfig
from dante.gateways.stars.node import PlantNode
from dante.gateways.stars.router import StarsRouter
from dante.gateways.stars.server import StarsServer


async def serve(gateway: Gateway) -> None:
    """Serve STARS until this task is cancelled."""
    settings, config, tasks = gateway.settings, StarsConfig(gateway.folder), []
    address, port, listening = settings["listen"], settings["port"] or DEFAULT_PORT, ""
    if settings["port"] or not settings["hub"]:
        node = PlantNode(gateway, lambda line: router.receive(node.name, line))
        router: StarsRouter = StarsRouter(config, node)
        listening = f"It listens on {address}:{port}."
        await StarsServer(router, config, gateway).listen(address, port)
        tasks.append(asyncio.create_task(node.events.publish_forever(math.inf)))
    if settings["hub"]:
        client = StarsClient(gateway)
        tasks.append(joining := asyncio.create_task(client.run()))
        await asyncio.wait([joining, asyncio.create_task(client.has_tried.wait())], return_when=asyncio.FIRST_COMPLETED)
    if listening:
        gateway.report_state(True, listening)
    await asyncio.gather(*tasks)
