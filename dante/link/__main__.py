"""The link's process. The supervisor starts it with the map's descriptor, and its plan on standard input."""

import json
import logging
import os
import sys

from dante.link.loop import LinkProcess
from dante.link.plan import LinkPlan
from dante.link.turns import TurnTakingLoop
from dante.mailbox.mapfile import MapFile
from dante.plant.process_log import start_logging


async def main(descriptor: int, loop: TurnTakingLoop) -> None:
    start_logging("Link", logging.INFO)
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)  # it complains of every connection that is cut
    status = 0
    try:
        await LinkProcess(LinkPlan(*json.load(sys.stdin)), MapFile(descriptor), loop).run()
    except Exception:
        logging.exception("It has failed.")
        status = 1
    os._exit(status)  # without waiting for a server that may be gone


if __name__ == "__main__":
    event_loop = TurnTakingLoop()
    event_loop.set_debug(False)  # or it would refuse the bells' threads
    event_loop.run_until_complete(main(int(sys.argv[1]), event_loop))
