"""Letting Ctrl-C and SIGTERM stop an operation in good order."""

import contextlib
import signal
import threading
from collections.abc import Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def interrupted_by_signals() -> Iterator[None]:
    """Within it, SIGINT and SIGTERM raise KeyboardInterrupt, also in a background job, which ignores SIGINT.

    A later SIGTERM is ignored, so that it does not cut short the halting of the hardware. It is for the main thread.
    """

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)  # not SIG_IGN, which child processes would inherit
        raise KeyboardInterrupt

    earlier = [(number, signal.signal(number, interrupt)) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, handler in earlier:
            signal.signal(number, handler)


@contextlib.contextmanager
def signals_postponed() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect only at its end. A command is sent and its ticket noted within it, or an interrupt
    between the two would leave a command running that nobody knows of."""
    arrived: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()  # no other is ever interrupted
    handled = [number for number in _SIGNALS if is_main and callable(signal.getsignal(number))]
    earlier = [(number, signal.signal(number, lambda came, _: arrived.append(came))) for number in handled]
    try:
        yield
    finally:
        for number, handler in earlier:
            signal.signal(number, handler)
        for came in arrived[:1]:
            signal.raise_signal(came)
