"""CARON's process. The supervisor starts it with the map's descriptor and the plant's folder."""

import signal
import sys
import time
from pathlib import Path

from dante.caron.router import Caron
from dante.mailbox._core import MapFault
from dante.mailbox.mapfile import MapFile
from dante.plant.running import CARON_FAULT_STATUS, caron_fault_file


def main(descriptor: int, folder: Path) -> int:
    try:
        file = MapFile(descriptor)
        caron = Caron(file, time.monotonic())

        def stop(*_: object) -> None:
            caron.running = False
            file.central.bell.ring()

        signal.signal(signal.SIGTERM, stop)
        caron.run()
    except MapFault as fault:
        print(f"CARON's part of the map is unusable: {fault}.", file=sys.stderr)
        caron_fault_file(folder).write_text(str(fault))
        return CARON_FAULT_STATUS
    return 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), Path(sys.argv[2])))
