"""The status objects that a bluesky device returns."""

import threading
from collections.abc import Callable

from dante.client import Ticket
from dante.errors import Code, CommandError, DanteError


class DeviceStatus:
    """Ends when `work` has, which runs on a thread of its own."""

    def __init__(self, work: Callable[[], object]) -> None:
        self._ended = threading.Event()
        self._error: BaseException | None = None
        self._callbacks: list[Callable[[DeviceStatus], object]] = []
        self._lock = threading.Lock()
        threading.Thread(target=self._run, args=(work,), name="dante status", daemon=True).start()

    def _run(self, work: Callable[[], object]) -> None:
        try:
            work()
        except Exception as error:
            self._error = error
        with self._lock:
            self._ended.set()
        for callback in self._callbacks:
            callback(self)

    @property
    def done(self) -> bool:
        return self._ended.is_set()

    @property
    def success(self) -> bool:
        return self.done and self._error is None

    def add_callback(self, callback: Callable[["DeviceStatus"], object]) -> None:
        with self._lock:
            if not self.done:
                self._callbacks.append(callback)
                return
        callback(self)

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        if not self._ended.wait(timeout):
            raise TimeoutError("The command has not ended.")
        return self._error

    def __repr__(self) -> str:
        return f"<Status: {(self._error or 'done') if self.done else 'under way'}>"


def failed_status(error: Exception) -> DeviceStatus:
    """The status of something that could not begin."""

    def fail() -> None:
        raise error

    return DeviceStatus(fail)


class DeviceMove:
    """One `set`, from its command to the end of its settling."""

    def __init__(self, ticket: Ticket, settle: float) -> None:
        self.ticket = ticket
        self._settle = settle
        self._interrupted = threading.Event()
        self._stop_ended = threading.Event()
        self._is_planned = False
        self._stop_error: BaseException | None = None
        self.status = DeviceStatus(self._finish)

    def begin_stop(self, is_planned: bool) -> None:
        """A move that a planned stop halts counts as done, provided that the stop succeeds."""
        self._is_planned = is_planned
        self._interrupted.set()

    def end_stop(self, error: BaseException | None) -> None:
        self._stop_error = error
        self._stop_ended.set()

    def _finish(self) -> None:
        try:
            self.ticket.wait()
        except CommandError as error:
            if error.code != Code.STOPPED or not self._interrupted.is_set():
                raise
            self._stop_ended.wait()
            if self._stop_error is not None or not self._is_planned:
                raise self._stop_error or error from None
        else:
            if self._interrupted.wait(self._settle) and self._settle and not self._is_planned:
                raise DanteError("The device was stopped while it settled.")
