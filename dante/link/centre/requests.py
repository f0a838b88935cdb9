"""Questions that only the centre can answer: logins, resets, the store and the datasets. Each is a line of JSON."""

import asyncio
import contextlib
import json
import logging
import os
import sys
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from dante.errors import AccessError, DanteError
from dante.link.plan import LinkPlan
from dante.link.side import Reply
from dante.link.transport import wire
from dante.mailbox.layouts import MIB
from dante.plant.running import CENTRE_REQUESTS, link_socket_name, peer_uid, socket_name

_log = logging.getLogger(__name__)
_LONGEST_LINE = 128 * MIB
_PATIENCE = 55
_FAILURES = (OSError, ValueError, TimeoutError)


class Errands:
    """`sent` is called when a question or an answer is ready to leave."""

    def __init__(self, plan: LinkPlan, sent: Callable[[], None]) -> None:
        self._plan = plan
        self._folder = Path(plan.folder)
        self._sent = sent
        self._tasks: set[asyncio.Task[Any]] = set()
        self._clerk: asyncio.subprocess.Process | None = None
        self._clerk_turn = asyncio.Lock()

    def _start(self, work: Coroutine[Any, Any, Any]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _ask_supervisor(self, wanted: dict[str, Any]) -> bytes:
        reader, writer = await asyncio.open_unix_connection("\0" + socket_name(self._folder))
        with contextlib.closing(writer):
            if peer_uid(writer.get_extra_info("socket")) != os.getuid():
                raise PermissionError("the plant is run by another user")
            writer.write(json.dumps(wanted).encode() + b"\n")
            return await reader.readline() or wire.failure("The centre's supervisor gave no answer.")

    def obey(self, order: str, cpu: int) -> None:
        """On a crate: the centre has checked who gave the order."""

        async def work() -> None:
            try:
                answer = json.loads(await self._ask_supervisor({"do": "obey", "order": order, "cpu": cpu}))
            except _FAILURES as error:
                answer = {"error": str(error)}
            if "error" in answer:
                _log.error("The %s of DEVIL %d has failed: %s", order, cpu, answer["error"])

        self._start(work())

    async def listen(self, ask: Callable[[bytes, Reply], None]) -> asyncio.Server:
        """On any host but the centre: take the questions of this host's consoles."""

        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with contextlib.closing(writer), contextlib.suppress(*_FAILURES, asyncio.CancelledError):
                if peer_uid(writer.get_extra_info("socket")) in (0, os.getuid()):
                    answers: asyncio.Queue[bytes] = asyncio.Queue()
                    ask(await asyncio.wait_for(reader.readline(), _PATIENCE), answers.put_nowait)
                    self._sent()
                    writer.write((await answers.get()).rstrip(b"\n") + b"\n")
                    await writer.drain()

        return await asyncio.start_unix_server(serve, "\0" + link_socket_name(self._folder), limit=_LONGEST_LINE)

    def serve(self, host: str, question: bytes, reply: Reply) -> None:
        """At the centre. Raises ProtocolError."""
        wanted = wire.json_object(question)

        async def work() -> None:
            try:
                answer = await asyncio.wait_for(self._answer(host, wanted), _PATIENCE)
            except (*_FAILURES, RecursionError) as error:
                answer = wire.failure(f"The centre could not answer: {str(error) or 'it took too long'}.")
            reply(answer)
            self._sent()

        self._start(work())

    async def _answer(self, host: str, wanted: dict[str, Any]) -> bytes:
        deed = wanted.get("do")
        if deed in ("login", "logout") and wanted.get("console") not in self._plan.consoles[host]:
            return json.dumps({"denied": f"accessDenied: That console is not one of {host}'s."}).encode()
        if deed == "stop":
            return await asyncio.to_thread(self._stop, wanted)
        if deed not in CENTRE_REQUESTS:
            return await self._ask_clerk(wanted)
        # Only these fields, and of these types: the supervisor trusts its socket.
        types = {"do": str, "user": str, "code": str, "console": int, "incarnation": int, "cpu": int}
        types |= {"account": str, "action": str, "text": str, "age_ns": int}
        plain: dict[str, Any] = {key: value for key, value in wanted.items() if type(value) is types.get(key)}
        if any(not 0 <= value < 2**64 if type(value) is int else len(value) > 4096 for value in plain.values()):
            return wire.failure("The centre could not read the request.")
        return await self._ask_supervisor(plain | {"relayed": True, "host": host})

    def _stop(self, wanted: dict[str, Any]) -> bytes:
        """For a host whose console numbers are all taken. The clerk may be busy for longer than a STOP can wait."""
        from dante.client.login import Credentials
        from dante.client.stop_command import stop_elements

        match wanted:
            case {"elements": list(elements), "user": str(user), "code": str(code)}:
                try:
                    return wire.stop_answer(stop_elements(self._folder, map(str, elements), Credentials(user, code)))
                except DanteError as error:
                    return json.dumps({"denied" if isinstance(error, AccessError) else "error": str(error)}).encode()
        return wire.failure("The centre could not read the request.")

    async def _ask_clerk(self, wanted: dict[str, Any]) -> bytes:
        """A long history takes seconds to put together, which this process does not have."""
        async with self._clerk_turn:
            clerk, self._clerk = self._clerk, None
            if clerk is None or clerk.returncode is not None:
                command = (sys.executable, "-P", "-m", "dante.link.centre.query_worker", self._plan.folder)
                pipe = asyncio.subprocess.PIPE
                clerk = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, limit=_LONGEST_LINE)
            assert clerk.stdin is not None
            assert clerk.stdout is not None
            try:
                clerk.stdin.write(json.dumps(wanted).encode() + b"\n")
                if not (answer := await clerk.stdout.readline()):
                    raise ConnectionResetError("its clerk has died")
            except BaseException:
                with contextlib.suppress(ProcessLookupError):
                    clerk.kill()
                raise
            self._clerk = clerk
            return answer
