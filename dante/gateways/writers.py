"""Sending commands for outside writers: the people and programs that write through a gateway.

Each gets a console of its own, so that reservations, rights and the log treat it like any other user. That console is
open only while it has a command under way or holds an element.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from dante.client import Console, Ticket
from dante.client.commands.attachment import Attachment
from dante.client.reading.reader import Reader
from dante.errors import AccessError, Code, CommandError, DanteError, PlantError
from dante.gateways.refusals import refusal
from dante.mailbox.messages import MEASURE_COUNT, RELEASE, STOP
from dante.plant.running import ask_supervisor
from dante.plant.supervisor_requests import VouchRequest
from dante.system.backoff import Backoff

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
_SUPERVISOR_TIMEOUT = 10.0
# In a plant with no users, the supervisor is needed only to name the writer in the log. A STOP waits this long for it.
_UNNAMED_STOP_TIMEOUT = 2.0
_POLL_INTERVAL = 0.1
# A console that holds nothing is closed after this long, which its writer cannot notice.
_IDLE_TIMEOUT = 2.0
# A command that has been in its element's queues this long, with no report of progress, counts as accepted.
_ACCEPTED_AFTER = 0.5
# Gateways open no console when this share of the numbers is in use. The rest are for the control room.
_MAX_CONSOLE_SHARE = 0.9


class OutsideWriter:
    """Sends the commands of one outside writer, in order. Get one from `WriterPool.writer`.

    `name` goes into the log, and `rights_of` is the user whose rights apply.
    """

    def __init__(self, pool: "WriterPool", name: str, rights_of: str) -> None:
        self.name = name
        self.rights_of = rights_of
        self.console: Console | None = None
        self.release_at = 0.0  # when its reservations are released
        self.active_requests = 0
        self.used_at = time.monotonic()
        self._pool = pool
        self._commanded: set[str] = set()
        self._unfinished: dict[str, list[Ticket]] = {}  # by element: the commands that go into its queues, in order
        self._send_lock = asyncio.Lock()  # first come, first served, so that commands keep their order

    async def open(self) -> Console:
        """Return the writer's console, and open it if necessary. Raises CommandError."""
        async with self._send_lock:
            if self.console is None:
                self.console = await self._pool.in_console_thread(partial(self._pool.open_console, self))
            return self.console

    async def send(
        self, service: str, element: str, *parameters: object, latest: bool = False, not_after: float = math.inf
    ) -> Ticket:
        """Send a command, and return its ticket.

        Raises CommandError if no console can be opened, or if the monotonic time `not_after` has passed.
        """
        console = None if service == STOP else await self.open()
        if time.monotonic() > not_after:
            raise refusal(Code.COMMAND_EXPIRED, f"The request was too old to be sent: {service} {element}")
        if console is None:
            return (await self.stop([element], *parameters))[0]
        self._commanded.add(element)
        ticket = console.send(service, element, *parameters, latest=latest)
        if service != MEASURE_COUNT:
            self._unfinished[element] = [*self._unfinished_on(element), ticket]
        return ticket

    async def stop(self, elements: Sequence[str], *parameters: object) -> list[Ticket]:
        """Send a STOP to each element. A writer with no console gets one for this, however many numbers are in use."""

        def through_a_new_console() -> list[Ticket]:
            with self._pool.open_console(self, for_stop=True) as console:  # its tickets still end after it is closed
                return [console.send(STOP, element, *parameters) for element in elements]

        async with self._send_lock:
            if self.console is None:
                return await asyncio.to_thread(through_a_new_console)  # the console thread may have a queue
            return [self.console.send(STOP, element, *parameters) for element in elements]

    def _unfinished_on(self, element: str) -> list[Ticket]:
        self._unfinished[element] = [ticket for ticket in self._unfinished.get(element, []) if not ticket.done]
        return self._unfinished[element]

    async def wait_until_accepted(self, element: str, ticket: Ticket) -> None:
        """Wait until the DEVIL has accepted the command, or until it has ended. A refusal is then in the ticket.

        A service refuses in its first step, before it reports progress. A command that is slow to do so, or that waits
        in the queue, can still fail after this returns.
        """
        pauses, queued_at, beats = Backoff(0.001, 0.02), math.inf, set()
        while not ticket.done:
            # Count first, and then read the record. The queues then hold as many only if all have reached them.
            own = self._unfinished_on(element)
            record = self._record(element)
            if ticket not in own:  # a request for measurements, which has no place in the queues
                is_queued = record.get("measuring", False)
            else:
                is_held = self.console is not None and record.get("owner") == self.console.number
                is_queued = is_held and record["busy"] + record["waiting_commands"] >= len(own)
            if is_queued and record["quality"] != "stale":
                queued_at = min(queued_at, time.monotonic())
                has_progressed = own[:1] == [ticket] and record["fraction_done"] is not None
                beats.add(self._pool.last_beat(element))  # time in which the DEVIL did not run proves nothing
                if has_progressed or (len(beats) > 2 and time.monotonic() > queued_at + _ACCEPTED_AFTER):
                    return
            await asyncio.sleep(pauses.fail())

    def _record(self, element: str) -> dict[str, Any]:
        try:
            return vars(self.console.read(element)) if self.console else {}
        except DanteError:
            return {}

    def holds(self, element: str) -> bool:
        """Whether this writer has reserved the element."""
        return self.console is not None and self._record(element).get("owner") == self.console.number

    def holds_anything(self) -> bool:
        self._commanded = set(filter(self.holds, self._commanded))
        return bool(self._commanded)

    async def release_all(self) -> None:
        """Release every element that it holds. A busy one is released when it has finished; this does not wait."""
        console = await self.open()
        for element in list(filter(self.holds, self._commanded)):
            with contextlib.suppress(DanteError):
                busy, ticket = console.read(element).busy, console.send(RELEASE, element)
                if not busy:
                    await ticket


