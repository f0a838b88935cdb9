"""Links the servers that the tests start, NATS and PostgreSQL, into the folder of this Python's programs.

It takes them from the system. If one is missing, it installs Debian's package if it may, and otherwise says what to
install.
"""

import os
import shutil
import sys
from pathlib import Path

from dante.system.packages import install_debian_packages

# Each program, and the Debian package that has it.
SERVERS = {"nats-server": "nats-server", "postgres": "postgresql"}
BIN = Path(sys.executable).parent


def find(program: str) -> str | None:
    """Look for a program in the folders where Debian keeps servers, and then in PATH."""
    folders = ["/usr/sbin", *sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)]
    folders += [folder for folder in os.get_exec_path() if Path(folder) != BIN]
    return shutil.which(program, path=os.pathsep.join(folders))


def main() -> None:
    if missing := [package for program, package in SERVERS.items() if not find(program)]:
        install_debian_packages(missing, "the tests need")
    for program, package in SERVERS.items():
        found = find(program)
        if not found:
            sys.exit(f"The tests need the program {program}. Put it in PATH; Debian's package is {package}.")
        (BIN / program).unlink(missing_ok=True)
        (BIN / program).symlink_to(found)


if __name__ == "__main__":
    main()
