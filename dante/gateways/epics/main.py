"""Starting the EPICS gateway's servers."""

import asyncio

from dante.gateways.epics.pvs import PvTable
from dante.gateways.gateway import Gateway


async def serve(gateway: Gateway) -> None:
    """Serve the plant's PVs until this task is cancelled."""
    settings = gateway.settings
    protocols = settings["protocols"]
    await gateway.wait_for_descriptions()  # p4p remembers for ten seconds that a name was unknown
    table = PvTable(gateway)
    await table.alarms.fetch_limits()
    table.alarms.refresh()
    places, work = [], [table.post_changes_forever, table.alarms.follow_limits]
    if "pva" in protocols:
        from dante.gateways.epics.pva.server import PvaServer

        pva = PvaServer(table)  # it runs on p4p's threads for as long as this name refers to it
        places.append(pva.description)
    if "ca" in protocols:
        from dante.gateways.epics.ca.server import CaServer

        ca = CaServer(table)
        await ca.listen()
        places.append(ca.description)
        work += [ca.send_beacons_forever, ca.follow_rights]
    rights = "" if settings["writers"] else ", read-only"
    gateway.report_state(True, f"It serves {settings['prefix']}* {', and '.join(places)}{rights}.")
    await asyncio.gather(*(forever() for forever in work))