class WriterPool:
    """Keeps a gateway's outside writers, and opens and closes their consoles.

    A writer that has sent nothing for `release_after` seconds loses its reservations, unless it is in a session.
    """

    def __init__(self, reader: Reader, release_after: float) -> None:
        self._reader = reader
        self._release_after = release_after
        self._writers: dict[Hashable, OutsideWriter] = {}
        self._in_session: set[Hashable] = set()
        # Only one thread, so that a writer's console has closed before its next one opens.
        self._thread = ThreadPoolExecutor(1, "consoles")

    def in_console_thread(self, work: Callable[[], _T]) -> "asyncio.Future[_T]":
        """Run work that waits for CARON or the supervisor, without blocking the event loop."""
        return asyncio.get_running_loop().run_in_executor(self._thread, work)

    @contextlib.contextmanager
    def writer(self, key: Hashable, name: str, rights_of: str | None = None) -> Iterator[OutsideWriter]:
        """Give the writer that `key` identifies, for one request.

        Its console stays open at least until the block ends.
        """
        writer = self._writers.get(key) or self._writers.setdefault(key, OutsideWriter(self, name, rights_of or name))
        writer.active_requests += 1
        writer.release_at = math.inf
        try:
            yield writer
        finally:
            writer.active_requests -= 1
            writer.used_at = time.monotonic()
            if writer.release_at and key not in self._in_session:
                writer.release_at = writer.used_at + self._release_after
            self._close_if_due(key, writer)

    def begin_session(self, key: Hashable) -> None:
        """Let a writer keep its reservations, however long it is idle, until `end_session`."""
        self._in_session.add(key)

    def end_session(self, key: Hashable) -> None:
        """Release a writer's reservations, as soon as it has no request under way."""
        self._in_session.discard(key)
        if writer := self._writers.get(key):
            writer.release_at = 0.0
            self._close_if_due(key, writer)

    async def close_idle_forever(self) -> None:
        while True:
            await asyncio.sleep(_POLL_INTERVAL)
            for key, writer in list(self._writers.items()):
                self._close_if_due(key, writer)

    def _close_if_due(self, key: Hashable, writer: OutsideWriter) -> None:
        """Close a writer's console if its reservations have run out, or if it is idle and holds nothing."""
        now = time.monotonic()
        if writer.active_requests:
            return
        if now < writer.release_at and writer.console is not None:
            if now < writer.used_at + _IDLE_TIMEOUT:
                return
            writer.used_at = now
            if writer.holds_anything():
                return
        self._writers.pop(key, None)
        if writer.console is not None:
            self._thread.submit(writer.console.close)

    async def close(self) -> None:
        consoles = [writer.console for writer in self._writers.values() if writer.console]
        await asyncio.gather(*(self.in_console_thread(console.close) for console in consoles))

    def last_beat(self, element: str) -> int:
        """Return when the element's DEVIL last moved its ALIVE counter, which it does four times a second."""
        view = self._reader.element(element)
        return view.devil.window.beat.load() if view else 0

    def require_free_console(self) -> None:
        """Raise CommandError if only the console numbers that are kept for the control room are left."""
        file = self._reader.current_file()
        numbers = file.central.hosts.own_consoles()
        used = sum(map(file.is_slot_claimed, numbers))
        if used >= _MAX_CONSOLE_SHARE * len(numbers):
            detail = f"{used} of the {len(numbers)} console numbers are in use; the rest are for the control room."
            raise refusal(Code.NO_FREE_CONSOLE, detail)

    def open_console(self, writer: OutsideWriter, for_stop: bool = False) -> Console:
        """Open a console under a writer's name. This blocks, so call it in a thread. Raises CommandError."""

        def voucher(attachment: Attachment) -> None:
            may_go_unnamed = for_stop and not attachment.central.has_users.load()
            try:
                timeout = _UNNAMED_STOP_TIMEOUT if may_go_unnamed else _SUPERVISOR_TIMEOUT
                self.vouch(writer, attachment.number, attachment.incarnation, timeout)
            except CommandError as error:
                if not may_go_unnamed or error.code != Code.CPU_NOT_ALIVE:
                    raise
                _log.warning("Console %d sends a STOP for %r, unnamed: %s", attachment.number, writer.name, error)

        if not for_stop:
            self.require_free_console()
        try:
            console = Console(self._reader, for_stop=for_stop)
        except (PlantError, OSError) as error:
            raise refusal(Code.NO_FREE_CONSOLE, str(error)) from None
        try:
            console.__dante__.use_voucher(voucher)
        except CommandError:
            console.close()
            raise
        return console

    def vouch(self, writer: OutsideWriter, number: int, incarnation: int, timeout: float = _SUPERVISOR_TIMEOUT) -> None:
        """Tell the supervisor who is at the console with this number. It trusts a gateway. Raises CommandError."""
        request = VouchRequest(writer.name, writer.rights_of, number, incarnation)
        try:
            ask_supervisor(self._reader.folder, request, timeout)
        except (AccessError, PlantError) as error:
            code = Code.ACCESS_DENIED if isinstance(error, AccessError) else Code.CPU_NOT_ALIVE
            raise refusal(code, str(error)) from None
