"""A PyDM screen in a process of its own. Each line of input is a command, which is answered with a line of JSON.

["add", name, widget class, PV, {property: value}], ["type", name, text], ["click", name], ["choose", name, index],
["show", name], ["grab", file]. A command is answered on the GUI's thread, so none is while a put holds that up.
"""

import json
import sys

from pydm import PyDMApplication, widgets
from qtpy.QtCore import QSocketNotifier, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFormLayout, QWidget

application = PyDMApplication(use_main_window=False)
window = QWidget()
layout, made = QFormLayout(window), {}
window.show()


def run_command(verb, name, *arguments):
    widget = made.get(name)
    if verb == "add":
        kind, pv, properties = arguments
        widget = made[name] = getattr(widgets, kind)(parent=window, init_channel=f"pva://{pv}")
        for key, value in properties.items():
            assert widget.setProperty(key, value), key
        layout.addRow(name, widget)
    elif verb == "type":
        widget.setText(arguments[0])
        QTest.keyClick(widget, Qt.Key.Key_Return)
    elif verb == "click":
        widget.click()
    elif verb == "choose":
        widget.activated.emit(arguments[0])
    elif verb == "grab":
        return window.grab().save(name)
    application.processEvents()  # puts are queued
    return {
        "connected": widget.isEnabled() and widget.value is not None,
        "text": widget.currentText() if hasattr(widget, "currentText") else widget.text(),
        "severity": widget.alarmSeverity,
    }


def read_command():
    notifier.setEnabled(False)
    if not (line := sys.stdin.readline()):
        application.quit()
        return
    print(json.dumps(run_command(*json.loads(line))), flush=True)
    notifier.setEnabled(True)


notifier = QSocketNotifier(0, QSocketNotifier.Type.Read)
notifier.activated.connect(read_command)
application.exec()
