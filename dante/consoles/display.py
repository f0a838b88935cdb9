"""Finds out whether a window can be opened. Qt aborts its process when it cannot, so another process tries it."""

import os
import subprocess

from dante.consoles.libraries import FONT, install_advice, missing_libraries
from dante.system.processes import PYTHON

_PROBE_TIMEOUT = 30
# This program exits at Qt's fatal message, before the abort, so that the desktop reports no crash.
_PROBE = """
import os
from PySide6.QtCore import QtMsgType, qInstallMessageHandler

def on_message(kind, context, text):
    os.write(2, text.encode() + b"\\n")
    if kind == QtMsgType.QtFatalMsg:
        os._exit(1)

qInstallMessageHandler(on_message)
from PySide6.QtWidgets import QApplication
QApplication([])
os._exit(0)
"""
_DISPLAY_VARIABLES = {"wayland": "WAYLAND_DISPLAY", "xcb": "DISPLAY"}


def _has_display() -> bool:
    """Say whether the environment names a display, or a platform that needs none. A display may still not answer."""
    return any(name not in _DISPLAY_VARIABLES or os.environ.get(_DISPLAY_VARIABLES[name]) for name in _platforms())


def display_problem() -> str:
    """Say why no window can be opened and what to do about it. Returns "" if one can be opened."""
    if not _has_display():
        return "There is no display: DISPLAY is not set. Run this on a desktop, or log in with `ssh -X`."
    failure, missing = _probe(), missing_libraries(_platforms())
    if not failure:
        return install_advice([FONT]) if FONT in missing else ""
    if missing:
        return install_advice(missing)
    variables = [_DISPLAY_VARIABLES[name] for name in _platforms() if name in _DISPLAY_VARIABLES]
    if named := [f"{variable}={os.environ[variable]}" for variable in variables if os.environ.get(variable)]:
        return f"The display ({', '.join(named)}) does not answer, or does not let this user in."
    return f"Qt cannot start: {failure}"


def _platforms() -> list[str]:
    """List the platform plugins that Qt will try."""
    if chosen := os.environ.get("QT_QPA_PLATFORM"):
        return [plugin.partition(":")[0].partition("-")[0] for plugin in chosen.split(";")]
    return [platform for platform, variable in _DISPLAY_VARIABLES.items() if os.environ.get(variable)]


def _probe() -> str:
    """Start Qt in another process. Returns its error, or "" if it has started."""
    try:
        command = [*PYTHON, "-c", _PROBE]
        ran = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PROBE_TIMEOUT)
    except subprocess.TimeoutExpired:
        return f"it did not come up in {_PROBE_TIMEOUT} s."
    if ran.returncode == 0:
        return ""
    lines = ran.stderr.decode(errors="replace").strip().splitlines() or [f"it ended with status {ran.returncode}."]
    return lines[-1] if lines[0].startswith("Traceback") else lines[0]
