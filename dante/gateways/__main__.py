"""A gateway's process. The supervisor starts it with its section's name, and its settings on standard input."""

import asyncio
import importlib
import json
import logging
import os
import sys
from pathlib import Path

from dante.gateways.gateway import Gateway
from dante.plant.process_log import start_logging


async def main(section: str, folder: Path) -> None:
    """Run the gateway of this section of `plant.toml`, and then end the process."""
    startup = json.load(sys.stdin)
    start_logging(f"{section.upper()} gateway")
    logging.getLogger("dante").setLevel(logging.INFO)
    serve = importlib.import_module(f"dante.gateways.{section}.main").serve
    status = await Gateway(folder, startup["settings"], startup["store"]).run(serve)
    # A normal exit would wait for a thread that is asking the supervisor, while the supervisor waits for this process.
    os._exit(status)


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy only copies here, and needs no pool of threads
    asyncio.run(main(sys.argv[1], Path(sys.argv[2])))
