"""Turning the rows of `plant.requests` into commands, and writing their outcomes back."""

import asyncio
import math
import time
from typing import NamedTuple

from dante.errors import Code, CommandError, DanteError, StaleError, UnknownNameError
from dante.gateways.gateway import Gateway
from dante.gateways.refusals import refusal, refusing_bad_values
from dante.gateways.sql.schema import SqlConnection, storable
from dante.gateways.sql.tables import SqlTables
from dante.gateways.writers import OutsideWriter
from dante.mailbox.messages import MEASURE_COUNT, split_parameters

_STATES: dict[str, str] = {Code.SUPERSEDED: "superseded", Code.COMMAND_EXPIRED: "expired"}
_SUPERSEDED = "A newer request took its place."
# A DEVIL's count of measurements cannot be read or cancelled. So a large count is sent in parts of about this length.
_PART_SECONDS = 0.25
_EXPIRE = """
UPDATE plant.requests SET state = 'expired', code = %s, detail = CASE WHEN requested_at > clock_timestamp()
    THEN 'Its age is not known, because the clock was set back.' WHEN requested_at < started_at
    THEN 'The SQL gateway was not running when it was made.' ELSE 'It was too old when the SQL gateway got it.' END
FROM plant.gateway WHERE ended_at IS NULL AND state = 'waiting'
    AND requested_at NOT BETWEEN greatest(started_at, clock_timestamp() - make_interval(secs => %s))
    AND clock_timestamp()
"""
_CLAIM = """
UPDATE plant.requests SET state = 'running'
FROM plant.gateway WHERE ended_at IS NULL AND state = 'waiting' AND requested_at >= started_at
RETURNING requested_at, id, role, channel, value, count, extract(epoch FROM clock_timestamp() - requested_at)::float8
"""
_FAIL_RUNNING = """
UPDATE plant.requests SET state = 'failed', code = %s, detail = 'The SQL gateway stopped before its end was known.'
WHERE ended_at IS NULL AND state = 'running' AND id <> ALL (%s::bigint[])
"""
_WRITE_BACK = "UPDATE plant.requests SET (state, code, detail, count) = (%s, %s, %s, %s) WHERE id = %s"


class SqlRequest(NamedTuple):
    """One row of `plant.requests` that the gateway has claimed."""

    id: int
    role: str
    element: str
    field: str
    value: str | None
    remaining: int | None  # how many measurements are still to be made, or None for a request that sets a value
    not_after: float  # the monotonic time at which it expires

    @property
    def subject(self) -> tuple[str, str, str | None]:
        """What it is about. A newer request with the same subject supersedes it, but never one of another role."""
        return self.role, self.element, self.field if self.remaining is None else None


