"""The status objects that a bluesky device returns."""

import threading
from collections.abc import Callable

from dante.client import Ticket
from dante.errors import Code, CommandError, DanteError


class DeviceStatus:
    """The progress of one action, as bluesky's `Status` protocol has it.

    It runs `work` on a thread of its own, and is done when that returns or raises.
    """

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
        """Whether the action has ended, with success or not."""
        return self._ended.is_set()

    @property
    def success(self) -> bool:
        """Whether the action has ended with no error."""
        return self.done and self._error is None

    def add_callback(self, callback: Callable[["DeviceStatus"], object]) -> None:
        """Call a function when the action ends, or at once if it has ended.

        Args:
            callback: It is called with this status.
        """
        with self._lock:
            if not self.done:
                self._callbacks.append(callback)
                return
        callback(self)

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        """Return the error with which the action ended, or None if it succeeded.

        Args:
            timeout: How many seconds to wait for the end. None waits without a limit.

        Raises:
            TimeoutError: The action has not ended in that time.
        """
        if not self._ended.wait(timeout):
            raise TimeoutError("The command has not ended.")
        return self._error

    def __repr__(self) -> str:
        return f"<Status: {(self._error or 'done') if self.done else 'under way'}>"


def failed_status(error: Exception) -> DeviceStatus:
    """Return a status that fails with this error, for an action that could not begin."""

    def fail() -> None:
        raise error

    return DeviceStatus(fail)


class DeviceMove:
    """One call of `Device.set`, from its command to the end of its settling time."""

    def __init__(self, ticket: Ticket, settle: float) -> None:
        self.ticket = ticket
        self._settle = settle
        self._interrupted = threading.Event()
        self._stop_ended = threading.Event()
        self._is_planned = False
        self._stop_error: BaseException | None = None
        self.status = DeviceStatus(self._finish)

    def begin_stop(self, is_planned: bool) -> None:
        """Note that a stop is on its way. If it is planned and succeeds, the halted move counts as done."""
        self._is_planned = is_planned
        self._interrupted.set()

    def end_stop(self, error: BaseException | None) -> None:
        """Note that the stop has ended, with this error or with none."""
        self._stop_error = error
        self._stop_ended.set()

    def _finish(self) -> None:
        """Wait for the command and the settling time. Raise if the move does not count as done."""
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
