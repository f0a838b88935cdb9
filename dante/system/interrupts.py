"""Ctrl-C and SIGTERM while hardware moves: three ways to handle them so that the motion is halted in good order.

Each is a context manager, and does nothing outside the main thread, which is the only one that signals interrupt.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def handled_by(handler: Callable[[int, object], None], numbers: Iterable[int] = _SIGNALS) -> Iterator[None]:
    """Give these signals a handler, and put their earlier handlers back afterwards."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if is_main_thread}
    try:
        yield
    finally:
        for number, earlier_handler in earlier.items():
            signal.signal(number, earlier_handler)


def interrupted_by_signals() -> contextlib.AbstractContextManager[None]:
    """Have both signals raise KeyboardInterrupt, also in a shell's background job, which ignores SIGINT.

    A later SIGTERM is ignored, so that it does not cut short the halting of the hardware.
    """

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)  # not SIG_IGN, which child processes would inherit
        raise KeyboardInterrupt

    return handled_by(interrupt)


@contextlib.contextmanager
def signals_noted() -> Iterator[list[int]]:
    """Add the signals to the list that this yields, for the caller to poll. It works in a background job too.

    Ctrl-C after the first signal raises KeyboardInterrupt.
    """
    arrived: list[int] = []

    def note(number: int, _: object) -> None:
        if arrived and number == signal.SIGINT:
            raise KeyboardInterrupt
        arrived.append(number)

    with handled_by(note):
        yield arrived


@contextlib.contextmanager
def signals_postponed() -> Iterator[None]:
    """Let the first signal take effect only at the end of the block.

    Send a command and store its ticket within it. An interrupt between the two would leave a command running that
    nobody knows of.
    """
    arrived: list[int] = []
    handled_in_python = [number for number in _SIGNALS if callable(signal.getsignal(number))]
    try:
        with handled_by(lambda number, _: arrived.append(number), handled_in_python):
            yield
    finally:
        if arrived:
            signal.raise_signal(arrived[0])
