"""A supervisor in the background. It gets its blueprint on standard input, and a pipe to say why it cannot start."""

import json
import sys
from pathlib import Path

from dante.errors import PlantError
from dante.supervisor.blueprint import Blueprint
from dante.supervisor.supervisor import Supervisor


def main(folder: Path, pipe: int) -> int:
    with open(pipe, "w") as launcher:
        try:
            supervisor = Supervisor(folder, Blueprint(*json.load(sys.stdin)))
        except PlantError as error:
            launcher.write(str(error))
            return 1
        try:
            supervisor.run(started=launcher.close)
        except PlantError as error:
            print(error, file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2])))
