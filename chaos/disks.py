"""Small file systems in memory that a trial may fill. They exist only in a mount namespace of the trial's own."""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

_IN_NAMESPACE = "DANTE_CHAOS_NAMESPACE"
_ROOMY = 2 << 30
_LEAST_BALLAST = 32 << 20
_BALLAST_SHARE = 8


def in_own_namespace(command: Sequence[object]) -> list[str]:
    """A command that runs another where it may mount, unseen by the rest of the machine, and with its own /dev/shm."""
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    setup = f'mount -t tmpfs dante-chaos /dev/shm && export {_IN_NAMESPACE}=1 && exec "$@"'
    return ["unshare", "--mount", *as_root, "sh", "-c", setup, "sh", *map(str, command)]


def enter_own_namespace() -> None:
    """Start this program again in such a namespace, unless it is in one. Exits with advice if there can be none."""
    if _IN_NAMESPACE in os.environ:
        return
    probe = in_own_namespace(["true"])
    if shutil.which("unshare") is None or subprocess.run(probe).returncode:
        sys.exit(
            "Filling a disk takes a mount namespace, and `unshare` could not make one. "
            "Allow unprivileged user namespaces, run as root, or leave `fill` out of --actions."
        )
    os.execvp("unshare", in_own_namespace(sys.orig_argv))


class Disk:
    """A file system at a folder, which is made if need be."""

    def __init__(self, folder: Path) -> None:
        if _IN_NAMESPACE not in os.environ:
            raise RuntimeError("A trial mounts only in a namespace of its own.")
        self._folder = folder
        self._ballast = folder / "ballast"
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={_ROOMY},mode=755", "dante-chaos", folder], check=True)

    def remount(self, options: str) -> None:
        subprocess.run(["mount", "-o", f"remount,{options}", self._folder], check=True)

    def fill(self) -> None:
        """Fill it as another program would. Most of it is ballast, so that the store is not what has filled it."""
        self.remount(f"size={_BALLAST_SHARE * shutil.disk_usage(self._folder).used + _LEAST_BALLAST}")
        with self._ballast.open("ab", buffering=0) as file:
            with contextlib.suppress(OSError):  # the plant may take some of the room meanwhile
                os.posix_fallocate(file.fileno(), 0, shutil.disk_usage(self._folder).free - _LEAST_BALLAST // 2)
            with contextlib.suppress(OSError):
                while file.write(bytes(1 << 20)):
                    pass

    def free(self) -> None:
        self._ballast.unlink()
        self.remount(f"size={_ROOMY}")

    def unmount(self) -> None:
        """What it holds is copied to the folder beneath, to be looked at."""
        copy = shutil.copytree(self._folder, self._folder.with_name(f"{self._folder.name}.copy"))
        subprocess.run(["umount", "--lazy", self._folder], check=True)
        copy.replace(self._folder)