class RequestHandler:
    """Claims the waiting requests, sends their commands, and writes back their outcomes.

    It outlives a connection. So the outcome of a command that ends while the store is away is not lost.
    """

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._open: set[int] = set()  # claimed, and with no outcome in the table yet
        self._counting: dict[object, int] = {}  # by subject: the newest request for measurements
        self._unwritten: dict[int, tuple[SqlRequest, CommandError | None, bool]] = {}  # with: whether it has ended
        self._has_unwritten = asyncio.Event()

    async def fail_running(self, connection: SqlConnection, all_of_them: bool) -> None:
        """End the running requests of an earlier gateway with `outcomeUnknown`. `all_of_them` includes this one's."""
        await connection.execute(_FAIL_RUNNING, [Code.OUTCOME_UNKNOWN.value, [] if all_of_them else list(self._open)])
        self._has_unwritten.set()

    async def claim(self, connection: SqlConnection) -> None:
        """Expire the requests that are too old, and start the others.

        A request is marked as running before it is sent, so that none can run twice.
        """
        max_age = self._gateway.settings["expire_after"]
        await connection.execute(_EXPIRE, [Code.COMMAND_EXPIRED.value, max_age])
        asked_at, newest = time.monotonic(), dict[object, SqlRequest]()
        for _, number, role, channel, value, count, age in sorted(await (await connection.execute(_CLAIM)).fetchall()):
            element, _, field = channel.partition(".")
            request = SqlRequest(number, role, element.upper(), field, value, count, asked_at + max_age - age)
            self._open.add(number)
            if older := newest.pop(request.subject, None):
                self._record_outcome(older, refusal(Code.SUPERSEDED, _SUPERSEDED), ended=True)
            newest[request.subject] = request
        for request in newest.values():
            if request.remaining is not None:
                self._counting[request.subject] = request.id
            self._gateway.spawn(self._serve(request))

    def _record_outcome(self, request: SqlRequest, error: CommandError | None, ended: bool) -> None:
        self._unwritten[request.id] = (request, error, ended)
        self._has_unwritten.set()

    async def write_back_forever(self, connection: SqlConnection, tables: SqlTables) -> None:
        while True:
            await self._has_unwritten.wait()
            self._has_unwritten.clear()
            await self.write_back(connection, tables)

    async def write_back(self, connection: SqlConnection, tables: SqlTables) -> None:
        """Write the outcomes that are known, and the counts that are left, to their rows."""
        async with tables.lock:
            outcomes, rows = list(self._unwritten.values()), []
            for request, error, ended in outcomes:
                state = _STATES.get(error.code, "failed") if error else "done" if ended else "running"
                code, detail = (error.code, storable(error.detail)) if error else (None, None)
                rows.append((state, code, detail, request.remaining, request.id))
            # The values first, so that a client which hears of an outcome reads the values after it.
            known = self._gateway.reader.directory().elements
            await tables.update_elements({request.element for request, _, _ in outcomes if request.element in known})
            async with connection.transaction(), connection.cursor() as cursor:
                await cursor.executemany(_WRITE_BACK, rows)
            for outcome in outcomes:
                request, _, ended = outcome
                if self._unwritten.get(request.id) is outcome:
                    del self._unwritten[request.id]
                if ended:
                    self._open.discard(request.id)

    async def _serve(self, request: SqlRequest) -> None:
        """Run one request to its end, and record its outcome."""
        error: CommandError | None = refusal(Code.OUTCOME_UNKNOWN, "The SQL gateway stopped before its end was known.")
        try:
            with self._gateway.writers.writer(request.role, request.role) as writer:
                if request.remaining is None:
                    await self._set(writer, request)
                else:
                    self._check_count(request)
                    part = 1
                    while request.remaining:
                        if self._counting.get(request.subject) != request.id:
                            raise refusal(Code.SUPERSEDED, _SUPERSEDED)
                        began, part = time.monotonic(), min(part, request.remaining)
                        await (await writer.send(MEASURE_COUNT, request.element, part, not_after=request.not_after))
                        request = request._replace(remaining=request.remaining - part, not_after=math.inf)
                        self._record_outcome(request, None, ended=False)
                        part = 2 * part if time.monotonic() - began < _PART_SECONDS else max(part // 2, 1)
            error = None
        except DanteError as failure:
            error = _as_command_error(failure)
        finally:
            if self._counting.get(request.subject) == request.id:
                del self._counting[request.subject]
            self._record_outcome(request, error, ended=True)

    def _check_count(self, request: SqlRequest) -> None:
        """Raise DanteError unless the request names something that can be measured on demand."""
        if request.field:
            self._gateway.channels.find(request.element, request.field)
        if not self._gateway.channels.view(request.element).element_class.on_demand:
            raise refusal(Code.SERVICE_NOT_FOUND, f"{request.element} measures nothing on demand.")

    async def _set(self, writer: OutsideWriter, request: SqlRequest) -> None:
        """Send the service that the request names, or the one that sets its field, and wait for the end."""
        channels, element = self._gateway.channels, request.element
        if service := channels.service(element, request.field):
            with refusing_bad_values(f"{element}: "):
                parameters = split_parameters(request.value or "")
            ticket = await writer.send(service.code, element, *parameters, not_after=request.not_after)
        else:
            channel = channels.find(element, request.field)
            code = channel.required_setter().code
            if request.value is None:
                raise refusal(Code.BAD_PARAMETER, f"A request for {channel.name} needs a value or a count.")
            ticket = await writer.send(code, element, request.value, latest=True, not_after=request.not_after)
        await ticket


def _as_command_error(error: DanteError) -> CommandError:
    """Give an error the code that its request's row shows."""
    if isinstance(error, CommandError):
        return error
    if isinstance(error, UnknownNameError):
        return refusal(Code.BAD_ELEMENT_NAME, str(error).removeprefix(f"{Code.BAD_ELEMENT_NAME}: "))
    return refusal(Code.CPU_NOT_ALIVE if isinstance(error, StaleError) else Code.OUTCOME_UNKNOWN, str(error))
