"""The dialog that takes a user's name and personal code."""

from PySide6.QtWidgets import QDialog, QFormLayout, QLineEdit, QWidget

from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.basic import Label, button, row
from dante.errors import Code


class LoginDialog(QDialog):
    """Never modal: Stop must stay within reach. A code is checked off the screen's thread, as that takes a while."""

    def __init__(self, parent: QWidget, desk: ConsoleSession) -> None:
        super().__init__(parent)
        self.setWindowTitle("Log in")
        self._desk = desk
        self.user, self.code = QLineEdit(), QLineEdit(echoMode=QLineEdit.EchoMode.Password)
        self.answer = Label(wrap=True)
        self._go, cancel = button("Log in", self._submit), button("Cancel", self.reject)
        cancel.setAutoDefault(False)
        self._go.setDefault(True)
        form = QFormLayout(self)
        form.setContentsMargins(16, 16, 16, 12)
        form.setSpacing(8)
        form.addRow(Label("Log in", bold=True, scale=1.15))
        form.addRow(Label("User", "muted"), self.user)
        form.addRow(Label("Personal code", "muted"), self.code)
        form.addRow(self.answer)
        form.addRow(row(None, cancel, self._go))
        self.answer.setMinimumHeight(2 * self.fontMetrics().height() + 2)
        self.setMinimumWidth(380)
        self.finished.connect(self.code.clear)

    def offer(self) -> None:
        self.user.clear()
        self.answer.say("")
        self.show()
        self.activateWindow()
        self.user.setFocus()

    def _submit(self) -> None:
        user, code = self.user.text().strip(), self.code.text()
        if not user or not code:
            (self.code if user else self.user).setFocus()
            return
        self.code.clear()
        self._go.setEnabled(False)
        self.answer.say("Checking…", "muted")
        self._desk.run_errand(lambda: self._desk.console.login(user, code), self._answered)

    def _answered(self, refusal: str) -> None:
        self._go.setEnabled(True)
        self.answer.say(refusal.removeprefix(f"{Code.ACCESS_DENIED}: "), "error")
        if not refusal:
            self.accept()
