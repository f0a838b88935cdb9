"""Running the console, and taking its picture. `display_problem` must have found nothing wrong first."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from PySide6.QtCore import QEventLoop, QMessageLogContext, QSize, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication, QWidget

from dante.consoles.shell.main_window import MainWindow
from dante.consoles.shell.memory_tuning import prepare_heap
from dante.consoles.widgets.icons import icon
from dante.errors import DanteError

# Long enough for two surveys of the CPUs, which a loop rate takes, and for a chart to show a line.
_SETTLING_SECONDS = 2.3
_PICTURE_SIZES = {
    "side": QSize(300, 640),
    "main": QSize(900, 600),
    "element": QSize(400, 680),
    "below": QSize(900, 320),
}


def _unless_about_the_platform(kind: QtMsgType, context: QMessageLogContext, text: str) -> None:
    """With no screen, Qt remarks on each thing that only a window manager could do."""
    if not text.startswith("This plugin does not support"):
        print(text, file=sys.stderr)


def start_qt() -> QApplication:
    qInstallMessageHandler(_unless_about_the_platform)
    found = QApplication.instance()
    if found is None:
        prepare_heap()
    application = found if isinstance(found, QApplication) else QApplication(["dante"])
    application.setApplicationName("DANTE")
    return application


@contextlib.contextmanager
def _quitting_on_signals(application: QApplication) -> Iterator[None]:
    """Python runs a handler only between its own instructions, which the window's timer sees to."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = [signal.signal(number, lambda *_: QTimer.singleShot(0, application.exit)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def run_console(folder: Path, panels: Sequence[str] = (), theme: str | None = None) -> None:
    """Returns when the window is closed. Ctrl-C and SIGTERM close it in good order too."""
    application = start_qt()
    with _quitting_on_signals(application):
        window = MainWindow(folder, panels, theme=theme)
        window.setWindowIcon(icon("orbit"))
        window.closed.connect(application.exit)
        window.show()
        application.exec()
        window.close()


def save_screenshot(
    folder: Path, file: Path, panels: Sequence[str] = (), theme: str | None = None, size: tuple[int, int] | None = None
) -> None:
    """One panel by itself; or, with none or several, the whole window. The stored layout has no part in it."""
    start_qt()
    window = MainWindow(folder, panels, theme=theme, remember=False)
    try:
        subject: QWidget = window
        window.resize(QSize(*size) if size else QSize(1366, 768))
        if len(panels) == 1:
            subject = dock = window.docks[window.registry.resolve(panels[0]).key]
            dock.setFloating(True)
            dock.resize(QSize(*size) if size else _PICTURE_SIZES[dock.panel.dante_place])
        window.show()
        deadline = time.monotonic() + _SETTLING_SECONDS
        while time.monotonic() < deadline:
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
        if not subject.grab().save(str(file)):
            raise DanteError(f"{file} cannot be written. Name a .png or .jpg file in a folder that exists.")
    finally:
        window.close()
