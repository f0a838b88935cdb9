"""Can a window be opened? Qt aborts its process when it cannot, so another process finds out."""

import os
import subprocess
import sys

from dante.consoles.libraries import FONT, advice, lacking

_PATIENCE = 30
# It leaves at Qt's last word, before the abort, so that no crash is reported to the desktop.
_PROBE = """
import os
from PySide6.QtCore import QtMsgType, qInstallMessageHandler

def tell(kind, context, text):
    os.write(2, text.encode() + b"\\n")
    if kind == QtMsgType.QtFatalMsg:
        os._exit(1)

qInstallMessageHandler(tell)
from PySide6.QtWidgets import QApplication
QApplication([])
os._exit(0)
"""
_DISPLAYS = {"wayland": "WAYLAND_DISPLAY", "xcb": "DISPLAY"}


def _has_display() -> bool:
    """Does the environment name anything to draw on? It may still not answer."""
    return any(not _DISPLAYS.get(each) or os.environ.get(_DISPLAYS[each]) for each in _platforms())


def display_problem() -> str:
    """Empty if a window can be opened; else the cause and the way out."""
    if not _has_display():
        return "There is no display: DISPLAY is not set. Run this on a desktop, or log in with `ssh -X`."
    failure, missing = _probe(), lacking(_platforms())
    if not failure:
        return advice([FONT]) if FONT in missing else ""
    if missing:
        return advice(missing)
    if named := [
        f"{name}={os.environ[name]}" for each in _platforms() if os.environ.get(name := _DISPLAYS.get(each, ""))
    ]:
        return f"The display ({', '.join(named)}) does not answer, or does not let this user in."
    return f"Qt cannot start: {failure}"


def _platforms() -> list[str]:
    """The plugins that Qt will try."""
    if chosen := os.environ.get("QT_QPA_PLATFORM"):
        return [each.partition(":")[0].partition("-")[0] for each in chosen.split(";")]
    return [platform for platform, variable in _DISPLAYS.items() if os.environ.get(variable)]


def _probe() -> str:
    try:
        ran = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE], stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE
        )
    except subprocess.TimeoutExpired:
        return f"it did not come up in {_PATIENCE} s."
    if ran.returncode == 0:
        return ""
    said = ran.stderr.decode(errors="replace").strip().splitlines() or [f"it ended with status {ran.returncode}."]
    return said[-1] if said[0].startswith("Traceback") else said[0]
