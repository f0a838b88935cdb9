"""Outside writers. Each is a console of its own, which is open only while it has something to run or to hold."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from dante.client import Console, Ticket
from dante.client.attachment import Attachment
from dante.client.reader import Reader
from dante.errors import AccessError, Code, CommandError, DanteError, Location, PlantError
from dante.mailbox.messages import RELEASE
from dante.plant.running import request

_T = TypeVar("_T")
_SUPERVISOR_PATIENCE = 10.0
_LOOK_EVERY = 0.1
# A console that holds nothing is closed after this long, which its writer cannot notice.
_LINGER = 2.0


def refusal(code: Code, detail: str) -> CommandError:
    return CommandError(code, Location.GATEWAY, detail)


class Writer:
    def __init__(self, writers: "Writers", name: str, rights_of: str) -> None:
        self.name = name
        self.rights_of = rights_of
        self.console: Console | None = None
        self.keeps_until = 0.0  # when its reservations lapse
        self.at_work = 0
        self.used_at = time.monotonic()
        self._writers = writers
        self._commanded: set[str] = set()
        self._turn = asyncio.Lock()  # first come, first served, so that commands keep their order

    async def open(self) -> Console:
        """Raises CommandError."""
        async with self._turn:
            if self.console is None:
                self.console = await self._writers.aside(partial(self._writers.open_console, self))
            return self.console

    async def send(
        self, service: str, element: str, *parameters: object, latest: bool = False, not_after: float = math.inf
    ) -> Ticket:
        """Raises CommandError if there is no console to be had, or if the monotonic time `not_after` has passed."""
        console = await self.open()
        if time.monotonic() > not_after:
            raise refusal(Code.COMMAND_EXPIRED, f"The request was too old to be sent: {service} {element}")
        self._commanded.add(element)
        return console.send(service, element, *parameters, latest=latest)

    def holds(self, element: str) -> bool:
        try:
            return self.console is not None and self.console.read(element).owner == self.console.number
        except DanteError:
            return False

    def holds_anything(self) -> bool:
        self._commanded = set(filter(self.holds, self._commanded))
        return bool(self._commanded)

    async def release_all(self) -> None:
        """An element that is at work is released when it has finished, and that is not waited for."""
        console = await self.open()
        for element in list(filter(self.holds, self._commanded)):
            with contextlib.suppress(DanteError):
                busy, ticket = console.read(element).busy, console.send(RELEASE, element)
                if not busy:
                    await ticket


class Writers:
    def __init__(self, reader: Reader, release_after: float) -> None:
        self._reader = reader
        self._release_after = release_after
        self._writers: dict[Hashable, Writer] = {}
        self._in_session: set[Hashable] = set()
        # One thread: a console has said goodbye before its writer's next one says hello.
        self._thread = ThreadPoolExecutor(1, "consoles")

    def aside(self, work: Callable[[], _T]) -> "asyncio.Future[_T]":
        return asyncio.get_running_loop().run_in_executor(self._thread, work)

    @contextlib.contextmanager
    def writer(self, key: Hashable, name: str, rights_of: str | None = None) -> Iterator[Writer]:
        """The writer that `key` stands for. Its console stays open at least until this is left."""
        writer = self._writers.get(key) or self._writers.setdefault(key, Writer(self, name, rights_of or name))
        writer.at_work += 1
        writer.keeps_until = math.inf
        try:
            yield writer
        finally:
            writer.at_work -= 1
            writer.used_at = time.monotonic()
            if writer.keeps_until and key not in self._in_session:
                writer.keeps_until = writer.used_at + self._release_after
            self._close_if_due(key, writer)

    def begin_session(self, key: Hashable) -> None:
        """Until the session ends, idleness costs its writer no reservation."""
        self._in_session.add(key)

    def end_session(self, key: Hashable) -> None:
        self._in_session.discard(key)
        if writer := self._writers.get(key):
            writer.keeps_until = 0.0
            self._close_if_due(key, writer)

    async def attend(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            for key, writer in list(self._writers.items()):
                self._close_if_due(key, writer)

    def _close_if_due(self, key: Hashable, writer: Writer) -> None:
        now = time.monotonic()
        if writer.at_work:
            return
        if now < writer.keeps_until and writer.console is not None:
            if now < writer.used_at + _LINGER:
                return
            writer.used_at = now
            if writer.holds_anything():
                return
        self._writers.pop(key, None)
        if writer.console is not None:
            self._thread.submit(writer.console.close)

    async def close(self) -> None:
        await asyncio.gather(*(self.aside(each.console.close) for each in self._writers.values() if each.console))

    def require_a_number(self) -> None:
        file = self._reader.current_file()
        numbers = file.central.hosts.own_consoles()
        used = sum(map(file.is_slot_claimed, numbers))
        if used >= 0.9 * len(numbers):
            detail = f"{used} of the {len(numbers)} console numbers are in use; the rest are for the control room."
            raise refusal(Code.NO_FREE_CONSOLE, detail)

    def open_console(self, writer: Writer) -> Console:
        """It waits for CARON and the supervisor, so it is called `aside`."""

        def voucher(attachment: Attachment) -> None:
            self.vouch(writer, attachment.number, attachment.incarnation)

        self.require_a_number()
        try:
            console = Console(self._reader)
        except (PlantError, OSError) as error:
            raise refusal(Code.NO_FREE_CONSOLE, str(error)) from None
        try:
            console._exchange.identity.be_vouched_for(console._exchange.attachment, voucher)
        except CommandError:
            console.close()
            raise
        return console

    def vouch(self, writer: Writer, console: int, incarnation: int) -> None:
        """The supervisor takes this process's word for who is at a console."""
        who = {"name": writer.name, "rights_of": writer.rights_of, "console": console, "incarnation": incarnation}
        try:
            request(self._reader.folder, {"do": "vouch", **who}, _SUPERVISOR_PATIENCE)
        except (AccessError, PlantError) as error:
            raise refusal(
                Code.ACCESS_DENIED if isinstance(error, AccessError) else Code.CPU_NOT_ALIVE, str(error)
            ) from None
