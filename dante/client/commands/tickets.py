"""Tickets, with which a sender follows a command until it ends."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Generator, Mapping
from typing import Any, Self

from dante.client.commands.attachment import Attachment
from dante.client.commands.exchange import CommandState, Exchange
from dante.errors import Code, CommandError
from dante.mailbox.messages import describe_command

_MAX_NAMES_IN_ERROR = 5


class _Awaitable:
    """The base of both kinds of ticket. It makes them work with `await`."""

    __slots__ = ()

    def wait(self, timeout: float | None = None) -> None:
        raise NotImplementedError

    def add_done_callback(self, callback: Callable[[Self], object]) -> None:
        raise NotImplementedError

    def __await__(self) -> Generator[Any, None, None]:
        """Wait as `wait` does, under asyncio. Cancelling the task leaves the command running."""
        import asyncio

        loop, ended = asyncio.get_running_loop(), asyncio.Event()

        def wake(_: object) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(ended.set)

        self.add_done_callback(wake)
        yield from ended.wait().__await__()
        self.wait()


class Ticket(_Awaitable):
    """One command, from its sending to its end. `Console.send` returns it; do not make one yourself.

    Call `wait`, or write `await ticket` under asyncio, to learn how the command ended. The command runs whether or not
    you keep its ticket.

    Args:
        exchange: The console's connection to CARON.
        attachment: The console's slot, through which the command is sent.
    """

    __slots__ = ("__dante__",)

    def __init__(self, exchange: Exchange, attachment: Attachment) -> None:
        self.__dante__ = CommandState(exchange, attachment)

    @property
    def done(self) -> bool:
        """Whether the command has ended, with or without an error. This does not wait."""
        return self.__dante__.poll()

    @property
    def error(self) -> CommandError | None:
        """The error that the command ended with. It is None if the command succeeded, or has not ended."""
        if not self.done:
            return None
        self.__dante__.is_seen = True
        return self.__dante__.error

    def wait(self, timeout: float | None = None) -> None:
        """Wait until the command has ended.

        Args:
            timeout: The longest wait, in seconds. None means no limit.

        Raises:
            CommandError: The command has failed.
            TimeoutError: It has not ended in time. It goes on, and you can wait for it again.
        """
        command = self.__dante__
        if not command.has_ended and not command.exchange.wait(command, math.inf if timeout is None else timeout):
            text = describe_command(command.text)
            raise TimeoutError(f"{text} has not ended in {timeout:g} s. It goes on; STOP halts it.")
        if command.error is not None:
            command.is_seen = True
            raise command.error.with_traceback(None)

    def add_done_callback(self, callback: Callable[[Self], object]) -> None:
        """Have a function called when the command ends.

        Args:
            callback: It is called with this ticket, on a thread of the console. If the command has ended already, it
                is called at once, on the caller's thread.
        """
        command = self.__dante__
        command.is_seen = True
        if not command.exchange.call_at_end(command, callback, self):
            callback(self)

    def __repr__(self) -> str:
        command = self.__dante__
        outcome = "under way" if not self.done else command.error.code if command.error else "done"
        return f"<Ticket {command.text.decode()}: {outcome}>"


def combined_error(outcomes: Mapping[str, CommandError | None]) -> CommandError | None:
    """Make one error of the outcomes of many elements, where None is a success. Return None if all succeeded.

    Its code and element are those of the first that failed by itself, and was not just stopped because of another.
    """
    if not (errors := {name: error for name, error in outcomes.items() if error}):
        return None
    causes = {name: error for name, error in errors.items() if error.code != Code.STOPPED} or errors
    first, names = next(iter(causes.values())), list(errors)
    shown = ", ".join(names[:_MAX_NAMES_IN_ERROR]) + (", ..." if len(names) > _MAX_NAMES_IN_ERROR else "")
    detail = f"{first.detail} ({len(errors)} of {len(outcomes)} elements failed: {shown})"
    return CommandError(first.code, first.location, detail, first.element)


class GroupTicket(_Awaitable):
    """One request to many elements, which ends when all its commands have ended.

    `Vector.set` and `Console.ramp` return it; do not make one yourself. It works like a `Ticket`, also with `await`,
    and adds `results`, `errors` and `stop`.

    Args:
        tickets: The ticket of each element, by its name.
        stop: The console's function that halts its own commands on one element.
    """

    def __init__(self, tickets: Mapping[str, Ticket], stop: Callable[..., Ticket | None]) -> None:
        self._tickets = dict(tickets)
        self._stop_own = stop

    @property
    def done(self) -> bool:
        """Whether all commands have ended, with or without an error. This does not wait."""
        return all(ticket.done for ticket in self._tickets.values())

    @property
    def results(self) -> dict[str, str | None]:
        """The result of each element: "done", the code of its error, or None while its command is under way."""
        return {
            name: None if not ticket.done else ticket.error.code if ticket.error else "done"
            for name, ticket in self._tickets.items()
        }

    @property
    def errors(self) -> dict[str, CommandError]:
        """The error of each element that has failed so far."""
        return {name: error for name, ticket in self._tickets.items() if (error := ticket.error)}

    @property
    def error(self) -> CommandError | None:
        """One error for the whole group, with the code of the element that caused the failure.

        It is None until all commands have ended, and if none has failed.
        """
        return combined_error(dict.fromkeys(self._tickets) | self.errors) if self.done else None

    def wait(self, timeout: float | None = None) -> None:
        """Wait until every command has ended.

        Args:
            timeout: The longest wait for all of them, in seconds. None means no limit.

        Raises:
            CommandError: At least one command has failed. `errors` has the error of each.
            TimeoutError: Some have not ended in time. They go on, and you can wait for them again.
        """
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        for command in (ticket.__dante__ for ticket in self._tickets.values()):
            if not command.has_ended and not command.exchange.wait(command, deadline - time.monotonic()):
                left, total = list(self.results.values()).count(None), len(self._tickets)
                raise TimeoutError(f"{left} of {total} commands have not ended in {timeout:g} s. They go on.")
        if error := self.error:
            raise error

    def stop(self) -> "GroupTicket":
        """Halt the commands that have not ended. Another console's command is never halted.

        Returns:
            The ticket of the STOP commands. It fails if an element could not be halted.
        """
        stops: dict[str, Ticket] = {}
        for wait in (False, True):  # an element whose DEVIL does not answer must not delay the others
            for name, ticket in self._tickets.items():
                if name not in stops and (stop := self._stop_own(name, [ticket], wait)):
                    stops[name] = stop
        return GroupTicket(stops, self._stop_own)

    def add_done_callback(self, callback: Callable[[Self], object]) -> None:
        """Have a function called once, when the last command has ended.

        Args:
            callback: It is called with this ticket, on a thread of the console. If all commands have ended already, it
                is called at once, on the caller's thread.
        """
        remaining, lock = len(self._tickets) + 1, threading.Lock()

        def count_down(_: object) -> None:
            nonlocal remaining
            with lock:
                remaining -= 1
                is_last = remaining == 0
            if is_last:
                callback(self)

        for ticket in self._tickets.values():
            ticket.add_done_callback(count_down)
        count_down(None)  # the extra count, so that an empty group calls back too

    def __repr__(self) -> str:
        results = list(self.results.values())
        return f"<GroupTicket of {len(results)}: {results.count('done')} done, {results.count(None)} under way>"


def wait_for_errors(group: GroupTicket) -> dict[str, CommandError]:
    """Wait until all commands of a group have ended, and return their errors instead of raising one."""
    with contextlib.suppress(CommandError):
        group.wait()
    return group.errors
