"""Tickets: what a sender holds from a command's sending to its end."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Generator, Mapping
from typing import TYPE_CHECKING, Any, Self

from dante.client.commands.attachment import Attachment
from dante.errors import Code, CommandError

if TYPE_CHECKING:
    from dante.client.commands.exchange import Exchange

_NAMED_IN_ERROR = 5


class _Awaitable:
    __slots__ = ()

    def wait(self, timeout: float | None = None) -> None:
        raise NotImplementedError

    def add_done_callback(self, callback: Callable[[Self], object]) -> None:
        raise NotImplementedError

    def __await__(self) -> Generator[Any, None, None]:
        """Like `wait`, under asyncio. Cancelling the task leaves the command running."""
        import asyncio

        loop, ended = asyncio.get_running_loop(), asyncio.Event()

        def wake(_: object) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(ended.set)

        self.add_done_callback(wake)
        yield from ended.wait().__await__()
        self.wait()


class Ticket(_Awaitable):
    """One command, from its sending to its end."""

    __slots__ = ("_attachment", "_callbacks", "_ended", "_error", "_exchange", "_is_seen", "_term", "_text")

    def __init__(self, exchange: "Exchange", attachment: Attachment) -> None:
        self._exchange = exchange
        self._attachment = attachment
        self._term = 0
        self._text = b""
        self._ended = False
        self._error: CommandError | None = None
        self._is_seen = False
        self._callbacks: tuple[Callable[[Any], object], ...] = ()

    @property
    def done(self) -> bool:
        """Has the command ended, well or with an error?"""
        if not self._ended:
            self._exchange.receive(self._attachment)
        return self._ended

    @property
    def error(self) -> CommandError | None:
        """What the command ended with. None if it ended well, or has not ended."""
        if not self.done:
            return None
        self._is_seen = True
        return self._error

    @property
    def unseen_error(self) -> CommandError | None:
        """Its error, if the sender has never asked how it ended."""
        return self._error if self.done and not self._is_seen else None

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the end, and raise CommandError if it is an error.

        After `timeout` seconds this raises TimeoutError. The command goes on, and can be waited for again.
        """
        if not self._ended and not self._exchange.wait(self, math.inf if timeout is None else timeout):
            raise TimeoutError(f"{self._text[4:].decode()} has not ended in {timeout:g} s. It goes on; STOP halts it.")
        if self._error is not None:
            self._is_seen = True
            raise self._error.with_traceback(None)

    def add_done_callback(self, callback: Callable[[Self], object]) -> None:
        """Call `callback(ticket)` at the end, on a thread of the console's; or now, if the command has ended."""
        self._is_seen = True
        if not self._exchange.call_at_end(self, callback):
            callback(self)

    def __repr__(self) -> str:
        outcome = "under way" if not self.done else self._error.code if self._error else "done"
        return f"<Ticket {self._text.decode()}: {outcome}>"


def combined_error(errors: Mapping[str, CommandError], total: int) -> CommandError | None:
    """One error for the elements that have failed out of `total`, with the code of the one that was the cause."""
    if not errors:
        return None
    causes = {name: error for name, error in errors.items() if error.code != Code.STOPPED} or errors
    first, names = next(iter(causes.values())), list(errors)
    listed = ", ".join(names[:_NAMED_IN_ERROR]) + (", ..." if len(names) > _NAMED_IN_ERROR else "")
    detail = f"{first.detail} ({len(errors)} of {total} elements failed: {listed})"
    return CommandError(first.code, first.location, detail)


class GroupTicket(_Awaitable):
    """One request to many elements. It ends when each of its commands has."""

    def __init__(self, tickets: Mapping[str, Ticket], stop: Callable[..., Ticket | None]) -> None:
        self._tickets = dict(tickets)
        self._stop = stop

    @property
    def done(self) -> bool:
        return all(ticket.done for ticket in self._tickets.values())

    @property
    def results(self) -> dict[str, str | None]:
        """For each element "done", or its error's code, or None while it is under way."""
        return {
            name: None if not ticket.done else ticket.error.code if ticket.error else "done"
            for name, ticket in self._tickets.items()
        }

    @property
    def errors(self) -> dict[str, CommandError]:
        """The elements that have failed so far."""
        return {name: error for name, ticket in self._tickets.items() if (error := ticket.error)}

    @property
    def error(self) -> CommandError | None:
        """Once all have ended and any has failed: one error, with the code of the one that was the cause."""
        return combined_error(self.errors, len(self._tickets)) if self.done else None

    def wait(self, timeout: float | None = None) -> None:
        """Wait until every command has ended. Raises CommandError if any failed, and TimeoutError as a Ticket does."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        for ticket in self._tickets.values():
            if not ticket._ended and not ticket._exchange.wait(ticket, deadline - time.monotonic()):
                left = list(self.results.values()).count(None)
                raise TimeoutError(
                    f"{left} of {len(self._tickets)} commands have not ended in {timeout:g} s. They go on."
                )
        if error := self.error:
            raise error

    def stop(self) -> "GroupTicket":
        """Halt the commands that have not ended. Another console's command is never touched.

        The result fails if an element could not be halted.
        """
        stops: dict[str, Ticket] = {}
        for wait in (False, True):  # an element whose DEVIL does not answer must not delay the others
            for name, ticket in self._tickets.items():
                if name not in stops and (stop := self._stop(name, [ticket], wait)):
                    stops[name] = stop
        return GroupTicket(stops, self._stop)

    def add_done_callback(self, callback: Callable[[Self], object]) -> None:
        """Call `callback(ticket)` once, when the last command has ended."""
        open_, lock = len(self._tickets) + 1, threading.Lock()

        def count(_: object) -> None:
            nonlocal open_
            with lock:
                open_ -= 1
                last = open_ == 0
            if last:
                callback(self)

        for ticket in self._tickets.values():
            ticket.add_done_callback(count)
        count(None)

    def __repr__(self) -> str:
        results = list(self.results.values())
        return f"<GroupTicket of {len(results)}: {results.count('done')} done, {results.count(None)} under way>"
