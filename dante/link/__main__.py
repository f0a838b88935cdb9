"""Starts the link's process. The supervisor passes the map's descriptor, and a `LinkPlan` on standard input."""

import asyncio
import json
import logging
import os
import sys

from dante.link.loop import LinkProcess
from dante.link.plan import LinkPlan
from dante.mailbox.mapfile import MapFile
from dante.plant.process_log import start_logging


async def main(descriptor: int) -> None:
    """Run the link, and end the process without waiting for a server that may be gone."""
    start_logging("Link", logging.INFO)
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)  # it logs every connection that breaks
    try:
        await LinkProcess(LinkPlan(*json.load(sys.stdin)), MapFile(descriptor)).run()
    except Exception:
        logging.exception("It has failed.")
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    asyncio.new_event_loop().run_until_complete(main(int(sys.argv[1])))
