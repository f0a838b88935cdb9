"""Installs packages of the operating system."""

import os
import shutil
import subprocess
from collections.abc import Sequence

_APT_TIMEOUT = 600


def _succeeds(command: Sequence[str]) -> bool:
    try:
        ran = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_APT_TIMEOUT)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return ran.returncode == 0


def install_debian_packages(packages: Sequence[str], who_needs: str) -> None:
    """Install the packages with apt-get, if there is one and this account may use it without a password."""
    sudo = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if not shutil.which("apt-get") or (sudo and not _succeeds([*sudo, "true"])):
        return
    print(f"Installing what {who_needs}: {' '.join(packages)}", flush=True)
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-o", "DPkg::Lock::Timeout=120"]
    install = [*apt, "install", "-y", "--no-install-recommends", *packages]
    if not _succeeds(install):  # a new machine has no package lists yet
        _succeeds([*apt, "update"])
        _succeeds(install)
