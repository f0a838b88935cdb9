"""Letting Ctrl-C and SIGTERM stop an operation in good order."""

import contextlib
import signal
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
