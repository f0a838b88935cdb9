"""Finds the system libraries and the font that Qt needs and this host lacks.

`python -m dante.consoles.libraries` names them, and with `--install` installs them if it may.
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from dante.system.packages import install_debian_packages

FONT = "a font"
# Debian's packages whose names do not follow from the library's.
_PACKAGES = {
    "libglib-2.0.so.0": "libglib2.0-0",
    "libgthread-2.0.so.0": "libglib2.0-0",
    "libz.so.1": "zlib1g",
    "libbrotlidec.so.1": "libbrotli1",
    "libbrotlicommon.so.1": "libbrotli1",
    FONT: "fonts-dejavu-core",
}
_FONT_FOLDERS = ("/usr/share/fonts", "/usr/local/share/fonts", "~/.local/share/fonts", "~/.fonts")


def missing_libraries(platforms: Iterable[str] = ("offscreen", "xcb")) -> list[str]:
    """List the libraries that these platform plugins of Qt need and cannot load, and FONT if there is no font."""
    package = find_spec("PySide6")
    if package is None or package.origin is None:
        return []
    qt = Path(package.origin).with_name("Qt")
    plugins = [path for name in platforms for path in qt.glob(f"plugins/platforms/libq{name}*.so")]
    found = _unresolved([*plugins, *qt.glob("lib/libQt6Widgets.so.6")])
    return found if _has_font() else [*found, FONT]


def _unresolved(binaries: Sequence[Path]) -> list[str]:
    """List the shared libraries that `ldd` cannot find for these files."""
    if not binaries or not shutil.which("ldd"):
        return []
    listing = subprocess.run(["ldd", *binaries], capture_output=True, text=True, env=os.environ | {"LC_ALL": "C"})
    return sorted(set(re.findall(r"(\S+) => not found", listing.stdout)))


def _has_font() -> bool:
    if shutil.which("fc-list"):
        return bool(subprocess.run(["fc-list", ":lang=en", "file"], capture_output=True).stdout.strip())
    return any(any(Path(os.path.expanduser(folder)).rglob("*.[ot]t[fc]")) for folder in _FONT_FOLDERS)


def debian_package(library: str) -> str:
    """Name the Debian package that holds a library: `libEGL.so.1` is in `libegl1`."""
    if library in _PACKAGES:
        return _PACKAGES[library]
    stem, _, version = library.lower().replace("_", "-").partition(".so.")
    return f"{stem}-{version}" if stem[-1].isdigit() else stem + version


def _packages(missing: Sequence[str]) -> list[str]:
    return sorted(set(map(debian_package, missing)))


def install_advice(missing: Sequence[str]) -> str:
    """Say what is missing, and give the command that installs it."""
    lack, sudo = f"Qt lacks {', '.join(missing)}.", "" if os.geteuid() == 0 else "sudo "
    if shutil.which("apt-get"):
        command = f"{sudo}apt-get update && {sudo}apt-get install -y {' '.join(_packages(missing))}"
    elif shutil.which("dnf"):
        wanted = ("dejavu-sans-fonts" if name == FONT else f"'{name}()(64bit)'" for name in missing)
        command = f"{sudo}dnf install -y {' '.join(wanted)}"
    else:
        return f"{lack} Install the packages that hold them; Debian calls them {' '.join(_packages(missing))}."
    return f"{lack} To install what lacks, run: {command}"


def main(arguments: Sequence[str]) -> None:
    """Install or name what is missing. It never fails, because a plant also runs without a window."""
    missing = missing_libraries()
    if missing and "--install" in arguments:
        install_debian_packages(_packages(missing), "Qt needs")
        missing = missing_libraries()
    if missing:
        print(install_advice(missing))


if __name__ == "__main__":
    main(sys.argv[1:])
