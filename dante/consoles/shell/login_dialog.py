"""The dialog that takes a user's name and personal code."""

from PySide6.QtWidgets import QDialog, QFormLayout, QLineEdit, QWidget

from dante.consoles.state.background_task import BackgroundTask
from dante.consoles.state.session import ConsoleSession
from dante.consoles.widgets.containers import row
from dante.consoles.widgets.inputs import button
from dante.consoles.widgets.labels import Label
from dante.errors import Code


class LoginDialog(QDialog):
    """Logs the console in. It is never modal, so that Stop can always be pressed.

    Checking a code takes a while, so that is done in the background.
    """

    def __init__(self, parent: QWidget, session: ConsoleSession) -> None:
        super().__init__(parent)
        self.setWindowTitle("Log in")
        self._session = session
        self.user, self.code = QLineEdit(), QLineEdit(echoMode=QLineEdit.EchoMode.Password)
        self.answer = Label(wrap=True)
        self._log_in, cancel = button("Log in", self._submit), button("Cancel", self.reject)
        cancel.setAutoDefault(False)
        self._log_in.setDefault(True)
        form = QFormLayout(self)
        form.setContentsMargins(16, 16, 16, 12)
        form.setSpacing(8)
        form.addRow(Label("Log in", bold=True, scale=1.15))
        form.addRow(Label("User", "muted"), self.user)
        form.addRow(Label("Personal code", "muted"), self.code)
        form.addRow(self.answer)
        form.addRow(row(None, cancel, self._log_in))
        self.answer.setMinimumHeight(2 * self.fontMetrics().height() + 2)
        self.setMinimumWidth(380)
        self.finished.connect(self.code.clear)

    def pop_up(self) -> None:
        self.user.clear()
        self.answer.show_text("")
        self.show()
        self.activateWindow()
        self.user.setFocus()

    def _submit(self) -> None:
        user, code = self.user.text().strip(), self.code.text()
        if not user or not code:
            (self.code if user else self.user).setFocus()
            return
        self.code.clear()
        self._log_in.setEnabled(False)
        self.answer.show_text("Checking…", "muted")
        self._session.run_in_background(lambda: self._session.console.login(user, code), self._on_answer)

    def _on_answer(self, task: BackgroundTask[None]) -> None:
        self._log_in.setEnabled(True)
        self.answer.show_text(task.error_text.removeprefix(f"{Code.ACCESS_DENIED}: "), "error")
        if task.error is None:
            self.accept()
